import { unescape } from 'node:querystring';
import { setTimeout as sleep } from 'node:timers/promises';
import { XMLParser } from 'fast-xml-parser';
import { z } from 'zod';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import {
  discard,
  bytesOf,
  headerOf,
  HttpClient,
  isUnreachable,
  type HttpClientOptions,
  type HttpResponse,
} from './http-client.js';
import { HttpOrigin, type HttpOriginOptions } from './http-origin.js';
import { unlisted, type Entry, type SourceOptions } from './listing/source.js';
import type { FileInfo, OriginAnswer, ReadOptions } from './origin.js';
import { encodeForS3, type Bucket } from './s3-bucket.js';

/** A store answers 500 or 503 now and then, and expects to be asked again. */
const LIST_RETRY_DELAYS_MS = [100, 500, 2000];

const xml = new XMLParser({
  parseTagValue: false,
  trimValues: false,
  // Stores differ in how they write a quote, and some use a numeric reference.
  htmlEntities: true,
  isArray: (tag) => tag === 'Contents' || tag === 'CommonPrefixes',
});

const fact = z.string().trim().optional();
const listing = z.object({
  ListBucketResult: z.object({
    Contents: z
      .array(z.object({ Key: z.string(), Size: fact, LastModified: fact, ETag: fact }))
      .default([]),
    CommonPrefixes: z.array(z.object({ Prefix: z.string() })).default([]),
    EncodingType: z.string().trim().optional(),
    IsTruncated: z.string().trim().optional(),
    NextContinuationToken: z.string().optional(),
  }),
});

/** A bucket on any S3-compatible store: signed HTTP, and a listing. */
export class S3Origin extends HttpOrigin {
  readonly #bucket: Bucket;
  /** For the store's XML documents: listings and errors. */
  readonly #documents: HttpClient;
  #isBucketFound = false;

  constructor(bucket: Bucket, options: HttpOriginOptions = {}) {
    const credentials: HttpClientOptions['credentials'] = async (method, url, headers) => {
      const configured = (await options.credentials?.(method, url, headers)) ?? {};
      return { ...configured, ...(await bucket.credentials(method, url, configured)) };
    };
    const { mendCredentials, prefix } = bucket;
    const encode = (path: string): string => path.split('/').map(encodeForS3).join('/');
    const hasKey = (): boolean => options.hasKey?.() === true || bucket.keys.isSigned;
    const base = new URL(prefix.split('/').map(encodeForS3).join('/'), bucket.url);
    super(base, { ...options, credentials, mendCredentials, encode, hasKey, isStore: true });
    this.#bucket = bucket;
    const list = this.#list.bind(this);
    this.source = { kind: 'bucket', exclude: options.exclude, ready: bucket.keys.ready, list };
    this.#documents = new HttpClient({
      timeoutMs: options.timeoutMs,
      onRequest: options.onRequest,
      credentials,
      mendCredentials,
    });
  }

  /** A status does not tell a wrong key, clock, region or bucket apart. The error document does. */
  override async read(
    path: string,
    range: ByteRange,
    options?: ReadOptions,
  ): Promise<OriginAnswer> {
    try {
      const answer = await super.read(path, range, options);
      this.#isBucketFound = true;
      return this.#bucket.keys.isSigned ? { ...answer, info: asOwner(answer.info) } : answer;
    } catch (error) {
      if (!hasCode(error, 'forbidden', 'origin-failed', 'not-found') || isUnreachable(error)) {
        throw error;
      }
      if (options?.spelling?.query || (error.code === 'not-found' && this.#isBucketFound))
        throw error;
      const cause = await this.#askWhy(path, options?.signal).catch(() => undefined);
      if (cause?.includes('NoSuchKey')) this.#isBucketFound = true;
      const isBucketMissing = cause?.includes('NoSuchBucket');
      if (!cause || (error.code === 'not-found' && !isBucketMissing)) throw error;
      const code = isBucketMissing ? 'origin-failed' : error.code;
      throw new SeekcacheError(code, `Cannot read ${path}: ${cause}.`);
    }
  }

  async *#list(folder: string, options: SourceOptions): AsyncGenerator<Entry> {
    const { prefix } = this.#bucket;
    const { startsWith, isDeep = false } = options;
    for (let token: string | undefined; ;) {
      const page = await this.#page(folder + (startsWith ?? ''), isDeep, token);
      const { Contents: files, CommonPrefixes: folders, NextContinuationToken: next } = page;
      // A store that does not encode keys leaves out EncodingType.
      const pathOf = (key: string): string =>
        (page.EncodingType === 'url' ? unescape(key.replaceAll('+', ' ')) : key).slice(
          prefix.length,
        );
      for (const { Prefix } of folders) yield { path: pathOf(Prefix) };
      for (const { Key, Size, LastModified = '', ETag: etag } of files) {
        const modifiedMs = Date.parse(LastModified) || undefined;
        yield { path: pathOf(Key), sizeBytes: Size ? Number(Size) : undefined, modifiedMs, etag };
      }
      if (page.IsTruncated !== 'true') {
        // A bucket has a folder only as long as a key begins with it.
        const isEmpty = !token && files.length + folders.length === 0;
        if (isEmpty && folder && startsWith === undefined) throw unlisted(folder);
        return;
      }
      if (!next || next === token) throw this.#listFailure('the store does not say how to go on');
      token = next;
    }
  }

  override async close(): Promise<void> {
    await Promise.all([super.close(), this.#documents.close()]);
  }

  async #askWhy(path: string, signal: AbortSignal | undefined): Promise<string | undefined> {
    const url = new URL(this.locate(path));
    const response = await this.#documents.send('GET', url, { range: 'bytes=0-0' }, { signal });
    if (response.statusCode >= 300) return this.#causeOf(response, String(await bytesOf(response)));
    discard(response);
    return undefined;
  }

  async #page(
    start: string,
    isDeep: boolean,
    token: string | undefined,
  ): Promise<z.output<typeof listing>['ListBucketResult']> {
    const url = new URL(this.#bucket.url);
    // XML cannot hold every key, so they are asked for encoded. URLSearchParams would write a
    // space as +, which stores read in different ways.
    url.search = `list-type=2&encoding-type=url&prefix=${encodeForS3(this.#bucket.prefix + start)}`;
    if (!isDeep) url.search += '&delimiter=%2F';
    if (token) url.search += `&continuation-token=${encodeForS3(token)}`;
    let response = await this.#documents.send('GET', url, {});
    for (const delayMs of LIST_RETRY_DELAYS_MS) {
      if (response.statusCode < 500) break;
      discard(response);
      await sleep(delayMs);
      response = await this.#documents.send('GET', url, {});
    }
    const text = String(await bytesOf(response));
    if (response.statusCode !== 200) throw this.#listFailure(this.#causeOf(response, text));
    try {
      return listing.parse(xml.parse(text)).ListBucketResult;
    } catch {
      throw this.#listFailure('the answer is not an S3 listing');
    }
  }

  #causeOf(response: HttpResponse, text: string): string {
    const isUnsigned = response.statusCode === 403 && !this.server.hasKey;
    const advice =
      'The request was unsigned. For a private bucket, give AWS credentials or --s3-profile';
    return causeOf(response, text) + (isUnsigned ? `. ${advice}` : '');
  }

  #listFailure(cause: string): SeekcacheError {
    return new SeekcacheError('origin-failed', `Cannot list ${this.locate('')}: ${cause}.`);
  }
}

/** Google's store says `private, max-age=0` of any object that takes a key, and the key is ours. */
function asOwner(info: FileInfo): FileInfo {
  const directives = info.cacheControl?.split(',').map((part) => part.trim()) ?? [];
  if (!directives.some((part) => /^private$/i.test(part))) return info;
  const rest = directives.filter((part) => !/^(private|max-age=0)$/i.test(part));
  return { ...info, cacheControl: rest.join(', ') || undefined };
}

/** Takes only the code and the region: the rest of an error document repeats the access key. */
function causeOf(response: HttpResponse, text: string): string {
  const code = /<Code>(\w{1,60})</.exec(text)?.[1] ?? '';
  const answered = `the store answered ${response.statusCode} ${code}`.trim();
  const region = headerOf(response, 'x-amz-bucket-region') ?? /<Region>([^<]*)</.exec(text)?.[1];
  const isElsewhere = response.statusCode === 301 || /Malformed|Location|Region/.test(code);
  return isElsewhere && /^[\w-]{1,40}$/.test(region ?? '')
    ? `${answered}. Set --s3-region ${region}`
    : answered;
}
