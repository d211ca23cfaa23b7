import aws4 from 'aws4';
import { SeekcacheError } from '../common/errors.js';
import type { HttpClientOptions } from './http-client.js';

export interface S3Options {
  /** For a store other than Amazon's. The bucket then goes in the path. */
  readonly s3Endpoint?: string | undefined;
  readonly s3Region?: string | undefined;
}

export interface Bucket {
  /** Ends in a slash. */
  readonly url: URL;
  /** Empty, or ends in a slash. */
  readonly prefix: string;
  /** Undefined without keys, which suits a public bucket. */
  readonly credentials: HttpClientOptions['credentials'];
}

/** Finds `s3://bucket/prefix`. Keys come from the environment alone: no file or service is asked. */
export function bucketAt(address: string, options: S3Options, env = process.env): Bucket {
  const [, name, path = ''] = /^s3:\/\/([a-z\d][\w.-]*)(?:\/(.*))?$/i.exec(address) ?? [];
  const parts = path.split('/').filter(Boolean);
  if (!name || parts.some((part) => /^\.\.?$/.test(part))) {
    throw new SeekcacheError('bad-input', 'Write an S3 origin like s3://bucket/prefix.');
  }
  const region = options.s3Region || env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';
  if (!/^[\w-]+$/.test(region)) {
    throw new SeekcacheError('bad-input', `"${region}" is not the name of an S3 region.`);
  }
  const amazon = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // Amazon's certificate does not cover a bucket with a dot in its name.
  const endpoint =
    options.s3Endpoint ||
    env.AWS_ENDPOINT_URL_S3 ||
    env.AWS_ENDPOINT_URL ||
    (/^[a-z\d-]+$/.test(name) ? undefined : `https://${amazon}`);
  const url = URL.parse(
    endpoint ? `${endpoint.replace(/\/+$/, '')}/${name}/` : `https://${name}.${amazon}/`,
  );
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new SeekcacheError('bad-input', 'Write the S3 endpoint like https://s3.example:9000.');
  }
  return {
    url,
    prefix: parts.map((part) => `${part}/`).join(''),
    credentials: signer(region, env),
  };
}

/** The spelling that is signed. Some stores check a signature against the path just as it came. */
export function encodeForS3(text: string): string {
  const escape = (sign: string): string => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}

function signer(region: string, env: NodeJS.ProcessEnv): Bucket['credentials'] {
  const accessKeyId = env.AWS_ACCESS_KEY_ID?.trim();
  const secretAccessKey = env.AWS_SECRET_ACCESS_KEY?.trim();
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) {
    throw new SeekcacheError('bad-input', 'Set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.');
  }
  const keys = { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN?.trim() };
  return (method, url, given) => {
    // S3 refuses an x-amz- header that is not signed. A proxy on the way may change the others.
    const own = Object.entries(given).filter(([name]) => /^(x-amz-|host$)/.test(name));
    const request = {
      service: 's3',
      region,
      method,
      host: url.host,
      headers: Object.fromEntries(own),
    };
    const { headers = {} } = aws4.sign({ ...request, path: url.pathname + url.search }, keys);
    return Object.fromEntries(
      Object.entries(headers).map(([name, value]) => [name.toLowerCase(), String(value)]),
    );
  };
}
