import aws4 from 'aws4';
import { SeekcacheError } from '../common/errors.js';
import { headerOf, type HttpClientOptions, type HttpResponse } from './http-client.js';
import { httpDateMs } from './http-date.js';
import { S3Credentials, type KeyOptions } from './s3-credentials.js';

export interface S3Options extends KeyOptions {
  /** For a store other than Amazon's. */
  readonly s3Endpoint?: string | undefined;
  readonly s3Region?: string | undefined;
  /** Where the bucket's name goes. By default in the host for Amazon, and in the path for others. */
  readonly s3Addressing?: 'path' | 'virtual' | undefined;
}

export interface Bucket {
  /** Ends in a slash. */
  readonly url: URL;
  /** Empty, or ends in a slash. */
  readonly prefix: string;
  readonly keys: S3Credentials;
  /** Gives no headers without keys, which suits a public bucket. */
  readonly credentials: NonNullable<HttpClientOptions['credentials']>;
  readonly mendCredentials: HttpClientOptions['mendCredentials'];
}

/** Stores allow 15 minutes, and some only 5. A refusal within this is not the clock's fault. */
const HARMLESS_SKEW_MS = 60_000;

/** Finds `s3://bucket/prefix`. */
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
  const endpoint = options.s3Endpoint || env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL;
  const url = URL.parse(`${(endpoint || `https://${amazon}`).replace(/\/+$/, '')}/`);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new SeekcacheError('bad-input', 'Write the S3 endpoint like https://s3.example:9000.');
  }
  // Amazon's certificate does not cover a bucket with a dot in its name.
  const usual = !endpoint && /^[a-z\d-]+$/.test(name) ? 'virtual' : 'path';
  if ((options.s3Addressing ?? usual) === 'path') url.pathname += `${name}/`;
  else {
    const hostname = `${name.toLowerCase()}.${url.hostname}`;
    url.hostname = hostname;
    if (url.hostname !== hostname) {
      throw new SeekcacheError(
        'bad-input',
        '--s3-addressing virtual needs an endpoint with a name.',
      );
    }
  }
  const keys = new S3Credentials(options, region, env);
  let skewMs = 0;
  return {
    url,
    prefix: parts.map((part) => `${part}/`).join(''),
    keys,
    credentials: signer(region, keys, () => Date.now() + skewMs),
    async mendCredentials(refusal: HttpResponse): Promise<boolean> {
      const seenMs = httpDateMs(headerOf(refusal, 'date')) - Date.now();
      // Requests that were signed before another had corrected the clock are refused too.
      const isWorthRetry = Math.max(Math.abs(seenMs), Math.abs(skewMs)) > HARMLESS_SKEW_MS;
      if (isWorthRetry) skewMs = seenMs;
      return isWorthRetry || keys.recheck();
    },
  };
}

/** The spelling that is signed. Some stores check a signature against the path just as it came. */
export function encodeForS3(text: string): string {
  const escape = (sign: string): string => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, escape);
}

function signer(region: string, source: S3Credentials, nowMs: () => number): Bucket['credentials'] {
  return async (method, url, given) => {
    const keys = await source.current();
    if (!keys) return {};
    // S3 refuses an x-amz- header that is not signed. A proxy on the way may change the others.
    const own = Object.entries(given).filter(([name]) => /^(x-amz-|host$)/.test(name));
    const date = new Date(nowMs()).toISOString().replace(/[-:]|\.\d+/g, '');
    const request = {
      service: 's3',
      region,
      method,
      host: url.host,
      headers: { ...Object.fromEntries(own), 'X-Amz-Date': date },
    };
    const { headers = {} } = aws4.sign({ ...request, path: url.pathname + url.search }, keys);
    return Object.fromEntries(
      Object.entries(headers).map(([name, value]) => [name.toLowerCase(), String(value)]),
    );
  };
}
