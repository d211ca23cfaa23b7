import { Router, type Request } from 'express';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Titles } from '../titles/titles.js';
import type { Chapter } from '../frames/sample-table.js';
import type { Origin } from '../upstream/origin.js';
import type { History } from '../storage/history.js';
import { SeekcacheError } from '../common/errors.js';
import type { Gate, IsStaff } from '../auth/gate.js';
import { readMoments } from './moments.js';
import { queryText, wantedBy, type Wanted } from './request.js';
import { VideoList } from './video-list.js';
import { isPlainName } from '../upstream/names.js';

export interface LibraryParts {
  readonly gate: Pick<Gate, 'visible'>;
  readonly origin: Origin;
  readonly files: Pick<CachedFiles, 'has' | 'knownNames'>;
  readonly isStaff: IsStaff;
  readonly history: Pick<History, 'busiest'>;
  readonly titles: Pick<Titles, 'open' | 'isListable' | 'listedNameOf'>;
  readonly indexes: Pick<IndexCache, 'chapters'>;
}

export interface VideoPage {
  readonly videos: { readonly name: string }[];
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

/** What the library and the dashboard show. None of it counts as watching. */
export function libraryRoutes(parts: LibraryParts): Router {
  const { gate, origin, files, history, titles } = parts;
  const list = new VideoList(origin, () => files.knownNames());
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
    const all =
      order === 'name'
        ? (await list.find(queryText(request, 'search') ?? '')).filter(titles.isListable)
        : (await history.busiest()).map(titles.listedNameOf).filter((name) => files.has(name));
    const names = await gate.visible(
      request,
      order === 'name' && origin.list ? all : all.filter((name) => mayList(parts, request, name)),
      offset + limit + 1,
    );
    response.json({
      videos: names.slice(offset, offset + limit).map((name) => ({ name })),
      total: names.length,
      complete: origin.list !== undefined,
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
