import { expect, test } from 'vitest';
import { DailyBudget } from '../../src/cache/daily-budget.js';
import { playerOf, PLAYERS, type PlayerProfile } from '../../src/cache/players.js';
import { parsePolicy } from '../../src/policies/registry.js';
import { SERVER_MODEL } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import { film, newCore } from '../support/core.js';

test.each([
  ['Mozilla/5.0 (X11; Linux x86_64; rv:153.0) Gecko/20100101 Firefox/153.0', 'firefox'],
  [
    'Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko) Chrome/156.0 Safari/537.36 Edg/156',
    'chromium',
  ],
  ['Mozilla/5.0 (iPhone) AppleWebKit/605.1.15 FxiOS/140.0 Safari/605.1.15', 'webkit'],
  ['AppleCoreMedia/1.0.0.21E236 (iPhone; U; CPU OS 17_4 like Mac OS X)', 'webkit'],
  ['Lavf/59.27.100', 'mpv'],
  ['VLC/3.0.24 LibVLC/3.0.24', 'vlc'],
  ['App/2 (Linux;Android 14) AndroidXMedia3/1.6.1', 'exoplayer'],
  ['', 'chromium'],
])('"%s" has the profile of %s', (agent, name) => {
  expect(playerOf(agent).name).toBe(name);
});

function siteWith(players: PlayerProfile[], learnt?: object) {
  const core = newCore('seek-cost', { capacityBytes: 12e6 });
  core.cache.restore(learnt);
  const video = core.add(film(600));
  const spots = Array.from({ length: 60 }, (_, i) => 10 * i + 4);
  for (const [i, at] of spots.entries()) {
    const player = players[i % players.length];
    if (player) core.cache.start(video, `${i}`, at, at, undefined, player);
  }
  core.warm();
  const smoothIn = (player: PlayerProfile) =>
    spots
      .map((at) => core.cache.decideSeek(video, at, player))
      .filter(({ isCached, stallMs }) => isCached && stallMs === 0).length;
  return { smoothIn, learnt: core.cache.learnt() };
}

test('prefixes grow for Firefox where it is common, and only there', () => {
  const { chromium, firefox } = PLAYERS;
  const rare = siteWith([firefox, ...Array(9).fill(chromium)]);
  const common = siteWith([firefox, chromium]);
  expect(rare.smoothIn(firefox)).toBeLessThan(5);
  expect(common.smoothIn(firefox)).toBeGreaterThan(20);
  expect(rare.smoothIn(chromium)).toBeGreaterThan(common.smoothIn(chromium));
  expect(siteWith([], common.learnt).smoothIn(firefox)).toBeGreaterThan(10);
});

test('no 24 hours see more than the daily budget', () => {
  const hour = 3_600_000;
  const budget = new DailyBudget(100);
  budget.spend(0.9 * hour, 70);
  budget.spend(10 * hour, 30);
  expect([24.8, 25, 35].map((hours) => budget.leftBytes(hours * hour))).toEqual([0, 70, 100]);
});

test('pacing saves traffic on short viewings, and causes no stall', () => {
  const video = { name: 'a', index: film(3600) };
  const seeks = Array.from({ length: 20 }, (_, i) => {
    const row = { timeSeconds: 60 * i, positionSeconds: 170 * i + 11, watchSeconds: i ? 3 : 50 };
    return { ...row, session: 'a', video };
  });
  const [paced, free] = [2, 0].map((pace) => {
    const model = { ...SERVER_MODEL, pace, prefetchBytesPerSecond: 0 };
    const run = { workload: { videos: [video], seeks }, model, capacityBytes: 5e6, seed: 1 };
    return simulate({ ...run, policy: parsePolicy('lru') });
  });
  expect(paced!.originBytes).toBeLessThan(0.8 * free!.originBytes!);
  expect(paced!.meanStallMs).toBe(0);
  expect(paced!.meanWaitMs).toBeLessThanOrEqual(free!.meanWaitMs + 1);
});
