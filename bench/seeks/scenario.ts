// What is timed: a workload as films, split into a warm-up and runs of seeks.
import { linkSync } from 'node:fs';
import { join } from 'node:path';
import { TYPICAL_LINK, type Link } from '../../src/cache/link.js';
import { copyOf, libraryBytes } from '../../src/replay/workload/workload.js';
import type { LibraryVideo, Seek, Workload } from '../../src/replay/workload/workload.js';
import { groupBy } from '../../src/stats/group-by.js';
import { indexOfFilm, makeFilm } from '../film.js';
import { scratchFolder } from '../processes.js';
import { workloadName, workloadOf } from '../workloads.js';

export interface Setup {
  readonly workload: string;
  readonly cacheShare: number;
  readonly roundTripMs: number;
  readonly gopSeconds: number;
  readonly seeks: number;
  readonly container?: 'mp4' | 'mkv';
  /** Only this many of the workload's videos, those with most seeks. */
  readonly videos?: number | undefined;
  /** Times whole sessions, in which each seek plays as long as its viewer watched, up to this. */
  readonly sessionSeconds?: number | undefined;
  /** The caches have seen only this much viewing, and `warm` is not run. */
  readonly viewedMinutes?: number | undefined;
}

export interface Scenario {
  readonly name: string;
  readonly link: Link;
  readonly cacheBytes: number;
  /** Holds the videos. */
  readonly folder: string;
  readonly videos: readonly LibraryVideo[];
  readonly warmUp: readonly Seek[];
  /** Whether `warm` is run for the stream player. */
  readonly isWarmed: boolean;
  /** Runs of consecutive seeks, spread over the second half. Each is played for its `watchSeconds`. */
  readonly timed: readonly (readonly Seek[])[];
}

export const CONTESTANTS = {
  'no cache': { cache: 'none', seeks: 'plain' },
  nginx: { cache: 'nginx', seeks: 'plain' },
  'nginx, snapped': { cache: 'nginx', seeks: 'snapped' },
  seekcache: { cache: 'seekcache', seeks: 'script' },
  'seekcache, stream': { cache: 'seekcache', seeks: 'stream' },
  'seekcache, no script': { cache: 'seekcache', seeks: 'plain' },
  'seekcache, hls.js': { cache: 'seekcache', seeks: 'hls' },
  /** No link at all: the player's own time, which no cache can get below. */
  'local file': { cache: 'local', seeks: 'plain' },
} as const;

export type ContestantName = keyof typeof CONTESTANTS;
export type Contestant = (typeof CONTESTANTS)[ContestantName];

const RUN_LENGTH = 6;
const SESSION_RUN_LENGTH = 12;
/** Longer viewings would only flush an LRU cache, so cutting them short favours nginx. */
const LONGEST_WARM_UP_SECONDS = 10;
/** A stall that a start causes shows within a round trip and this much more. */
const PLAY_ON_SECONDS = 1.2;

/** Each of the workload's videos becomes a film of its length. */
export async function scenarioOf(setup: Setup): Promise<Scenario> {
  const {
    cacheShare,
    roundTripMs,
    gopSeconds,
    container = 'mp4',
    sessionSeconds,
    viewedMinutes,
  } = setup;
  const workload = busiestOf(workloadOf(setup.workload), setup.videos);
  const folder = scratchFolder();
  const films = new Map<LibraryVideo, LibraryVideo>();
  for (const video of workload.videos) {
    const film = await makeFilm(Math.round(video.index.durationSeconds), gopSeconds, container);
    const name = `${films.size}.${container}`;
    linkSync(film, join(folder, name));
    films.set(video, { name, index: await indexOfFilm(film) });
  }
  const videos = [...films.values()];
  const seeks = workload.seeks.map((seek) => ({ ...copyOf(seek), video: films.get(seek.video)! }));
  const half = seeks.slice(0, seeks.length >> 1);
  const warmUp =
    viewedMinutes === undefined
      ? half.map((seek) => ({
          ...seek,
          watchSeconds: Math.min(seek.watchSeconds, LONGEST_WARM_UP_SECONDS),
        }))
      : firstOf(half, 60 * viewedMinutes);
  const later = seeks.slice(half.length).map((seek) => {
    const watchSeconds = sessionSeconds
      ? Math.min(seek.watchSeconds, sessionSeconds)
      : roundTripMs / 1000 + PLAY_ON_SECONDS;
    const latest = seek.video.index.durationSeconds - watchSeconds - 2;
    return { ...seek, watchSeconds, positionSeconds: Math.min(seek.positionSeconds, latest) };
  });
  const name = [
    `${workloadName(setup.workload)}, ${100 * cacheShare}%, ${roundTripMs} ms, ${gopSeconds} s GOPs`,
    container === 'mkv' && 'MKV',
    setup.videos && `${videos.length} videos`,
    viewedMinutes !== undefined && `after ${viewedMinutes} min`,
  ];
  return {
    name: name.filter(Boolean).join(', '),
    isWarmed: viewedMinutes === undefined,
    link: { ...TYPICAL_LINK, roundTripMs },
    cacheBytes: Math.round(cacheShare * libraryBytes({ videos })),
    ...{ folder, videos, warmUp },
    timed: runsOf(later, setup.seeks, sessionSeconds ? SESSION_RUN_LENGTH : RUN_LENGTH),
  };
}

function busiestOf({ videos, seeks }: Workload, count = Infinity): Workload {
  const byVideo = groupBy(seeks, ({ video }) => video.name);
  const countOf = ({ name }: LibraryVideo): number => byVideo.get(name)?.length ?? 0;
  const busiest = videos.toSorted((a, b) => countOf(b) - countOf(a)).slice(0, count);
  return {
    videos: videos.filter((video) => busiest.includes(video)),
    seeks: seeks.filter(({ video }) => busiest.includes(video)),
  };
}

/** The first seeks, until this much has been watched in all. */
function firstOf(seeks: readonly Seek[], leftSeconds: number): Seek[] {
  return seeks.flatMap((seek) => {
    const watchSeconds = Math.min(seek.watchSeconds, leftSeconds);
    leftSeconds -= watchSeconds;
    return watchSeconds > 0 ? { ...seek, watchSeconds } : [];
  });
}

export function viewerOf({ session, video }: Seek): string {
  return `${session} ${video.name}`;
}

/** Opening a video is not a seek, so rows that do are left out. */
function runsOf(seeks: readonly Seek[], count: number, length: number): Seek[][] {
  const rows = [...groupBy(seeks, viewerOf).values()].flatMap((own) =>
    own.slice(own[0]!.positionSeconds === 0 ? 1 : 0),
  );
  const runs = Math.ceil(Math.min(count, rows.length) / length);
  return Array.from({ length: runs }, (_, run) => {
    const first = Math.floor((run * rows.length) / runs);
    return rows.slice(first, first + length);
  });
}
