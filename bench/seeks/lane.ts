// One contestant in one scenario: its own cache, its own link and its own player.
import { cpSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { SlowLink } from '../../src/demo/slow-link.js';
import { gopAt, gopSeconds } from '../../src/frames/sample-table.js';
import type { Seek } from '../../src/replay/workload/workload.js';
import { removeNginx, startNginxCache, startNginxOrigin } from '../nginx.js';
import type { Playback, Player, Timing } from '../players/player.js';
import { scratchFolder, startSeekcache, statsOf, type Running } from '../processes.js';
import { viewerOf, type Contestant, type Scenario } from './scenario.js';
import { NGINX_SLICE, type Warmed } from './warm-up.js';

export interface LaneResult {
  /** By run. */
  readonly timings: readonly (readonly Timing[])[];
  /** Over the slow link, openings and prefetch included. */
  readonly originBytes: number;
  /** What `warm` had fetched before. */
  readonly warmBytes?: number | undefined;
  /** seekcache's own counts. */
  readonly stats?: Record<string, unknown> | undefined;
}

/** About how long a seek keeps the processor busy. */
const SEEK_BURST_MS = 150;
/** The video plays for this long before its first seek. */
const OPENING_MS = 500;

let lastTurn: Promise<unknown> = Promise.resolve();

/** Lanes take turns at the start of what is heavy, or one's work would delay another's picture. */
function inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
  const started = lastTurn.then(() => ({ result: work() }));
  lastTurn = started.then(({ result }) => Promise.race([result, sleep(SEEK_BURST_MS)]));
  return started.then(({ result }) => result);
}

/** A cache starts anew on a copy of its warmed folder. seekcache is given its origin and size, no more. */
export async function runLane(
  contestant: Contestant,
  scenario: Scenario,
  warmed: Warmed | undefined,
  player: Player,
): Promise<LaneResult> {
  const { cacheBytes } = scenario;
  const far = await startNginxOrigin(scenario.folder);
  const link = new SlowLink(Number(new URL(far.url).port), scenario.link);
  const folder = scratchFolder();
  let cache: Running | undefined;
  try {
    const origin = await link.listen(warmed?.originPort);
    if (warmed) cpSync(warmed.folder, folder, { recursive: true });
    if (contestant.cache === 'nginx')
      cache = await startNginxCache({ origin, cacheBytes, slice: NGINX_SLICE, folder });
    if (contestant.cache === 'seekcache')
      cache = await startSeekcache({ origin, data: folder, 'cache-size': cacheBytes });
    const open = ({ video: { name } }: Seek): Promise<Playback> => {
      if (!cache) return player.open(`${contestant.cache === 'local' ? far.url : origin}/${name}`);
      const { seeks } = contestant;
      const path = seeks === 'hls' ? `hls/${name}/index.m3u8` : `media/${name}`;
      const hasScript = seeks !== 'plain' && seeks !== 'snapped';
      return player.open(
        `${cache.url}/${path}`,
        hasScript ? `${cache.url}/seekcache.js` : undefined,
        seeks === 'stream',
      );
    };
    const timings = [];
    for (const run of scenario.timed) {
      timings.push(await timeRun(run, contestant, open));
      const waits = timings
        .at(-1)!
        .map(
          ({ waitMs, stallMs, lowSeconds }) =>
            `${waitMs | 0}+${stallMs | 0}${lowSeconds ? `/${lowSeconds.toFixed(1)}s` : ''}`,
        );
      console.error(`${contestant.cache}, ${contestant.seeks}: ${waits.join(' ')}`);
    }
    const stats = contestant.cache === 'seekcache' ? await statsOf(cache!) : undefined;
    return { timings, originBytes: link.carriedBytes, warmBytes: warmed?.warmBytes, stats };
  } finally {
    await cache?.stop();
    await Promise.all([link.close(), removeNginx(far)]);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** Each viewer has a player with an empty cache, and opens the video before the clock runs. */
async function timeRun(
  run: readonly Seek[],
  contestant: Contestant,
  open: (seek: Seek) => Promise<Playback>,
): Promise<Timing[]> {
  const timings: Timing[] = [];
  let playback: Playback | undefined;
  for (const [i, seek] of run.entries()) {
    if (!playback || viewerOf(seek) !== viewerOf(run[i - 1]!)) {
      await playback?.close();
      playback = await inTurn(() => open(seek));
      await sleep(OPENING_MS);
    }
    const { positionSeconds: wanted, watchSeconds, video } = seek;
    const keyframe = Math.min(wanted, gopSeconds(video.index, gopAt(video.index, wanted)) + 0.001);
    const snapped = Math.max(keyframe, wanted - DEFAULT_SETTINGS.maxEarlySeconds);
    const go = contestant.seeks === 'snapped' ? snapped : wanted;
    timings.push(await inTurn(() => playback!.time(go, wanted, watchSeconds)));
  }
  await playback?.close();
  return timings;
}
