// The folders of /media/: a read-only WebDAV share (RFC 4918, class 1), and pages of links.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { checkLogin, type LoginSettings } from '../auth/access.js';
import { hasCode, HttpError, SeekcacheError } from '../common/errors.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import { decodePath, encodePath } from '../upstream/clean-path.js';
import { isCompanionName } from '../upstream/listing/shown.js';
import { Sizes } from '../upstream/listing/sizes.js';
import { isFolder, parentOf, type Entry } from '../upstream/listing/source.js';
import { hasMediaExtension } from '../upstream/names.js';
import type { Origin } from '../upstream/origin.js';
import type { Handler } from './chain.js';
import { loginFor, visibleAmong, type FolderParts } from './folder-view.js';
import { isVideoElement, mountOf, pathOf, rawQueryOf, viaOf } from './request.js';
import { FINITE_DEPTH, multistatus, pageOfLinks, parsePropfind } from './webdav.js';

export interface ShareParts extends FolderParts {
  readonly origin: Origin;
  readonly files: Pick<CachedFiles, 'load' | 'peek'>;
}

export const SHARE_METHODS = 'GET, HEAD, OPTIONS, PROPFIND';
const XML = 'application/xml; charset=utf-8';
const MAX_BODY_BYTES = 64 * 1024;

/** A browser's preflight names its site. Any other OPTIONS is a WebDAV client's first question. */
export const offerWebDav: Handler = ({ method, headers }, response, next) => {
  if (method !== 'OPTIONS' || headers.origin || headers['access-control-request-method'])
    return next();
  const own = { DAV: '1', Allow: SHARE_METHODS, 'MS-Author-Via': 'DAV', 'Content-Length': 0 };
  return void response.writeHead(200, own).end();
};

export function shareRoute(parts: ShareParts, settings: LoginSettings): Handler {
  const { origin, lister, files } = parts;
  const sizes = new Sizes(origin);

  /** The cache knows the size of a file that it has, also after that was replaced. */
  const withKnownSize = (entry: Entry): Entry => {
    const file = entry.sizeBytes === undefined ? files.peek(entry.path) : undefined;
    if (!file?.home) return entry;
    const { sizeBytes, etag, lastModified = '' } = file.metadata.info;
    return { ...entry, sizeBytes, etag, modifiedMs: Date.parse(lastModified) || undefined };
  };

  const propfind = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    checkLogin(request, settings);
    const depth = String(request.headers.depth ?? 'infinity').toLowerCase();
    if (!['0', '1', 'infinity'].includes(depth))
      throw new SeekcacheError('bad-input', 'Depth must be 0, 1 or infinity.');
    const wanted = parsePropfind(await bodyOf(request));
    const name = nameIn(request);
    const requester = loginFor(parts, request, response, parentOf(name) || (name && `${name}/`));
    const mayBeFile =
      !pathOf(request).endsWith('/') && (hasMediaExtension(name) || isCompanionName(name));
    const beside = mayBeFile ? await lister.mediaIn(parentOf(name), { requester }) : [];
    const file = beside.find(({ path }) => path.normalize() === name.normalize());
    const folder = name && `${name}/`;
    if (mayBeFile && !file && !beside.some(({ path }) => path === folder)) throw notFound(name);
    if (!file && depth === 'infinity') return send(response, 403, XML, FINITE_DEPTH);
    if (!file) refuseBlocked(parts, folder);
    const listed = file ? [file] : await lister.mediaIn(folder, { requester });
    const enough = depth === '0' ? 1 : Infinity;
    const visible = await visibleAmong(parts, request, listed, requester, enough);
    const shown = file || depth === '1' ? visible : [];
    const entries = await sizes.complete(requester ? shown : shown.map(withKnownSize), requester);
    if (file && entries.length === 0) throw notFound(name);
    const mount = mountOf(request, pathOf(request).slice(1));
    const all = file ? entries : [{ path: folder }, ...entries];
    send(
      response,
      207,
      XML,
      multistatus(all, wanted, (path) => mount + encodePath(path)),
    );
  };

  /** Returns false if the address is no folder's, since a site's media may end in a slash too. */
  const showPage = async (request: IncomingMessage, response: ServerResponse): Promise<boolean> => {
    const name = nameIn(request);
    const isForMedia = rawQueryOf(request) || viaOf(request) || isVideoElement(request);
    if (name && (isForMedia || (await files.load(name)))) return false;
    checkLogin(request, settings);
    const folder = name && `${name}/`;
    const requester = loginFor(parts, request, response, folder);
    const listed = await lister.mediaIn(folder, { requester }).catch((error: unknown) => {
      if (!name || !hasCode(error, 'not-found', 'forbidden')) throw error;
    });
    // A site's page that links to no media is passed through.
    if (!listed || (name && listed.length === 0 && origin.siteOf?.(folder))) return false;
    refuseBlocked(parts, folder);
    const entries = await visibleAmong(parts, request, listed, requester);
    if (/\/media(\?|$)/.test((request as { originalUrl?: string }).originalUrl ?? ''))
      throw new HttpError('not-found', 'A folder ends in a slash.', 301, { Location: 'media/' });
    send(response, 200, 'text/html; charset=utf-8', pageOfLinks(folder, entries));
    return true;
  };

  return (request, response, next) => {
    const { method } = request;
    if (method === 'PROPFIND') return propfind(request, response);
    if ((method !== 'GET' && method !== 'HEAD') || !isFolder(pathOf(request))) return next();
    return showPage(request, response).then((isShown) => isShown || next());
  };
}

function nameIn(request: IncomingMessage): string {
  const path = pathOf(request).replace(/^\/+/, '');
  return path && decodePath(path);
}

function notFound(name: string): SeekcacheError {
  return new SeekcacheError('not-found', `The origin has no file ${name}.`);
}

function refuseBlocked(parts: ShareParts, folder: string): void {
  if (folder && parts.isBlocked(folder))
    throw new HttpError('forbidden', `${folder} is blocked.`, 451);
}

async function bodyOf(request: IncomingMessage): Promise<Buffer> {
  let body = Buffer.alloc(0);
  // A body parser before this route may have had it.
  if (request.readableEnded) return body;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    body = Buffer.concat([body, chunk as Buffer]);
    if (body.length > MAX_BODY_BYTES)
      throw new SeekcacheError('too-large', 'A PROPFIND may have a body of at most 64 KiB.');
  }
  return body;
}

function send(response: ServerResponse, status: number, type: string, text: string): void {
  const body = Buffer.from(text);
  response.writeHead(status, {
    'Content-Type': type,
    'Content-Length': body.length,
    'Cache-Control': 'no-store',
  });
  response.end(body);
}
