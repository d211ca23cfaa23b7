// One contestant: its own cache, its own link and its own pages.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Browser } from 'playwright-core';
import { Client } from 'undici';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { SlowLink } from '../../src/demo/slow-link.js';
import { startNginxCache } from '../nginx.js';
import { freePort, startSeekcache, statsOf, type Running } from '../processes.js';
import { RENDITIONS, type Film } from './film.js';
import { lowUntil } from './servers.js';
import type { Opening, Player, Timing } from './timing.js';

export const CONTESTANTS = {
  'no cache': { cache: 'none', isScripted: false },
  nginx: { cache: 'nginx', isScripted: false },
  'seekcache, no script': { cache: 'seekcache', isScripted: false },
  'nginx, low start': { cache: 'nginx', isScripted: true },
  seekcache: { cache: 'seekcache', isScripted: true },
} as const;
export type ContestantName = keyof typeof CONTESTANTS;

export interface Seek {
  readonly session: string;
  readonly title: number;
  readonly positionSeconds: number;
  readonly watchSeconds: number;
}

export interface Scenario {
  readonly film: Film;
  readonly durations: readonly number[];
  readonly cacheBytes: number;
  readonly library: Opening['library'];
  readonly pointingMs: number;
  /** Between the viewer and the cache. */
  readonly viewerRoundTripMs: number;
  /** What the caches hold: what the workload has left, the targets of the timed seeks, or nothing. */
  readonly warmth: 'workload' | 'targets' | 'none';
  readonly warmUp: readonly Seek[];
  /** Runs of seeks that follow each other in one title. */
  readonly timed: readonly (readonly Seek[])[];
  readonly originPort: number;
  readonly siteUrl: string;
}

export interface Lane {
  readonly name: ContestantName;
  /** Where the titles are. */
  readonly url: string;
  readonly link: SlowLink;
  close(): Promise<void>;
}

const TOP = RENDITIONS.length - 1;
/** Longer viewings would only flush nginx's cache, so cutting them short favours it. */
const LONGEST_WATCH_SECONDS = 30;
/** No seek is timed this near the end. */
const END_SECONDS = 20;
const READ_AHEAD_SECONDS = 4;
/** The latest viewings are played in full, until they have read this many caches' worth. */
const TURNOVERS = 1.5;

/** A cache that `folder` holds already is used as it is. Otherwise it is warmed over a fast link. */
export async function openLane(
  name: ContestantName,
  scenario: Scenario,
  folder: string,
): Promise<Lane> {
  const { cache: kind } = CONTESTANTS[name];
  const { cacheBytes, originPort } = scenario;
  const portFile = join(folder, 'origin-port');
  const isWarm = existsSync(portFile);
  const port = isWarm ? Number(readFileSync(portFile, 'utf8')) : await freePort();
  const link = new SlowLink(originPort, { roundTripMs: 0, bytesPerSecond: Infinity });
  const origin = await link.listen(port);
  mkdirSync(folder, { recursive: true });
  const start = (more = {}): Promise<Running> | undefined => {
    if (kind === 'nginx') return startNginxCache({ origin, cacheBytes, folder });
    const flags = { origin, data: join(folder, 'data'), 'cache-size': cacheBytes, ...more };
    return kind === 'seekcache' ? startSeekcache(flags) : undefined;
  };
  const known = {
    'round-trip': TYPICAL_LINK.roundTripMs,
    'origin-rate': 8 * TYPICAL_LINK.bytesPerSecond,
  };
  if (!isWarm && kind !== 'none' && scenario.warmth !== 'none') {
    const isTargets = scenario.warmth === 'targets';
    const rate = isTargets ? 0 : '10Gbit';
    const warming = (await start({ ...known, 'warm-rate': rate, 'seek-limit': 100_000 }))!;
    await (isTargets ? warmTargets(warming, scenario) : warm(name, warming, scenario));
    // nginx trims its cache some seconds after it has outgrown it.
    await (kind === 'nginx' ? sleep(12_000) : untilIdle(warming, 'prefetchBytes'));
    await warming.stop();
    writeFileSync(portFile, String(port));
  }
  link.link = TYPICAL_LINK;
  link.carriedBytes = 0;
  const cache = await start();
  const home = cache?.url ?? origin;
  const { viewerRoundTripMs: roundTripMs } = scenario;
  const lastMile = roundTripMs
    ? new SlowLink(Number(new URL(home).port), { roundTripMs, bytesPerSecond: Infinity })
    : undefined;
  const url = ((await lastMile?.listen()) ?? home) + (cache ? '/media' : '');
  const close = async (): Promise<void> =>
    void (await Promise.all([lastMile?.close(), cache?.stop(), link.close()]));
  return { name, url, link, close };
}

async function untilIdle(cache: Running, count: string): Promise<void> {
  for (let before = -1, now; (now = (await statsOf(cache))[count]!) > before; before = now)
    await sleep(3000);
}

/** Reads the first seconds of every timed seek in every rendition, whichever the player is on. */
async function warmTargets(cache: Running, { film, timed, durations }: Scenario): Promise<void> {
  for (const { title, positionSeconds } of timed.flat()) {
    const first = film.countOf(Math.min(positionSeconds, durations[title]! - END_SECONDS));
    const names = [0, 1, 2].flatMap((later) =>
      RENDITIONS.flatMap((_, r) => film.namesOf(r, first + later)),
    );
    for (const name of [...film.openingNames, ...names])
      await (await fetch(`${cache.url}/media/${title}/${name}`)).arrayBuffer();
  }
}

/** Viewers of the top rendition. Of the earlier ones, which nginx would have forgotten, only the seeks are made. */
async function warm(name: ContestantName, cache: Running, scenario: Scenario): Promise<void> {
  const { cache: kind, isScripted } = CONTESTANTS[name];
  const { film, durations, warmUp, cacheBytes } = scenario;
  const { segmentSeconds } = film.packaging;
  const { bandwidth } = RENDITIONS[TOP]!;
  const numbersOf = ({ title, positionSeconds, watchSeconds }: Seek): number[] => {
    const until =
      positionSeconds + Math.min(watchSeconds, LONGEST_WATCH_SECONDS) + READ_AHEAD_SECONDS;
    const [first, last] = [positionSeconds, until].map((at) => film.countOf(at)) as [
      number,
      number,
    ];
    const end = Math.min(last + 1, film.countOf(durations[title]!));
    return Array.from({ length: Math.max(0, end - first) }, (_, i) => first + i);
  };
  const read = new Set<string>();
  let firstInFull = warmUp.length;
  while (firstInFull > 0 && read.size * film.bytesOf(TOP, 0) < TURNOVERS * cacheBytes) {
    const seek = warmUp[--firstInFull]!;
    for (const number of numbersOf(seek)) read.add(`${seek.title} ${number}`);
  }

  const client = new Client(cache.url);
  const opened = new Set<string>();
  for (const [i, seek] of warmUp.entries()) {
    const { session, title, positionSeconds: seconds } = seek;
    const isInFull = i >= firstInFull;
    if (!isInFull && kind === 'nginx') continue;
    const ask = async (path: string, range?: string): Promise<string> => {
      const headers = { 'user-agent': `viewer ${session}`, range };
      const { statusCode, body } = await client.request({ method: 'GET', path, headers });
      if (statusCode >= 300) throw new Error(`${path} gave ${statusCode}.`);
      if (path.startsWith('/api/')) return body.text();
      for await (const chunk of body) void chunk;
      return '';
    };
    const get = (file: string, range?: string): Promise<string> =>
      ask(`/media/${title}/${file}`, range);
    if (!opened.has(`${session} ${title}`)) {
      for (const file of film.openingNames) await get(file);
      if (seconds === 0) await get(film.nameOf(0, 0));
    }
    opened.add(`${session} ${title}`);
    let until = isScripted && seconds > 0 ? lowUntil(film, seconds, bandwidth) : 0;
    if (until && kind === 'seekcache') {
      const query = `video=${title}/${film.entry}&t=${seconds}&bandwidth=${bandwidth}&buffered=1`;
      until =
        (JSON.parse(await ask(`/api/seek?${query}`)) as Record<string, number>).renditionUntil ?? 0;
      if (!isInFull) continue;
    }
    for (const number of numbersOf(seek).slice(0, isInFull ? undefined : 1))
      for (const file of film.namesOf(number * segmentSeconds < until ? 0 : TOP, number))
        await get(file, isInFull ? undefined : 'bytes=0-0');
  }
  await client.close();
}

declare const player: Player;

/** Each run of seeks gets a page with an empty browser cache, which first climbs to its rendition. */
export async function timeLane(
  lane: Lane,
  scenario: Scenario,
  browser: Browser,
  onTiming: (timing: Timing) => void,
  signal: AbortSignal,
): Promise<void> {
  const { cache, isScripted } = CONTESTANTS[lane.name];
  const { library, siteUrl, durations, film, pointingMs } = scenario;
  for (const [i, run] of scenario.timed.entries()) {
    if (signal.aborted) return;
    const { title } = run[0]!;
    const page = await browser.newPage({
      userAgent: `timed ${i}`,
      viewport: { width: 200, height: 120 },
    });
    await page.goto(`${siteUrl}/player.html`);
    const url = `${lane.url}/${title}/${film.entry}`;
    const home = cache === 'seekcache' ? new URL(url).origin : siteUrl;
    const script = { url: `${home}/seekcache.js`, src: `${home}/media/${title}/${film.entry}` };
    const opening = {
      url,
      library,
      pointingMs,
      topHeight: RENDITIONS[TOP]!.height,
      script: isScripted ? script : undefined,
    };
    await page.evaluate((given) => player.open(given), opening);
    for (const { positionSeconds } of run) {
      if (signal.aborted) break;
      const seconds = Math.min(positionSeconds, durations[title]! - END_SECONDS);
      onTiming(await page.evaluate((given) => player.time(given), seconds));
    }
    await page.context().close();
  }
}
