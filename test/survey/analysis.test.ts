import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mean } from 'simple-statistics';
import { describe, expect, test } from 'vitest';
import { formatCsv } from '../../src/tables/write-csv.js';
import { analyze } from '../../survey/analysis/analyze.js';
import { fitExchangeRate, type FittedRate } from '../../survey/analysis/exchange-rate.js';
import { readRatings } from '../../survey/analysis/ratings.js';
import { screenParticipants } from '../../survey/analysis/screening.js';
import { loadModel } from '../../src/tables/model-file.js';
import { runCli } from '../support/cli.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { tempDir } from '../support/temp-dir.js';
import { simulateRatings } from './simulated-raters.js';

const PLAIN = { screening: 'none', removeBias: false } as const;
const setOf = (ratings) => ({ ratings, excluded: {}, simulated: true });

function fileOf(text: string) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, text);
  return path;
}
const csvOf = (ratings) =>
  fileOf(formatCsv(ratings, ['participant', 'stimulus', 'rating', 'simulated']));

describe.skipIf(!hasSharedData)("Netflix's public ratings", () => {
  const path = sharedData('ratings/nflx-public-4outliers.csv');

  test.each([
    [[], 1.333333, 4.555556, ['27', '29', '30']],
    [['--remove-bias'], 1.343085, 4.454196, ['27', '28', '29']],
  ])(
    'give the figures that sureal gives, with flags %j',
    async (flags, bunny, tennis, rejected) => {
      const result = JSON.parse(
        (await runCli(['survey', 'analyze', path, '--json', ...flags])).stdout,
      );
      const meanOf = (name) => result.stimuli.find((stimulus) => stimulus.name === name).mean;
      expect(meanOf('BigBuckBunny_20_288_375')).toBeCloseTo(bunny, 5);
      expect(meanOf('Tennis_90_1080_4300')).toBeCloseTo(tennis, 5);
      expect(result.rejected).toEqual(rejected);
      expect(result.exchangeRate.fitted).toBe(false);
    },
  );

  test('give its mean and standard error unscreened', () => {
    const ratings = readRatings(path).ratings.filter(
      ({ participant }) => Number(participant) <= 26,
    );
    const { stimuli } = analyze(setOf(ratings), PLAIN);
    expect(mean(stimuli.map((stimulus) => stimulus.mean))).toBeCloseTo(3.544791, 5);
    expect(mean(stimuli.map((stimulus) => stimulus.standardError!))).toBeCloseTo(0.129866, 5);
  });
});

describe('the exchange rate, from simulated raters', () => {
  test('is recovered for each clip and overall', () => {
    const rates = { movie: 100, news: 200, sport: 300 };
    const result = analyze(setOf(simulateRatings({ raters: 100, msPerEarlySecond: rates })), PLAIN);
    for (const { name, exchangeRate } of [...result.clips, { ...result, name: 'news' }]) {
      expect(Math.abs((exchangeRate as FittedRate).msPerEarlySecond - rates[name])).toBeLessThan(
        20,
      );
    }
    // Delays average 3 s and early starts 10 s, which is 2 s of waiting: 0.9 points apart.
    expect(result.pairedTest!.mean).toBeCloseTo(0.9, 0.7);
    expect(result.pairedTest!.p).toBeLessThan(1e-6);
  });

  test('has an interval that holds the true rate about 95 times in 100', () => {
    const fits = Array.from(
      { length: 100 },
      (_, seed) => fitExchangeRate(simulateRatings({ raters: 10, seed })) as FittedRate,
    );
    expect(fits.filter(({ low, high }) => low <= 300 && 300 <= high).length).toBeGreaterThanOrEqual(
      90,
    );
    expect(mean(fits.map(({ low, high }) => high - low))).toBeLessThan(80);
  });

  test('is the same on a scale that runs the other way', () => {
    const ratings = simulateRatings();
    const flipped = ratings.map((row) => ({ ...row, rating: 9 - row.rating }));
    const { msPerEarlySecond } = fitExchangeRate(ratings, 'min') as FittedRate;
    for (const best of ['max', undefined] as const) {
      expect((fitExchangeRate(flipped, best) as FittedRate).msPerEarlySecond).toBeCloseTo(
        msPerEarlySecond,
      );
    }
    expect(fitExchangeRate(flipped, 'min').fitted).toBe(false);
  });

  test('follows the delay that was shown', () => {
    const ratings = simulateRatings();
    const doubled = ratings.map(({ seek, ...row }) => {
      const shown = { ...seek.shown, delaySeconds: 2 * seek.shown.delaySeconds };
      return { ...row, seek: { ...seek, shown } };
    });
    const [plain, slow] = [ratings, doubled].map((rows) => fitExchangeRate(rows) as FittedRate);
    expect(slow.msPerEarlySecond).toBeCloseTo(2 * plain.msPerEarlySecond);
  });

  test('is 0, never negative, when people like early starts', () => {
    const ratings = simulateRatings({ msPerEarlySecond: { sport: -100 } });
    expect(fitExchangeRate(ratings)).toMatchObject({ msPerEarlySecond: 0, low: 0, high: 0 });
  });

  const at = (delaySeconds, earlySeconds) => ({ delaySeconds, earlySeconds });
  test.each([
    [{ raters: 7 }, /needs 8 usable participants and has 7/],
    [{ pointsPerSecond: 0 }, /do not clearly worsen/],
    [{ conditions: [at(0, 0), at(1, 0), at(3, 0)] }, /vary independently/],
    [{ conditions: [at(0, 0), at(0.1, 0.3), at(0.2, 0.6)] }, /vary independently/],
  ])('is not fitted for %j', (options, reason) => {
    expect(fitExchangeRate(simulateRatings(options))).toEqual({
      fitted: false,
      reason: expect.stringMatching(reason),
    });
  });
});

test('unanimous ratings get nobody rejected', () => {
  const scores = ['a', 'b', 'c'].map((participant) => ({ participant, stimulus: 's', rating: 0 }));
  expect(screenParticipants(scores)).toEqual([]);
});

describe('a ratings file', () => {
  test('counts repeats once and says how many rows had no rating', () => {
    const set = readRatings(
      fileOf('participant,stimulus,rating\na,s,1\na,s,3\nb,s,4\nc,s,\nd,s,NA\n'),
    );
    expect(analyze(set, PLAIN)).toMatchObject({
      stimuli: [{ name: 's', count: 2, mean: 3, standardError: 1 }],
      excluded: { 'no-rating': 2 },
    });
  });

  test('takes names that look alike as one', () => {
    const path = fileOf('participant,stimulus,rating\na,café 1,1\nb,cafe\u0301\u00a01,3\n');
    expect(analyze(readRatings(path), PLAIN).stimuli).toMatchObject([{ name: 'café 1', mean: 2 }]);
  });

  test('may give conditions as columns', () => {
    const path = fileOf(
      'Participant;Stimulus;Rating;Clip;Delay seconds;early_seconds\na;s1;2;news;0,5;\n',
    );
    expect(readRatings(path).ratings[0].seek).toMatchObject({
      clip: 'news',
      condition: { delaySeconds: 0.5, earlySeconds: 0 },
    });
  });

  test.each([
    ['\na,s,1\nb,s,good', /line 3: rating "good" is not a number/],
    ['\n,s,1', /line 2: participant is empty/],
    [',study\na,s,1,x\nb,s,1,y', /mixes studies \(x, y\)/],
    [',delaySeconds\na,s,1,1\nb,s,1,3', /line 3: stimulus "s" is .*delay-3s.* but .*delay-1s/],
  ])('is refused when it goes on with %j', (rest, message) => {
    expect(() => readRatings(fileOf(`participant,stimulus,rating${rest}`))).toThrow(message);
  });
});

describe('survey analyze', () => {
  test('writes a model and a figure, both labelled as simulated', async () => {
    const [model, figure] = ['model.json', 'figure.svg'].map((name) => join(tempDir(), name));
    const csv = csvOf(simulateRatings({ msPerEarlySecond: { '<b>&': 300, news: 300 } }));
    const { stdout } = await runCli([
      'survey',
      'analyze',
      csv,
      '--model',
      model,
      '--figure',
      figure,
    ]);
    expect(stdout).toContain('simulated raters, not people');
    expect(Math.abs(loadModel(model).msPerEarlySecond - 300)).toBeLessThan(25);
    expect(JSON.parse(readFileSync(model, 'utf8'))).toMatchObject({
      simulated: true,
      clips: [{ name: '<b>&' }, { name: 'news' }],
    });
    expect(readFileSync(figure, 'utf8')).toContain('&lt;b&gt;&amp; (simulated raters)');
  });

  test('writes no model from too few answers', async () => {
    const model = join(tempDir(), 'model.json');
    const csv = csvOf(simulateRatings({ raters: 3 }));
    const { code, stderr } = await runCli(['survey', 'analyze', csv, '--model', model]);
    expect([code, existsSync(model)]).toEqual([1, false]);
    expect(stderr).toContain('Too few answers');
  });

  test('does not write over its input', async () => {
    const csv = csvOf(simulateRatings());
    expect((await runCli(['survey', 'analyze', csv, '--model', csv])).code).toBe(2);
    expect(readRatings(csv).ratings).toHaveLength(24 * 21);
  });

  test('shows an empty state on a new install, and creates nothing', async () => {
    const data = join(tempDir(), 'new');
    const { code, stdout } = await runCli(['survey', 'analyze', '--data', data, '--json']);
    expect(JSON.parse(stdout)).toMatchObject({
      stimuli: [],
      rejected: [],
      exchangeRate: { fitted: false },
    });
    expect([code, existsSync(data)]).toEqual([0, false]);
  });
});
