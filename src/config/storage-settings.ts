// The part of the table of settings that is about how an origin's storage is read and listed.
import { z } from 'zod';
import { DEFAULT_CONNECTIONS } from '../upstream/connections.js';
import { commaList, httpAddress, numberBetween, text, yesOrNo } from './setting-values.js';

export const STORAGE_SETTINGS = {
  s3Endpoint: {
    placeholder: 'url',
    help: "An S3-compatible store. By default AWS_ENDPOINT_URL, or else Amazon's",
    schema: httpAddress.optional(),
    isSecret: true,
  },
  s3Region: {
    placeholder: 'name',
    help: "The bucket's region. By default AWS_REGION, or else us-east-1",
    schema: text.optional(),
  },
  s3Addressing: {
    placeholder: 'path|virtual',
    help: 'Whether the bucket goes in the path or the host. By default the path, except at Amazon',
    schema: z.enum(['path', 'virtual'], 'give path or virtual').optional(),
  },
  s3Profile: {
    placeholder: 'name',
    help: "The AWS profile to sign with. By default AWS's own chain: variables, AWS_PROFILE, then the machine's role",
    schema: text.optional(),
  },
  s3Unsigned: {
    placeholder: '',
    help: 'Read a public bucket without looking for credentials',
    schema: yesOrNo.optional(),
  },
  followLinks: {
    placeholder: '',
    help: "Serve what a folder's symbolic links lead to, also outside it",
    schema: yesOrNo.optional(),
  },
  exclude: {
    placeholder: 'names',
    help: 'Files and folders to leave out of listings, like Extras,*-sample.mkv. Bins and snapshots always are',
    schema: commaList.optional(),
    isList: true,
  },
  originConnections: {
    placeholder: 'number',
    help: 'The most connections that reads are spread over, if the origin limits each one. 1 turns that off',
    schema: numberBetween(1, 64, true),
    fallback: String(DEFAULT_CONNECTIONS),
  },
  rewritePlaylists: {
    placeholder: '',
    help: "Point a playlist's absolute addresses at the origin to this cache",
    schema: yesOrNo.optional(),
  },
} as const;

/** Those that it takes to reach a bucket's or a folder's files. */
export const STORAGE_ACCESS = [
  's3Endpoint',
  's3Region',
  's3Addressing',
  's3Profile',
  's3Unsigned',
  'followLinks',
] as const;
