// Turns a viewer's address into a file's name. Of its query, some parts are seekcache's own, some
// choose the file, and the rest may be a login.
import type { IncomingMessage } from 'node:http';
import { SeekcacheError } from '../common/errors.js';
import { cleanPath } from '../origin/clean-path.js';
import type { Logins } from '../origin/logins.js';
import { joinName, keyOfPart, keyQueryOf, splitName } from '../origin/names.js';
import type { Origin } from '../origin/origin.js';
import { LINK_FOLDER, nameIn, pathOf, queryText, rawQueryOf } from './request.js';

export interface AddressParts {
  readonly origin: Pick<Origin, 'siteOf'>;
  readonly queryKeys: readonly string[];
  hasSignedLinks(): boolean;
  /** Given if viewers log in. Their tokens must then stay out of names, which are stored and logged. */
  readonly logins: Pick<Logins, 'hide'> | undefined;
}

export type RouteKind = 'media' | 'stream' | 'api';

const ROUTE = Symbol('route');

type Routed = IncomingMessage & { [ROUTE]?: RouteKind };

const OWN_KEYS: Record<RouteKind, RegExp> = {
  media: /^CMCD$/,
  stream: /^(CMCD|parts|_HLS_\w+)$/,
  api: /^(CMCD|video|t|ms|session|bandwidth|height|rendition|buffered)$/,
};
const PAGE_ROUTE = /\/(timeline|videos)(\/|$)/i;
const PAGE_KEYS = /^(from|to|wait|offset|limit|order|search)$/;
const LINK_KEYS = /^(expires|signature)$/;
const TOKEN_PART =
  /^[^=]*(token|sig|key|auth|secret|pass|sess|sid|jwt|hash|hmac|md5|policy|cred|ticket|exp)|(^|=)[^=]{20}/i;
const MAX_KEY_QUERY_LENGTH = 2048;

/** Which kind of route has named the request's file. */
export function routeKindOf(request: Routed): RouteKind {
  return request[ROUTE] ?? 'api';
}

export class Addresses {
  constructor(private readonly parts: AddressParts) {}

  readonly ofMedia = (request: Routed): string => {
    request[ROUTE] = 'media';
    return this.#nameOf(nameIn(pathOf(request)), request);
  };

  readonly ofStream = (request: Routed): string => {
    request[ROUTE] = 'stream';
    const path = pathOf(request);
    const slash = path.lastIndexOf('/');
    if (slash > 0) return this.#nameOf(nameIn(path.slice(0, slash)), request);
    const message = 'Ask for /hls/PATH/index.m3u8 or /dash/PATH/manifest.mpd.';
    throw new SeekcacheError('not-found', message);
  };

  /** `video` may be a name with its query, as listings give it. */
  readonly ofApi = (request: Routed): string => {
    const given = queryText(request, 'video');
    const video = given && `/${given}`.replace(LINK_FOLDER, '').slice(1);
    if (!video) throw new SeekcacheError('bad-input', 'Name the video: ?video=PATH.');
    const { path, query } = splitName(video);
    if (!this.parts.origin.siteOf?.(path)) return cleanPath(video);
    return this.#join(cleanPath(path), [query, this.queryOf(request)].join('&'));
  };

  /** What the origin would have been sent, as the viewer wrote it. */
  queryOf(request: Routed): string {
    const kind = routeKindOf(request);
    // The script moves a file's query there if it has parameters named like the API's.
    const moved = kind === 'api' ? queryText(request, 'query') : undefined;
    const own = OWN_KEYS[moved === undefined ? kind : 'media'];
    const isForPage = kind === 'api' && moved === undefined && PAGE_ROUTE.test(pathOf(request));
    const isOwn = (key: string): boolean =>
      own.test(key) ||
      (isForPage && PAGE_KEYS.test(key)) ||
      (this.parts.hasSignedLinks() && LINK_KEYS.test(key));
    const parts = (moved ?? rawQueryOf(request)).match(/[^&]+/g) ?? [];
    return parts.filter((part) => !isOwn(keyOfPart(part))).join('&');
  }

  #nameOf(path: string, request: IncomingMessage): string {
    const hasQuery = request.url!.includes('?') || path.includes('?');
    if (!hasQuery || !this.parts.origin.siteOf?.(path)) return path;
    return this.#join(path, this.queryOf(request));
  }

  #join(path: string, query: string): string {
    const { queryKeys, logins } = this.parts;
    const chosen = keyQueryOf(path, query, queryKeys);
    if (chosen.length > MAX_KEY_QUERY_LENGTH) {
      throw new SeekcacheError(
        'bad-input',
        `The query is over ${MAX_KEY_QUERY_LENGTH} bytes long.`,
      );
    }
    if (!logins) return joinName(path, chosen);
    const parts = chosen.split('&').filter(Boolean);
    const isKey = (part: string): boolean => queryKeys.includes(keyOfPart(part));
    const tokens = parts.filter((part) => !isKey(part) && TOKEN_PART.test(part));
    const open = parts.filter((part) => !tokens.includes(part));
    // Unless the operator has said what chooses the file, it may be the token that does.
    if (tokens.length > 0 && !parts.some(isKey)) open.push(logins.hide(tokens.join('&')));
    return joinName(path, open.join('&'));
  }
}
