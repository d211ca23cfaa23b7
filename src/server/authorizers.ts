// The three who can be asked whether a viewer may have a title: the origin, a URL, and a function.
import type { IncomingMessage } from 'node:http';
import { HttpError, messageOf, SeekcacheError } from '../common/errors.js';
import {
  discard,
  explainStatus,
  headerOf,
  HttpClient,
  type HttpResponse,
} from '../origin/http-client.js';
import { showsMedia } from '../origin/media-types.js';
import {
  encodeName,
  hasMediaExtension,
  isPlaylist,
  keyOfPart,
  splitName,
  withoutDigest,
} from '../origin/names.js';
import type { Login, Origin } from '../origin/origin.js';
import { isPage, SNIFF_BYTES } from '../origin/web-pages.js';
import { basicLoginOf, withQuery } from '../origin/web-server.js';

/** Only `true` admits. It is a method's type, so that a function may take express's own request. */
export type Authorize = {
  authorize(request: IncomingMessage, title: string): boolean | Promise<boolean>;
}['authorize'];

export interface Question {
  readonly name: string;
  readonly login: Login;
}

export interface Verdict {
  readonly refusal?: Error | undefined;
  /** `Set-Cookie` values, for the one viewer whose request was the question. */
  readonly cookies?: readonly string[] | undefined;
  /** The size of what the origin showed this viewer. */
  readonly sizeBytes?: number | undefined;
  /** What the origin showed was made for this viewer, or is no media. */
  readonly isOwn?: boolean | undefined;
}

/** Rejects if the check cannot be made. */
export type Ask = (question: Question) => Promise<Verdict>;

/** Where a redirect sends a viewer. */
export type Relocate = (response: HttpResponse) => string | undefined;

const MAX_PLAYLIST_BYTES = 8 * 1024 * 1024;

export function askingOrigin(
  origin: Pick<Origin, 'siteOf'>,
  queryKeys: readonly string[],
  relocate: Relocate,
): Ask {
  return async ({ name, login }) => {
    const site = origin.siteOf?.(name);
    if (!site) return { refusal: explainStatus(404, name) };
    const isList = isPlaylist(name);
    const range = { range: `bytes=0-${SNIFF_BYTES - 1}` };
    let response = await site.server.knock(site.path, login, isList ? {} : range);
    if (response.statusCode === 416) {
      discard(response);
      response = await site.server.knock(site.path, login, {});
    }
    const cookies = cookiesOf(response.redirect ?? response);
    if (response.statusCode >= 300) {
      discard(response);
      if (response.redirect && response.statusCode >= 500) throw unanswered(response);
      return { cookies, refusal: refusalIn(response.redirect ?? response, name, relocate) };
    }
    const head = await startOf(response, isList ? MAX_PLAYLIST_BYTES : SNIFF_BYTES);
    const contentType = headerOf(response, 'content-type');
    const isNamedMedia = hasMediaExtension(splitName(name).path);
    if (isNamedMedia && isPage(name, { sizeBytes: 0, contentType }, head)) {
      const refusal = response.redirect
        ? refusalIn(response.redirect, name, relocate)
        : new SeekcacheError('forbidden', `The origin shows this viewer a page, not ${name}.`);
      return { cookies, refusal };
    }
    const isOwn = isList
      ? isPersonal(head.toString(), response, login, queryKeys)
      : !isNamedMedia && (!showsMedia(contentType, head) || head.includes('#EXTM3U'));
    return { cookies, isOwn, sizeBytes: sizeOf(response) };
  };
}

/** As nginx's `auth_request` does. `prefix` is where viewers find the origin's paths. */
export function askingUrl(
  address: string,
  prefix: string,
  client: HttpClient,
  relocate: Relocate,
): Ask {
  const given = new URL(address);
  return async ({ name, login }) => {
    const url = withQuery(given.origin + given.pathname + given.search, login.query);
    const plain = withoutDigest(encodeName(name));
    const original = withQuery(`http://viewer${prefix}${plain}`, login.query);
    const headers = {
      'user-agent': 'seekcache',
      ...login.headers,
      ...basicLoginOf(given),
      'x-original-uri': original.pathname + original.search,
      'x-original-method': 'GET',
      'seekcache-title': encodeName(name),
    };
    const response = await client.request(url, { method: 'GET', headers });
    discard(response);
    const refusal = response.statusCode < 300 ? undefined : refusalIn(response, name, relocate);
    return { refusal, cookies: cookiesOf(response) };
  };
}

export function verdictOf(isAdmitted: unknown, title: string): Verdict {
  if (isAdmitted === true) return {};
  return { refusal: new SeekcacheError('forbidden', `This viewer may not have ${title}.`) };
}

/** Nobody is admitted unchecked. The error may quote a credential, so only our own are repeated. */
export function failedCheck(error: unknown): SeekcacheError {
  const cause = error instanceof SeekcacheError ? messageOf(error) : 'The check failed.';
  const message = `Access cannot be checked just now. ${cause}`;
  return new HttpError('unavailable', message, 503, { 'Retry-After': '1' });
}

function refusalIn(response: HttpResponse, name: string, relocate: Relocate): Error {
  const { statusCode } = response;
  const location = statusCode < 400 && relocate(response);
  if (location) {
    return new HttpError('unauthorized', `${name} needs a login.`, statusCode, { location });
  }
  if (statusCode === 401) {
    const challenge = response.headers['www-authenticate'];
    const headers: HttpError['headers'] = challenge ? { 'WWW-Authenticate': challenge } : {};
    return new HttpError('unauthorized', `${name} needs a login.`, 401, headers);
  }
  if (statusCode === 403) return verdictOf(false, name).refusal!;
  if ([404, 410, 451].includes(statusCode)) return explainStatus(statusCode, name);
  throw unanswered(response);
}

function unanswered({ statusCode }: HttpResponse): SeekcacheError {
  return new SeekcacheError('origin-failed', `The check was answered with ${statusCode}.`);
}

function cookiesOf({ headers }: HttpResponse): string[] | undefined {
  return headers['set-cookie'] === undefined ? undefined : [headers['set-cookie']].flat();
}

async function startOf({ body }: HttpResponse, bytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body) {
    chunks.push(chunk as Buffer);
    if ((length += chunks.at(-1)!.length) > bytes) break;
  }
  return Buffer.concat(chunks);
}

function sizeOf(response: HttpResponse): number | undefined {
  const range = headerOf(response, 'content-range');
  const size = Number(range ? range.split('/')[1] : headerOf(response, 'content-length'));
  // Some servers send a part with status 200.
  return size > 0 && (range || size !== SNIFF_BYTES) ? size : undefined;
}

/** Whether a playlist may hold a token, which no other viewer must get. */
function isPersonal(
  text: string,
  response: HttpResponse,
  { headers, query }: Login,
  queryKeys: readonly string[],
): boolean {
  if (/no-store/i.test(headerOf(response, 'cache-control') ?? '')) return true;
  const parts = text.replaceAll('&amp;', '&').match(/(?<=[?&])[\w.%-]+=/g) ?? [];
  if (parts.some((part) => !queryKeys.includes(keyOfPart(part)))) return true;
  const values = `${query}&${headers.cookie ?? ''};${headers.authorization ?? ''}`;
  return (values.match(/(?<=[= ])[^=&; ]{8,}(?!=*\w)/g) ?? []).some((value) =>
    text.includes(value),
  );
}
