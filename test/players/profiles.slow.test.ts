import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { findChromium } from '../../bench/chromium.js';
import { findFirefox } from '../../bench/firefox.js';
import { probe, STARTED_SECONDS } from '../../bench/players/probe.js';
import { DRIVERS } from '../../bench/players/registry.js';
import { guessPosition } from '../../src/cache/inference.js';
import { playerOf, PLAYERS } from '../../src/cache/players.js';
import { indexOfFilm } from '../../bench/film.js';
import { exactMap } from '../../src/frames/table-map.js';
import { makeClip } from '../support/clips.js';

const film = await makeClip({ seconds: 100, gopSeconds: 2, fps: 25, videoKbps: 2000 });
const IS_INSTALLED = {
  chromium: findChromium() !== undefined,
  firefox: findFirefox() !== undefined,
  mpv: spawnSync('mpv', ['--version']).status === 0,
};

for (const name of ['chromium', 'firefox', 'mpv'] as const) {
  test.skipIf(!IS_INSTALLED[name] && !process.env.CI)(
    `${name} is as its profile says`,
    async () => {
      const player = await DRIVERS[name]();
      onTestFinished(player.close);
      const { startSeconds } = PLAYERS[name];
      // Browsers wait for whole blocks, which is why prefixes are rounded up to them.
      const { headers, trials } = await probe(player, film, [
        startSeconds / 3,
        startSeconds + 0.13,
      ]);
      expect(playerOf(headers['user-agent']!).name).toBe(name);
      expect(trials.map((one) => one.playedSeconds >= STARTED_SECONDS)).toEqual([false, true]);
      // Without the script, its first read is enough to tell the GOP that it went to.
      const map = exactMap(await indexOfFilm(film));
      const guesses = trials.map((one) => guessPosition(map, one.keyframeByte + one.requests[0]!));
      expect(guesses.map(Math.round)).toEqual([41, 81]);
    },
  );
}
