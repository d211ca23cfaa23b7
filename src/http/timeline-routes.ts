// What the pages show of one video. None of it counts as watching.
import { Router, type Request } from 'express';
import type { Cache } from '../cache/cache.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Resolver } from '../proxy/resolver.js';
import { openDormant } from '../titles/openings.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Titles } from '../titles/titles.js';
import type { Viewings } from '../titles/viewings.js';
import type { SampleTable } from '../frames/sample-table.js';
import type { LowRenditions, LowState } from '../packaging/low/low-renditions.js';
import type { Packager } from '../packaging/packager.js';
import { previewOf } from '../packaging/preview.js';
import type { History } from '../storage/history.js';
import {
  frameWindowOf,
  segmentWindowOf,
  type Appraiser,
  type FrameWindow,
  type Piece,
} from './frame-view.js';
import type { Gate } from '../auth/gate.js';
import { querySeconds, queryText, wantedBy, signalOf } from './request.js';
import { ladderTimelineOf, type LadderTimeline } from './ladder-timeline.js';
import { choicesOf } from './seek-choices.js';
import { coverageOf, timelineOf, type Span, type Timeline } from './timeline.js';
import type { SegmentPreviews } from '../packaging/segment-preview.js';
import { isTruncation } from '../ingest/limits.js';

export interface TimelineParts {
  readonly gate: Pick<Gate, 'visible'>;
  readonly cache: Appraiser & Pick<Cache, 'settings' | 'decideSeek'>;
  readonly titles: Pick<Titles, 'find' | 'open' | 'openIndexed'>;
  readonly indexes: Pick<IndexCache, 'loadTable'>;
  readonly history: Pick<History, 'of'>;
  readonly viewings: Pick<Viewings, 'playerOf'>;
  readonly packager: Packager;
  readonly segmentPreviews: SegmentPreviews;
  readonly files: CachedFiles;
  readonly resolver: Resolver;
  readonly lowRenditions: Pick<LowRenditions, 'stateOf'>;
  mayList(request: Request, name: string): boolean;
}

export interface TimelineAnswer {
  /** Null until the video is indexed. */
  readonly timeline: (Timeline & Partial<LadderTimeline>) | null;
  readonly isEncrypted?: boolean | undefined;
  /** How the file ends, if that is before it should. */
  readonly truncation?: string | undefined;
  /** Why it never will be. */
  readonly indexFailure?: string | undefined;
  readonly low?: LowState | undefined;
}

/** Bounds the work of one answer, as the number of cells bounds its size. */
const MAX_WINDOW_SECONDS = 600;
/** Far enough in to be past the titles. */
const POSTER_SHARE = 0.1;

function spanOf(request: Request): Span {
  const [from, to] = ['from', 'to'].map((name) => Number(queryText(request, name) || NaN)) as Span;
  if (from >= 0 && to > from && to - from <= MAX_WINDOW_SECONDS + 1e-6) return [from, to];
  const message = `"from" and "to" must be seconds, in order and at most ${MAX_WINDOW_SECONDS} apart.`;
  throw new SeekcacheError('bad-input', message);
}

export function timelineRoutes(parts: TimelineParts): Router {
  const { gate, cache, titles, indexes, history, packager } = parts;
  const known = async (request: Request): Promise<CachedFile | undefined> =>
    titles
      .find(wantedBy(request))
      .then((title) => (title?.ladder ? undefined : title?.renditions[0]));
  const tableOf = async (file: CachedFile): Promise<SampleTable | undefined> =>
    file.hasTable ? indexes.loadTable(file) : undefined;
  const router = Router();

  router.use('/api/timeline', (_request, response, next) => {
    response.set('Cache-Control', 'no-store');
    next();
  });

  router.get('/api/timeline', async (request, response) => {
    const title =
      queryText(request, 'wait') === 'index'
        ? await titles.open(wantedBy(request), { signal: signalOf(response) })
        : await titles.find(wantedBy(request));
    if (title?.ladder) {
      const timeline = ladderTimelineOf(title.ladder, history.of(title.name));
      return void response.json({ timeline } satisfies TimelineAnswer);
    }
    const file = title?.renditions[0];
    const table = file && (await tableOf(file));
    const timeline = file?.isIndexed
      ? timelineOf(file.video, coverageOf(file.video, table, cache.settings), history.of(file.name))
      : null;
    const low = file?.isIndexed ? await parts.lowRenditions.stateOf(file) : undefined;
    const { isEncrypted, flaw } = table ?? {};
    const faults = { isEncrypted, truncation: isTruncation(flaw) ? flaw : undefined };
    response.json({
      timeline,
      indexFailure: file?.indexFailure,
      ...faults,
      low,
    } satisfies TimelineAnswer);
  });

  router.get('/api/timeline/frames', async (request, response) => {
    const span = spanOf(request);
    const { ladder, renditions: [file] = [] } = (await titles.find(wantedBy(request))) ?? {};
    let window: FrameWindow;
    if (file?.isIndexed) {
      const table = await tableOf(file);
      const { prefixes } = coverageOf(file.video, table, cache.settings);
      window = frameWindowOf(cache, file.video, { span, table, prefixes });
    } else if (ladder) {
      window = segmentWindowOf(cache, ladder, span, (name) => parts.files.peek(name)?.video);
    } else return void response.json({ window: null });
    const { evicted, next } = window;
    const names = new Set([...evicted, ...(next ?? [])].flatMap(({ place }) => place?.video ?? []));
    const shown = [...names].filter((name) => parts.mayList(request, name));
    const visible = await gate.visible(request, shown, names.size);
    const screen = (piece: Piece): Piece =>
      !piece.place?.video || visible.includes(piece.place.video)
        ? piece
        : { ...piece, place: undefined };
    response.json({ window: { ...window, evicted: evicted.map(screen), next: next?.map(screen) } });
  });

  router.get('/api/timeline/choices', async (request, response) => {
    const seconds = querySeconds(request);
    let file = await known(request);
    // A player can have the header, and seek, before the server has indexed it.
    if (file?.stored && !file.isSettled) [file] = (await titles.open(wantedBy(request))).renditions;
    if (!file?.isIndexed) return void response.json(null);
    const player = parts.viewings.playerOf(file, wantedBy(request).client);
    response.json(choicesOf(cache, file.video, seconds, player));
  });

  router.get('/api/timeline/poster', async (request, response) => {
    const options = { signal: signalOf(response) };
    await openDormant(parts, wantedBy(request), options);
    const { ladder, renditions } = await titles.open(wantedBy(request), options);
    const segmented = renditions[0].isPlaylist ? ladder : undefined;
    const file = segmented ? undefined : await titles.openIndexed(wantedBy(request), options);
    const { durationSeconds } = segmented ?? file!.video;
    const seconds = POSTER_SHARE * durationSeconds;
    const poster = segmented
      ? await parts.segmentPreviews.at(segmented, seconds, true)
      : await previewOf(packager, file!, seconds, true).catch((error: unknown) => {
          if (!hasCode(error, 'not-indexable', 'unsupported')) throw error;
        });
    response.set({
      'Cache-Control': 'private, max-age=300',
      'Seekcache-Duration': String(durationSeconds),
    });
    if (poster) response.type('video/mp4').send(poster.mp4);
    else response.status(204).end();
  });

  return router;
}
