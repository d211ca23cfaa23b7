// One contestant in one scenario: its own cache, its own link and its own browser pages.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Browser, Page } from 'playwright-core';
import { DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { SlowLink } from '../../src/demo/slow-link.js';
import { gopAt, gopSeconds } from '../../src/frames/sample-table.js';
import { startNginxCache, startNginxOrigin } from '../nginx.js';
import { freePort, scratchFolder, startSeekcache, statsOf, type Running } from '../processes.js';
import type { Contestant, Scenario, Seek } from './scenario.js';
import type { Player, Timing } from './timing.js';
import { playWarmUp, untilTrimmed } from './warm-up.js';

/** A stall that a start causes shows within a round trip and this much more. */
const PLAY_ON_SECONDS = 0.8;
/** About how long a seek keeps the processor busy. */
const SEEK_BURST_MS = 150;

let lastTurn: Promise<unknown> = Promise.resolve();

/** Lanes take turns at what is heavy, or one's new page would delay another's picture. */
function inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
  return (lastTurn = lastTurn.then(work)) as Promise<Result>;
}

export interface Lane {
  readonly contestant: Contestant;
  readonly scenario: Scenario;
  readonly url: string;
  readonly link: SlowLink;
  close(): Promise<void>;
}

/** The cache is warmed from a fast origin, and then the slow link takes over that origin's port. */
export async function openLane(contestant: Contestant, scenario: Scenario): Promise<Lane> {
  const { cacheBytes } = scenario;
  const port = await freePort();
  const near = await startNginxOrigin(scenario.folder, port);
  const folder = scratchFolder();
  let cache: Running;
  if (contestant.cache === 'nginx') {
    cache = await startNginxCache({
      origin: near.url,
      cacheBytes,
      slice: contestant.slice,
      folder,
    });
    await playWarmUp(cache.url, scenario, false);
    await untilTrimmed(join(folder, 'cache'), cacheBytes);
  } else {
    cache = await startSeekcache({
      origin: near.url,
      data: folder,
      'cache-size': cacheBytes,
      'round-trip': scenario.link.roundTripMs,
      'origin-rate': 8 * scenario.link.bytesPerSecond,
      'warm-rate': '10Gbit',
    });
    await playWarmUp(cache.url, scenario, contestant.player !== 'plain');
    for (let before = -1, now; (now = (await statsOf(cache)).prefetchBytes!) > before; before = now)
      await sleep(2500);
  }
  await near.stop();
  const far = await startNginxOrigin(scenario.folder);
  const link = new SlowLink(Number(new URL(far.url).port), scenario.link);
  await link.listen(port);
  const close = async (): Promise<void> => {
    await Promise.all([cache.stop(), link.close(), far.stop()]);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  return { contestant, scenario, url: cache.url, link, close };
}

/** Each viewer gets a page with an empty browser cache, and opens the video before the clock runs. */
export async function timeLane(lane: Lane, browser: Browser, pageUrl: string): Promise<Timing[]> {
  const timings: Timing[] = [];
  for (const run of lane.scenario.timed) {
    let page: Page | undefined;
    for (const [i, seek] of run.entries()) {
      const previous = run[i - 1];
      if (!page || previous?.session !== seek.session || previous.video !== seek.video) {
        await closePage(page);
        page = await openVideo(lane, browser, pageUrl, seek);
      }
      timings.push(await timeSeek(lane, page, seek));
    }
    await closePage(page);
  }
  return timings;
}

async function closePage(page: Page | undefined): Promise<void> {
  if (page) await inTurn(() => page.context().close());
}

declare const player: Player;

async function openVideo(lane: Lane, browser: Browser, pageUrl: string, seek: Seek): Promise<Page> {
  const page = await inTurn(async () => {
    const viewport = { width: 200, height: 120 };
    const opened = await browser.newPage({ userAgent: `viewer ${seek.session}`, viewport });
    await opened.goto(pageUrl);
    return opened;
  });
  const kind = lane.contestant.player;
  const path = kind === 'hls' ? `/hls/${seek.video}/index.m3u8` : `/media/${seek.video}`;
  const script = kind === 'hls' || kind === 'script' ? `${lane.url}/seekcache.js` : undefined;
  await page.evaluate(([url, script]) => player.open(url, script), [
    lane.url + path,
    script,
  ] as const);
  await sleep(500);
  return page;
}

async function timeSeek(lane: Lane, page: Page, seek: Seek): Promise<Timing> {
  const index = lane.scenario.indexes.get(seek.video)!;
  const playSeconds = lane.scenario.link.roundTripMs / 1000 + PLAY_ON_SECONDS;
  const wanted = Math.min(seek.positionSeconds, index.durationSeconds - playSeconds - 2);
  const keyframe = Math.min(wanted, gopSeconds(index, gopAt(index, wanted)) + 0.001);
  const snapped = Math.max(keyframe, wanted - DEFAULT_SETTINGS.maxEarlySeconds);
  const go = lane.contestant.player === 'snapped' ? snapped : wanted;
  const { timing } = await inTurn(async () => {
    const values = [go, wanted, playSeconds] as const;
    const started = page.evaluate((given) => player.time(...given), values);
    await Promise.race([started, sleep(SEEK_BURST_MS)]);
    return { timing: started };
  });
  return timing;
}
