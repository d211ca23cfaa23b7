import { Router, type Request } from 'express';
import type { Cache } from '../cache/cache.js';
import type { CachedFiles } from '../delivery/cached-files.js';
import type { IndexCache } from '../delivery/index-cache.js';
import type { Titles } from '../delivery/titles.js';
import type { Origin } from '../origin/origin.js';
import type { History } from '../store/history.js';
import { SeekcacheError } from '../common/errors.js';
import type { Gate } from './gate.js';
import { readMoments } from './moments.js';
import { queryText, queryVideo } from './request.js';
import { timelineOf, type Timeline } from './timeline.js';
import { VideoList } from './video-list.js';

export interface LibraryParts {
  readonly gate: Pick<Gate, 'visible'>;
  readonly origin: Origin;
  readonly cache: Pick<Cache, 'settings'>;
  readonly files: Pick<CachedFiles, 'has' | 'knownNames'>;
  readonly titles: Pick<Titles, 'find'>;
  readonly indexes: Pick<IndexCache, 'loadTable'>;
  readonly history: Pick<History, 'of' | 'busiest'>;
}

export interface VideoPage {
  readonly videos: { readonly name: string }[];
  readonly total: number;
  /** False when the origin has no list, and these are only the files asked for so far. */
  readonly complete: boolean;
}

export interface TimelineAnswer {
  /** Null until the video is indexed. */
  readonly timeline: Timeline | null;
  /** Why it never will be. */
  readonly indexFailure?: string | undefined;
}

const LIBRARY_ROUTES = ['/api/videos', '/api/timeline', '/api/moments'];

const DEFAULT_PAGE_SIZE = 50;
const MAX_PAGE_SIZE = 1000;

/** What the library and the dashboard show. None of it counts as watching. */
export function libraryRoutes(parts: LibraryParts): Router {
  const { gate, origin, cache, files, titles, indexes, history } = parts;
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
        ? await list.find(queryText(request, 'search') ?? '')
        : history.busiest().filter((name) => files.has(name));
    const names = await gate.visible(request, all, offset + limit + 1);
    response.json({
      videos: names.slice(offset, offset + limit).map((name) => ({ name })),
      total: names.length,
      complete: origin.list !== undefined,
    } satisfies VideoPage);
  });

  router.get('/api/timeline', async (request, response) => {
    const file = (await titles.find(queryVideo(request)))?.renditions[0];
    if (file?.isIndexed) await indexes.loadTable(file);
    const timeline = file?.isIndexed
      ? timelineOf(file.video, history.of(file.name), cache.settings.blockBytes)
      : null;
    response.json({ timeline, indexFailure: file?.indexFailure } satisfies TimelineAnswer);
  });

  router.get('/api/moments', async (request, response) => {
    response.json(await readMoments(origin, queryVideo(request)));
  });

  return router;
}

function queryCount(request: Request, name: string, fallback: number, most: number): number {
  const text = queryText(request, name) ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new SeekcacheError('bad-input', `"${name}" must be a whole number from 0 to ${most}.`);
}
