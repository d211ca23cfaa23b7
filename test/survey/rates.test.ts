// Both rates, by both methods, on simulated raters. `npm run bench:survey` does this at length.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { median } from 'simple-statistics';
import { expect, test } from 'vitest';
import { simulateStudy, USUAL_POPULATION } from '../../bench/simulated-raters.js';
import { seededRandom } from '../../src/stats/random.js';
import { loadModel } from '../../src/tables/model-file.js';
import { analyze } from '../../survey/analysis/analyze.js';
import { nextDelaySeconds, type Choice } from '../../survey/analysis/pairs.js';
import { fitToChoices } from '../../survey/analysis/pooled-rate.js';
import type { FittedRate } from '../../survey/analysis/rate.js';
import { ratingsOfExport } from '../../survey/analysis/ratings.js';
import { REFERENCE } from '../../survey/condition.js';
import { answersCsv } from '../../survey/export.js';
import { studySchema } from '../../survey/study/schema.js';
import { HIGH_BYTES, madeUpLadder, startLadder } from '../ladders/support.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { ADMIN, call, clipWithLow, exported, joinStudy, mountStudy } from './short-study.js';

const conditions = [
  { delaySeconds: 1 },
  { delaySeconds: 3 },
  { earlySeconds: 6 },
  { lowSeconds: 10 },
  { earlySeconds: 3, lowSeconds: 5 },
];
const studyOf = (method: string): any => ({
  ...studySchema.parse(method === 'pairs' ? { method } : { conditions }),
  id: 'simulated',
  clips: ['a', 'b', 'c'].map((name) => ({
    name,
    sha256: name,
    moments: [{ seconds: 30, label: name }],
  })),
});
const fit = (data, screening: any = 'none') =>
  analyze(ratingsOfExport(data), { screening, removeBias: false }, { isBrief: true });

// Far from the defaults of 200 and 100, where the adaptive choice begins.
const population = { ...USUAL_POPULATION, msPerEarlySecond: 80, msPerLowSecond: 250, spread: 0.2 };

test.each(['ratings', 'pairs'])(
  '%s recover both rates, with intervals that hold them',
  (method) => {
    const results = Array.from({ length: 20 }, (_, seed) =>
      fit(simulateStudy(studyOf(method), 12, seed, population)),
    );
    for (const [key, truth] of [
      ['exchangeRate', 80],
      ['lowRate', 250],
    ] as const) {
      const rates = results.map((result) => result[key] as FittedRate);
      expect(
        Math.abs(median(rates.map(({ msPerSecond }) => msPerSecond)) / truth - 1),
      ).toBeLessThan(0.12);
      expect(
        rates.filter(({ low, high }) => low <= truth && truth <= high).length,
      ).toBeGreaterThanOrEqual(17);
      expect(median(rates.map(({ margin }) => margin!))).toBeLessThan(0.6);
    }
  },
);

test.each(['ratings', 'pairs'])('an export of %s gives a model with both rates', async (method) => {
  const [csv, model, figure] = ['answers.csv', 'model.json', 'figure.svg'].map((name) =>
    join(tempDir(), name),
  );
  const data = simulateStudy(studyOf(method), 16, 1, population);
  writeFileSync(csv, answersCsv(data));
  const { stdout } = await runCli(['survey', 'analyze', csv, '--model', model, '--figure', figure]);
  expect(stdout).toMatch(
    /simulated raters, not people[^]*lower rendition is as bad as[^]*That is within/,
  );
  const { exchangeRate, lowRate } = fit(data, 'bt500') as any;
  expect(loadModel(model).msPerEarlySecond).toBeCloseTo(exchangeRate.msPerEarlySecond, 0);
  expect(loadModel(model).msPerLowSecond).toBeCloseTo(lowRate.msPerLowSecond, 0);
});

test.each([
  [50, true],
  [5000, false],
])('a model with %d ms per low second decides the server’s low start', async (ms, isLow) => {
  const model = join(tempDir(), 'model.json');
  writeFileSync(model, JSON.stringify({ version: 1, msPerLowSecond: ms }));
  const { seek, cache } = await startLadder(madeUpLadder(), { model });
  await cache.service.titles.open('film/main.m3u8');
  for (const number of [10, 11]) await cache.read(`film/low${number}.ts`);
  expect('rendition' in (await seek('film/main.m3u8', 41, `&bandwidth=${2 * HIGH_BYTES}`))).toBe(
    isLow,
  );
});

test('the P.910 model keeps raters who answer at random from widening the interval', () => {
  const studies = Array.from({ length: 9 }, (_, seed) => {
    const [data, random] = [
      simulateStudy(studyOf('ratings'), 20, seed, population),
      seededRandom(seed),
    ];
    const answers = data.answers.map((row) =>
      /^p[1-4]$/.test(row.participant) ? { ...row, rating: Math.floor(10 * random()) } : row,
    );
    return { ...data, answers };
  });
  const [plain, weighted] = ['none', 'p910'].map((screening) =>
    studies.map((data) => fit(data, screening).lowRate as FittedRate),
  );
  expect(median(weighted.map(({ margin }, at) => margin! / plain[at].margin!))).toBeLessThan(0.8);
  expect(Math.abs(median(weighted.map(({ msPerSecond }) => msPerSecond)) - 250)).toBeLessThan(25);
});

test('pairs give no rate, but a bound, if people never mind a trade', () => {
  const { lowRate } = fit(
    simulateStudy(studyOf('pairs'), 10, 1, { ...population, msPerLowSecond: 0 }),
  );
  expect(lowRate).toEqual({
    fitted: false,
    reason: expect.stringMatching(/The rate is under \d+ ms/),
  });
});

test.each([
  [150, 2],
  [30, 12],
  [600, 2],
])('a bound holds the true rate of %d ms, from %d pairs each', (trueMs, pairs) => {
  // These simulated raters never waver, so they are sharper than any that the fit knows.
  const people = Array.from({ length: 20 }, (_, rater) => {
    const own: Choice[] = [];
    while (own.length < pairs / 2) {
      const tradedSeconds = [3, 5, 8][(rater + own.length) % 3]!;
      const delaySeconds = nextDelaySeconds(own, { ...REFERENCE, earlySeconds: tradedSeconds });
      const choseDelay = 1000 * delaySeconds < trueMs * tradedSeconds;
      const pair = { tradedSeconds, tradedDelaySeconds: 0, delaySeconds };
      own.push({ trade: 'earlySeconds', ...pair, choseDelay });
    }
    return own;
  });
  const { reason } = fitToChoices(people)('earlySeconds') as { reason: string };
  const [, side, ms] = /The rate is (under|over) (\d+) ms/.exec(reason)!;
  expect(side).toBe(trueMs < Number(ms) ? 'under' : 'over');
});

test('the next delay follows the choices so far', () => {
  const traded = { ...REFERENCE, earlySeconds: 5 };
  const choice = {
    trade: 'earlySeconds',
    tradedSeconds: 5,
    tradedDelaySeconds: 0,
    delaySeconds: 1,
  } as const;
  const after = (choseDelay: boolean) => nextDelaySeconds([{ ...choice, choseDelay }], traded);
  expect([after(false) < 1, nextDelaySeconds([], traded), after(true) > 1.1]).toEqual([
    true,
    1.1,
    true,
  ]);
});

test('the server leads each participant to the delay that matches their own rate', async () => {
  const changes = {
    method: 'pairs',
    pairs: 10,
    conditions: [{ earlySeconds: 4 }],
    clips: [await clipWithLow()],
  };
  const { url } = await mountStudy(changes);
  const shownOf = (seek) => ({
    shownDelayMs: 1000 * seek.delaySeconds,
    shownEarlySeconds: seek.earlySeconds,
    stallMs: 0,
    hidden: false,
  });
  for (const rate of [0.09, 0.8]) {
    const { key, progress } = await joinStudy(url);
    const costOf = (seek) => seek.delaySeconds + rate * seek.earlySeconds;
    for (let { next } = progress; next;) {
      const told = /choose “(First)?/.exec(next.question);
      const isFirst = told ? told[1] : costOf(next) < costOf(next.second);
      const answer = {
        index: next.index,
        rating: isFirst ? 1 : 2,
        ...shownOf(next),
        second: shownOf(next.second),
      };
      ({ next } = (await call(`${url}/api/answers`, key, answer)).body);
    }
    const last = (await exported(url)).answers.findLast(({ kind }) => kind === 'test');
    expect(
      Math.abs(Math.log((last.delaySeconds + last.secondDelaySeconds) / (4 * rate))),
    ).toBeLessThan(0.5);
  }
  expect((await call(`${url}/api/results`, ADMIN)).body).toMatchObject({
    choices: 20,
    turnout: { failedAttention: 0 },
  });
});
