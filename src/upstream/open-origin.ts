import { SeekcacheError } from '../common/errors.js';
import { DirectoryOrigin, type DirectoryOptions } from './directory-origin.js';
import { HttpOrigin, type HttpOriginOptions } from './http-origin.js';
import type { Origin } from './origin.js';
import { bucketAt, type S3Options } from './s3-bucket.js';
import { S3Origin } from './s3-origin.js';

/** Opens a folder, an http(s) URL or an s3:// one. Nothing is contacted until the first read. */
export function openOrigin(
  address: string,
  options: HttpOriginOptions & S3Options & DirectoryOptions = {},
): Origin {
  const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(address)?.[1]?.toLowerCase();
  if (!scheme) return new DirectoryOrigin(address, options);
  if (scheme === 's3') return new S3Origin(bucketAt(address, options), options);
  if (scheme !== 'http' && scheme !== 'https') {
    throw new SeekcacheError('bad-input', `An origin cannot be a ${scheme}:// address.`);
  }
  const url = URL.parse(address);
  // The address may hold a password, so the message leaves it out.
  if (!url) throw new SeekcacheError('bad-input', "The origin's URL is not valid.");
  return new HttpOrigin(url, options);
}
