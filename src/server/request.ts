// What routes read from a request.
import type { Request, Response } from 'express';
import type { Client } from '../delivery/viewings.js';
import { SeekcacheError } from '../common/errors.js';
import { cleanPath } from '../origin/clean-path.js';

const MAX_AGENT_LENGTH = 200;
const MAX_VIA_LENGTH = 2000;

export function clientOf(request: Request): Client {
  const agent = request.headers['user-agent']?.slice(0, MAX_AGENT_LENGTH) ?? '';
  return { address: request.ip ?? '', agent };
}

/** The caches that the request has passed. It is sent on, so its length is limited. */
export function viaOf(request: Request): string | undefined {
  const via = request.headers['cdn-loop'] as string | undefined;
  if (!via || (via.length <= MAX_VIA_LENGTH && /^[\t -~]*$/.test(via))) return via || undefined;
  throw new SeekcacheError('bad-input', 'CDN-Loop is too long, or is not ASCII.');
}

/** A percent-encoded path from a URL, as the name of a file. */
export function nameIn(encoded: string): string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(encoded);
  } catch {
    throw new SeekcacheError('bad-input', 'The path is not valid percent-encoded UTF-8.');
  }
  return cleanPath(decoded);
}

export function queryText(request: Request, name: string): string | undefined {
  const value = request.query[name];
  if (value === undefined || typeof value === 'string') return value;
  throw new SeekcacheError('bad-input', `Give "${name}" only once.`);
}

export function queryVideo(request: Request): string {
  const video = queryText(request, 'video');
  if (!video) throw new SeekcacheError('bad-input', 'Name the video: ?video=PATH.');
  return cleanPath(video);
}

export function querySeconds(request: Request): number {
  const text = queryText(request, 't') ?? '';
  const seconds = /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  if (Number.isFinite(seconds)) return seconds;
  throw new SeekcacheError('bad-input', '"t" must be a position in seconds, 0 or more.');
}

const CLIENT_LEFT = new Error('The client left.');

/** Aborts when the client goes away before the response is complete. */
export function signalOf(response: Response): AbortSignal {
  const controller = new AbortController();
  if (response.destroyed) controller.abort(CLIENT_LEFT);
  response.once('close', () => response.writableFinished || controller.abort(CLIENT_LEFT));
  return controller.signal;
}
