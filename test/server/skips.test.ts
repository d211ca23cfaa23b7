import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import { LinkGate } from '../../src/cache/link-gate.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';

const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));

test("a skipping viewer's next prefix is fetched beside its own read, and gives way to others", async () => {
  const origin = await startOrigin({ 'a.mp4': clip });
  const far = { roundTrip: 300, originRate: '8Mbit', warmRate: '8Mbit' };
  const cache = await startCache({ origin: origin.url, ...far });
  const { service } = cache;
  // Leaves the guess as the only prefetch.
  service.cache.wanted = () => [];
  const file = await service.titles.openIndexed('a.mp4');
  const { video, gopStarts } = file.video.index();
  const keyframeByte = (second: number) => video.offsets[gopStarts[second]!]!;
  const guessAt = (second: number) =>
    [...file.fills].find(
      ({ isBackground, start, end }) =>
        isBackground && start <= keyframeByte(second) && keyframeByte(second) < end,
    );
  const client = { address: '', agent: '' };
  const skipTo = async (second: number) => {
    const decision = service.seeks.seek(service.titles.of(file), second + 0.1, client);
    await setImmediate();
    return decision;
  };
  const quiet = () => expect.poll(() => service.fills.runningCount).toBe(0);

  await skipTo(8);
  await quiet();
  await skipTo(16);
  await expect.poll(() => service.cache.decideSeek(file.video, 24.1).isCached).toBe(true);

  await quiet();
  const release = origin.hold();
  expect((await skipTo(24)).isCached).toBe(true);
  await expect.poll(() => guessAt(32)).toBeDefined();
  const guess = guessAt(32)!;
  const start = keyframeByte(24);
  const watch = service.viewings.watch(file, client, start);
  const range = { start, end: keyframeByte(28) };
  const own = service.readers.read(file, range, { watch });
  await own.next();
  expect([service.fills.loadOn(file.video.link).isBusy(), guess.isOver]).toEqual([true, false]);
  const other = cache.read('a.mp4', keyframeByte(37), keyframeByte(38));
  await expect.poll(() => guess.isCancelled).toBe(true);
  release();
  await Promise.all([other, own.return(undefined)]);
});

test('a link on which someone always waits is used while it is mostly empty', () => {
  const traffic = { link: TYPICAL_LINK, receivedBytes: 0, isBusy: () => true };
  let nowMs = 0;
  const gate = new LinkGate(traffic);
  const stateAfter = (seconds: number, share: number) => {
    nowMs += 1000 * seconds;
    traffic.receivedBytes += seconds * share * TYPICAL_LINK.bytesPerSecond;
    return gate.stateAt(nowMs);
  };
  expect([stateAfter(0, 0), stateAfter(9, 0.1)]).toEqual(['taken', 'taken']);
  expect([stateAfter(1, 0.1), stateAfter(5, 0.1)]).toEqual(['roomy', 'roomy']);
  expect([stateAfter(3, 0.9), stateAfter(2, 0.1)]).toEqual(['taken', 'taken']);
  // An origin that sends nothing at all is not one with room.
  expect(stateAfter(10, 0)).toBe('taken');
});
