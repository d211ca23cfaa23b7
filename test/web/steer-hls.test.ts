import { EventEmitter } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { steerHls } from '../../src/web/lib/steer-hls.js';

function setUp() {
  const levels = [180, 540].map((height) => ({
    height,
    bitrate: 1000 * height,
    details: { fragments: [0, 4, 8].map((start) => ({ start, duration: 4 })) },
  }));
  const hls = Object.assign(new EventEmitter(), {
    ...{ levels, currentLevel: 1, autoLevelEnabled: true, minAutoLevel: 0 },
    ...{ autoLevelCapping: -1, nextAutoLevel: 1, stopLoad: vi.fn(), startLoad: vi.fn() },
  });
  const steering = steerHls(hls as never);
  onTestFinished(() => steering.detach());
  const tell = (event: string, level: number, start: number, more = {}) =>
    hls.emit(event, event, { frag: { type: 'main', level, start, duration: 4, ...more } });
  const startLow = () =>
    steering.steer({ start: 4.5, low: { height: 180, bandwidth: 180_000, until: 8 } });
  return { hls, tell, startLow, own: levels[1]!.details.fragments };
}

test.each([
  [0, 1],
  [300, 1],
  [990, 0],
])(
  'a low start in a segment of which %i of 1000 bytes have come drops it %i times',
  async (loaded, n) => {
    const { hls, tell, startLow } = setUp();
    tell('hlsFragLoading', 1, 4, { stats: { loaded, total: loaded && 1000 } });
    startLow();
    await Promise.resolve();
    expect(hls.stopLoad).toHaveBeenCalledTimes(n);
    expect(hls.startLoad.mock.calls).toEqual(Array(n).fill([4.5]));
  },
);

test('after a low start, the buffer ends past the own level’s segment until the next is picked', () => {
  const { hls, tell, startLow, own } = setUp();
  startLow();
  tell('hlsFragLoaded', 0, 4);
  expect(hls.nextAutoLevel).toBe(1);
  const endOfSound = 7.9;
  expect(own[1]!.start + own[1]!.duration).toBeLessThan(endOfSound);

  tell('hlsFragLoading', 1, 8);
  expect(own.map(({ duration }) => duration)).toEqual([4, 4, 4]);
});
