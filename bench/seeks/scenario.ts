import type { Link } from '../../src/cache/link.js';
import type { SampleTable } from '../../src/frames/sample-table.js';

export interface Seek {
  readonly session: string;
  readonly video: string;
  readonly positionSeconds: number;
  readonly watchSeconds: number;
}

export interface Scenario {
  readonly link: Link;
  readonly cacheBytes: number;
  /** Holds the videos. */
  readonly folder: string;
  readonly indexes: ReadonlyMap<string, SampleTable>;
  readonly warmUp: readonly Seek[];
  /** Runs of consecutive seeks, spread over the second half. */
  readonly timed: readonly (readonly Seek[])[];
}

export const CONTESTANTS = {
  'nginx 256k': { cache: 'nginx', slice: '256k', player: 'plain' },
  'nginx 1m': { cache: 'nginx', slice: '1m', player: 'plain' },
  'nginx 256k, snapped': { cache: 'nginx', slice: '256k', player: 'snapped' },
  seekcache: { cache: 'seekcache', player: 'script' },
  'seekcache, no script': { cache: 'seekcache', player: 'plain' },
  'seekcache, hls.js': { cache: 'seekcache', player: 'hls' },
} as const;

export type ContestantName = keyof typeof CONTESTANTS;
export type Contestant = (typeof CONTESTANTS)[ContestantName];

const RUN_LENGTH = 6;

/** Opening a video is not a seek, so rows that do are left out of the timing. */
export function split(seeks: readonly Seek[], count: number): Pick<Scenario, 'warmUp' | 'timed'> {
  const half = seeks.length >> 1;
  const seen = new Set<string>();
  const later = seeks.filter((seek, i) => {
    const key = `${seek.session} ${seek.video}`;
    const isOpening = !seen.has(key) && seek.positionSeconds === 0;
    seen.add(key);
    return i >= half && !isOpening;
  });
  const runs = Math.ceil(Math.min(count, later.length) / RUN_LENGTH);
  const timed = Array.from({ length: runs }, (_, run) => {
    const first = Math.floor((run * later.length) / runs);
    return later.slice(first, first + RUN_LENGTH);
  });
  return { warmUp: seeks.slice(0, half), timed };
}
