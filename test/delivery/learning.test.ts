// What the policy knows, through restarts, renewals, tiers and several origins.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Cache, DEFAULT_SETTINGS } from '../../src/cache/cache.js';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { parsePolicy } from '../../src/policies/registry.js';
import { inTier } from '../../src/http/tiers.js';
import { makeClip } from '../support/clips.js';
import { film, newCore, sourceOf } from '../support/core.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));
const FAR = { roundTrip: 300, originRate: '8Mbit' };
const HOT_SPOTS = [101, 333, 480];

function taught(link = TYPICAL_LINK) {
  const core = newCore('seek-cost', { capacityBytes: 2e6 });
  const video = core.add(film(600), link);
  for (const seconds of HOT_SPOTS) core.seek(video, seconds, 20);
  return { core, video };
}

test('a policy that is given what another has learnt caches the same hot spots, with no history', () => {
  const { core, video } = taught();
  const next = newCore('seek-cost', { capacityBytes: 2e6 });
  next.cache.restore(structuredClone(core.cache.learnt()));
  const learnt = structuredClone(core.cache.learnt(video));
  const same = next.cache.add(sourceOf(film(600)), [], [], false, learnt);
  expect(next.cache.learnt()).toEqual(core.cache.learnt());
  expect((next.cache.learnt(same) as any).heat).toEqual((learnt as any).heat);
  next.warm();
  const areCached = [...HOT_SPOTS, 200].map((at) => next.cache.decideSeek(same, at).isCached);
  expect(areCached).toEqual([true, true, true, false]);
});

test('when the link slows, the same hot spots get longer prefixes', () => {
  const link = { roundTripMs: 50, bytesPerSecond: 1e6 };
  const { core, video } = taught(link);
  const stallsMs = () => HOT_SPOTS.map((seconds) => core.cache.decideSeek(video, seconds).stallMs);
  core.warm();
  link.roundTripMs = 1000;
  expect(Math.max(...stallsMs())).toBeGreaterThan(0);
  core.cache.update();
  core.warm();
  expect(stallsMs()).toEqual([0, 0, 0]);
});

/** In seeks: the weight of one doubles with each half-life. */
function seeksLearnt({ service }: Awaited<ReturnType<typeof startCache>>) {
  const { heat, weight } = service.cache.learnt(service.files.get('a.mp4')!.video) as any;
  return Math.round(heat.totals.seeks / weight);
}

test('each seek counts once, through a renewal and a restart', async () => {
  const origin = await startOrigin({ 'a.mp4': clip });
  const given = { origin: origin.url, data: tempDir(), ...FAR };
  const cache = await startCache(given);
  for (const seconds of [5, 15, 25]) await cache.seek('a.mp4', seconds);
  const { files } = cache.service;
  files.renew(files.get('a.mp4')!);
  expect(seeksLearnt(cache)).toBe(3);
  expect((await cache.stats()).viewings).toBe(3);
  await cache.close();
  expect(seeksLearnt(await startCache(given))).toBe(3);
});

test('an edge prefetches for the next skip, as any other cache does', () => {
  const wantedAfterSkips = (tier: 'edge' | undefined) => {
    const cache = new Cache({
      settings: { ...DEFAULT_SETTINGS, capacityBytes: 1e7 },
      policy: inTier(tier, parsePolicy('seek-cost')),
      nowMs: () => 0,
      random: () => 0.5,
    });
    const video = cache.add(sourceOf(film(600)));
    for (const seconds of [10, 40, 70]) cache.stop(cache.start(video, 's', seconds, seconds), 0);
    return cache.wantedNext(cache.start(video, 's', 100, 100)).map(({ range }) => range);
  };
  expect(wantedAfterSkips('edge')).not.toEqual([]);
  expect(wantedAfterSkips('edge')).toEqual(wantedAfterSkips(undefined));
});

test('prefetch from one origin goes on while a viewer waits for another', async () => {
  const [busy, idle] = [await startOrigin({ 'a.mp4': clip }), await startOrigin({ 'a.mp4': clip })];
  const origins = { busy: busy.url, idle: idle.url };
  const cache = await startCache({ origins, ...FAR, warmRate: '80Mbit' });
  await cache.read('busy/a.mp4', 0, 10);
  const release = busy.hold();
  const waiting = cache.read('busy/a.mp4', 3_000_000, 3_500_000);
  await cache.seek('idle/a.mp4', 20);
  const { present } = cache.service.files.get('idle/a.mp4')!;
  await expect.poll(() => present.totalBytes, { timeout: 10_000 }).toBeGreaterThan(1_500_000);
  release();
  expect((await waiting).equals(clip.subarray(3_000_000, 3_500_000))).toBe(true);
});
