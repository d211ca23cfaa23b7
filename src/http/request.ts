// What routes read from a request.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Client } from '../titles/watch.js';
import { SeekcacheError } from '../common/errors.js';
import type { Asked } from '../proxy/resolver.js';
import { cmcdOf } from './cmcd.js';

const MAX_AGENT_LENGTH = 200;
const MAX_VIA_LENGTH = 2000;

/** `ip` is the address that trusted proxies give. */
export function clientOf(request: IncomingMessage & { ip?: string | undefined }): Client {
  const agent = request.headers['user-agent']?.slice(0, MAX_AGENT_LENGTH) ?? '';
  return {
    address: request.ip ?? request.socket.remoteAddress ?? '',
    agent,
    report: cmcdOf(request),
    askedMs: performance.now(),
  };
}

/** Browsers name the destination only to secure sites. To others, their `Accept` headers give it away. */
export function isVideoElement({ headers }: IncomingMessage): boolean {
  const destination = headers['sec-fetch-dest'];
  if (destination) return destination === 'video';
  const isFirefox = headers.accept?.startsWith('video/webm,') === true;
  return isFirefox || headers['accept-encoding'] === 'identity;q=1, *;q=0';
}

export function isOnlyIfCached({ headers }: IncomingMessage): boolean {
  return /\bonly-if-cached\b/i.test(headers['cache-control'] ?? '');
}

/** The caches that the request has passed. It is sent on, so its length is limited. */
export function viaOf(request: IncomingMessage): string | undefined {
  const via = request.headers['cdn-loop'] as string | undefined;
  if (!via || (via.length <= MAX_VIA_LENGTH && /^[\t -~]*$/.test(via))) return via || undefined;
  throw new SeekcacheError('bad-input', 'CDN-Loop is too long, or is not ASCII.');
}

/** A signed link, where it stands in a path. It is no part of any file's name, and of no log. */
export const LINK_FOLDER = /\/~link\.\d+\.[\w-]+(?=\/)/;

/** Below where its route is mounted, and still percent-encoded. */
export function pathOf({ url = '/' }: Pick<IncomingMessage, 'url'>): string {
  // A request may name the whole address.
  return /^(?:\w+:\/\/[^/?#]*)?([^?#]*)/.exec(url)![1]!.replace(LINK_FOLDER, '');
}

/** What stands before `path` in the address that the viewer asked for. It ends with a slash. */
export function mountOf(request: IncomingMessage & { originalUrl?: string }, path: string): string {
  const whole = pathOf({ url: request.originalUrl ?? request.url });
  if (whole.endsWith(path)) return whole.slice(0, whole.length - path.length).replace(/\/?$/, '/');
  throw new SeekcacheError('bad-input', 'The path is not valid.');
}

export function rawQueryOf({ url = '' }: IncomingMessage): string {
  return /\?([^#]*)/.exec(url)?.[1] ?? '';
}

export function queryText(request: IncomingMessage, name: string): string | undefined {
  const values = new URLSearchParams(rawQueryOf(request)).getAll(name);
  if (values.length <= 1) return values[0];
  throw new SeekcacheError('bad-input', `Give "${name}" only once.`);
}

export type RouteKind = 'media' | 'stream' | 'api';

export interface Wanted extends Asked {
  readonly kind: RouteKind;
  /** What the viewer sent, also to an origin that has no use for it. */
  readonly query: string;
}

const WANTED = Symbol('wanted');

type Admitted = IncomingMessage & { [WANTED]?: Wanted };

export function setWanted(request: Admitted, wanted: Wanted): void {
  request[WANTED] = wanted;
}

/** What the gate has admitted. */
export function wantedBy(request: Admitted): Wanted {
  if (request[WANTED]) return request[WANTED];
  throw new SeekcacheError('bad-input', 'Name the video: ?video=PATH.');
}

export function videoOf(request: Admitted): string | undefined {
  return request[WANTED]?.address.name;
}

export function querySeconds(request: IncomingMessage): number {
  const text = queryText(request, 't') ?? '';
  const seconds = /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  if (Number.isFinite(seconds)) return seconds;
  throw new SeekcacheError('bad-input', '"t" must be a position in seconds, 0 or more.');
}

const CLIENT_LEFT = new Error('The client left.');

/** Aborts when the client goes away before the response is complete. */
export function signalOf(response: ServerResponse): AbortSignal {
  const controller = new AbortController();
  if (response.destroyed) controller.abort(CLIENT_LEFT);
  response.once('close', () => response.writableFinished || controller.abort(CLIENT_LEFT));
  return controller.signal;
}
