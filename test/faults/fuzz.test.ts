import { expect, test } from 'vitest';
import { runRound } from '../../bench/fuzz/round.js';
import { makeSeeds } from '../../bench/fuzz/seeds.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

test('damaged files of every format are served, and all else is done or refused clearly', async () => {
  const folder = tempDir();
  const [seeds, { url }] = await Promise.all([makeSeeds(folder), startCache({ origin: folder })]);
  const rounds = [];
  for (let number = 0; number < 4 * seeds.length; number++) {
    rounds.push(await runRound({ url, folder, seeds }, number));
  }
  expect(rounds.flatMap(({ faults }) => faults)).toEqual([]);
  expect(rounds.flatMap(({ refusals }) => refusals).join()).toMatch(
    /the file is (damaged|truncated)/,
  );
});
