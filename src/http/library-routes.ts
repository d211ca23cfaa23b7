import { Router, type Request, type Response } from 'express';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Titles } from '../titles/titles.js';
import type { Chapter } from '../frames/sample-table.js';
import type { Origin } from '../upstream/origin.js';
import type { History } from '../storage/history.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { cleanPath } from '../upstream/clean-path.js';
import { isFolder, parentOf } from '../upstream/listing/source.js';
import { loginFor, visibleAmong, type FolderParts } from './folder-view.js';
import { readMoments } from './moments.js';
import { queryText, wantedBy, type Wanted } from './request.js';
import { VideoList } from './video-list.js';
import { isPlainName } from '../upstream/names.js';

export interface LibraryParts extends FolderParts {
  readonly origin: Origin;
  readonly files: Pick<CachedFiles, 'has' | 'knownNames'>;
  readonly history: Pick<History, 'busiest'>;
  readonly titles: Pick<Titles, 'open' | 'isListable' | 'listedNameOf'>;
  readonly indexes: Pick<IndexCache, 'chapters'>;
}

export interface VideoPage {
  readonly videos: { readonly name: string; readonly poster?: string | undefined }[];
  /** In a folder's page: those inside it, which come first and count in `total`, and its own picture. */
  readonly folders?: { readonly name: string }[];
  readonly poster?: string | undefined;
  readonly total: number;
  /** False when the origin has no list, and these are only the files asked for so far. */
  readonly complete: boolean;
}

const LIBRARY_ROUTES = ['/api/videos', '/api/moments'];

const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 1000;

/** None for a video that cannot be opened. The routes that play it tell why. */
async function chaptersOf({ titles, indexes }: LibraryParts, wanted: Wanted): Promise<Chapter[]> {
  try {
    return await indexes.chapters((await titles.open(wanted)).renditions[0]);
  } catch (error) {
    if (error instanceof SeekcacheError) return [];
    throw error;
  }
}

/** A name that only a viewer's request has brought may hold their token, and is then for the operator alone. */
export function mayList(
  { origin, isStaff }: LibraryParts,
  request: Request,
  name: string,
): boolean {
  if (!origin.siteOf?.(name) || isStaff(request)) return true;
  return isPlainName(name);
}

/** By the names that Kodi and Jellyfin give such pictures. */
function posterFinder(paths: readonly string[]): (path: string) => string | undefined {
  const pictures = paths.filter((path) => /\.(jpe?g|png|webp|avif)$/i.test(path));
  const stemOf = (path: string): string => path.replace(/\.\w+$/, '').toLowerCase();
  const byStem = new Map(pictures.map((path) => [stemOf(path), path]));
  return (path) => {
    const endings = isFolder(path) ? ['poster', 'folder', 'cover'] : ['-thumb', '-poster', ''];
    return endings.map((ending) => byStem.get(stemOf(path) + ending)).find(Boolean);
  };
}

/** Undefined where a web server lists nothing. The videos that the cache knows are then shown instead. */
async function folderPage(
  parts: LibraryParts,
  request: Request,
  response: Response,
  [offset, limit]: [number, number],
): Promise<VideoPage | undefined> {
  const given = queryText(request, 'folder')!;
  const folder = /^\/*$/.test(given) ? '' : `${cleanPath(given)}/`;
  const requester = loginFor(parts, request, response, folder);
  const listed = await parts.lister.mediaIn(folder, { requester }).catch((error: unknown) => {
    if (!hasCode(error, 'not-found', 'forbidden') && (folder || parts.lister.hasStores))
      throw error;
    return [];
  });
  if (listed.length === 0 && (!folder || !parts.lister.hasStores)) return undefined;
  const paths = (await visibleAmong(parts, request, listed, requester)).map(({ path }) => path);
  const videos = paths.filter(parts.titles.isListable);
  const all = [...paths.filter(isFolder), ...videos];
  const page = all.slice(offset, offset + limit);
  const posterOf = posterFinder(paths);
  return {
    folders: page.filter(isFolder).map((name) => ({ name })),
    videos: page
      .filter((name) => !isFolder(name))
      .map((name) => ({
        name,
        poster: posterOf(name) ?? (videos.length === 1 ? posterOf(parentOf(name)) : undefined),
      })),
    poster: posterOf(folder),
    total: all.length,
    complete: true,
  };
}

/** What the library and the dashboard show. None of it counts as watching. */
export function libraryRoutes(parts: LibraryParts): Router {
  const { gate, origin, files, history, titles } = parts;
  const list = new VideoList(parts.lister, () => files.knownNames());
  const router = Router();

  router.get(LIBRARY_ROUTES, (_request, response, next) => {
    response.set('Cache-Control', 'no-store');
    next();
  });

  router.get('/api/videos', async (request, response) => {
    const offset = queryCount(request, 'offset', 0, Number.MAX_SAFE_INTEGER);
    const limit = queryCount(request, 'limit', DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE);
    const order = queryText(request, 'order') ?? 'name';
    if (order !== 'name' && order !== 'popular') {
      throw new SeekcacheError('bad-input', '"order" must be name or popular.');
    }
    const search = queryText(request, 'search') ?? '';
    const isByFolder = order === 'name' && !search && queryText(request, 'folder') !== undefined;
    const page = isByFolder && (await folderPage(parts, request, response, [offset, limit]));
    if (page) return void response.json(page);
    const isShown = (name: string): boolean => mayList(parts, request, name);
    // The whole list is made with the cache's own login, which may open more than the viewer's.
    const mayWalk = !loginFor(parts, request, response, '');
    const { names: all, isComplete } =
      order === 'name'
        ? await list.find(search, isShown, mayWalk)
        : {
            names: (await history.busiest())
              .map(titles.listedNameOf)
              .filter((name) => files.has(name) && isShown(name)),
            isComplete: parts.lister.hasStores,
          };
    const listable = order === 'name' ? all.filter(titles.isListable) : all;
    const names = await gate.visible(request, listable, offset + limit + 1);
    response.json({
      videos: names.slice(offset, offset + limit).map((name) => ({ name })),
      total: names.length,
      complete: isComplete,
    } satisfies VideoPage);
  });

  router.get('/api/moments', async (request, response) => {
    const wanted = wantedBy(request);
    const about = await readMoments(origin, wanted.address);
    const moments = about.moments.length > 0 ? about.moments : await chaptersOf(parts, wanted);
    response.json({ ...about, moments });
  });

  return router;
}

function queryCount(request: Request, name: string, fallback: number, most: number): number {
  const text = queryText(request, name) ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new SeekcacheError('bad-input', `"${name}" must be a whole number from 0 to ${most}.`);
}
