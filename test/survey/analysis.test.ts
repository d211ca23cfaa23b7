import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mean, sum, variance } from 'simple-statistics';
import { describe, expect, test } from 'vitest';
import { formatCsv } from '../../src/tables/write-csv.js';
import { analyze } from '../../survey/analysis/analyze.js';
import type { FittedRate } from '../../survey/analysis/rate.js';
import { readRatings } from '../../survey/analysis/ratings.js';
import { loadModel } from '../../src/tables/model-file.js';
import { runCli } from '../support/cli.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { tempDir } from '../support/temp-dir.js';
import { simulateRatings } from './simulated-raters.js';

const PLAIN = { screening: 'none', removeBias: false } as const;

function fileOf(text: string) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, text);
  return path;
}
const csvOf = (ratings) => fileOf(formatCsv(ratings, Object.keys(ratings[0])));
const setOf = (ratings) => readRatings(csvOf(ratings));
const fitExchangeRate = (ratings, best?) =>
  analyze({ ...setOf(ratings), scale: best && { best } }, PLAIN, { isBrief: true }).exchangeRate;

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

  const withoutOutliers = () =>
    readRatings(fileOf(readFileSync(path, 'utf8').replace(/^(2[789]|30),.*\n?/gm, '')));

  // The figures are those in sureal's tests of its maximum-likelihood model of subjects.
  test('give its biases, inconsistencies and scores under P.910 Annex E', () => {
    const { subjects, stimuli } = analyze(withoutOutliers(), { ...PLAIN, screening: 'p910' });
    expect(subjects.filter(({ name }) => ['1', '10', '26'].includes(name))).toEqual(
      [
        ['1', -0.19036027, 0.58239332],
        ['10', 0.80963973, 0.6250092],
        ['26', 0.08812074, 0.49053095],
      ].map(([name, bias, inconsistency]: any) => ({
        name,
        bias: expect.closeTo(bias, 6),
        inconsistency: expect.closeTo(inconsistency, 6),
      })),
    );
    const scoreOf = (name) => stimuli.find((stimulus) => stimulus.name === name)!.mean;
    expect(scoreOf('BigBuckBunny_20_288_375')).toBeCloseTo(1.32907989, 6);
    expect(scoreOf('Tennis_90_1080_4300')).toBeCloseTo(4.60152165, 6);
    const inconsistencies = subjects.map(({ inconsistency }) => inconsistency);
    expect(sum(inconsistencies)).toBeCloseTo(15.681766, 5);
    expect(variance(inconsistencies)).toBeCloseTo(0.012565585, 7);
    expect(variance(subjects.map(({ bias }) => bias))).toBeCloseTo(0.089032586, 7);
    expect(mean(stimuli.map((stimulus) => stimulus.mean))).toBeCloseTo(3.544791, 5);
    expect(variance(stimuli.map((stimulus) => stimulus.mean))).toBeCloseTo(1.4355485, 5);
  });

  test('show its four outliers as the most inconsistent, and reject nobody', () => {
    const { subjects, rejected } = analyze(readRatings(path), { ...PLAIN, screening: 'p910' });
    const erratic = subjects.filter(({ inconsistency }) => inconsistency > 1);
    expect([erratic.map(({ name }) => name), rejected]).toEqual([['27', '28', '29', '30'], []]);
  });

  test('give its mean and standard error unscreened', () => {
    const { stimuli } = analyze(withoutOutliers(), PLAIN);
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
    const doubled = ratings.map((row) => ({ ...row, shownDelayMs: 2 * row.shownDelayMs }));
    const [plain, slow] = [ratings, doubled].map((rows) => fitExchangeRate(rows) as FittedRate);
    expect(slow.msPerEarlySecond).toBeCloseTo(2 * plain.msPerEarlySecond);
  });

  test('is 0, never negative, when people like early starts', () => {
    const ratings = simulateRatings({ msPerEarlySecond: { sport: -100 } });
    expect(fitExchangeRate(ratings)).toMatchObject({ msPerEarlySecond: 0, low: 0, high: 0 });
  });

  const at = (delaySeconds, earlySeconds) => ({ delaySeconds, earlySeconds, lowSeconds: 0 });
  test.each([
    [{ raters: 7 }, /needs 8 usable participants and has 7/],
    [{ pointsPerSecond: 0 }, /do not clearly worsen/],
    [{ conditions: [at(0, 0), at(1, 0), at(3, 0)] }, /no stimulus has earlySeconds/],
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
  expect(analyze(setOf(scores), { ...PLAIN, screening: 'bt500' }).rejected).toEqual([]);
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

  test('is refused past the limit of choices', () => {
    const header = 'participant,stimulus,rating,delaySeconds,secondEarlySeconds,choice\n';
    expect(() => readRatings(fileOf(header + 'a,x,,1,5,2\n'.repeat(100_001)))).toThrow(
      'line 100002: the file is over the limit of 100,000 choices',
    );
  });

  test('may give conditions as columns', () => {
    const path = fileOf(
      'Participant;Stimulus;Rating;Clip;Delay seconds;early_seconds\na;s1;2;news;0,5;\n',
    );
    expect(readRatings(path).table.stimuli[0].seek).toMatchObject({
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

describe('a slip in a ratings file', () => {
  const fileWith = (ratings: (number | string)[]) =>
    fileOf(
      ['participant,stimulus,rating', ...ratings.map((rating, at) => `p${at},x,${rating}`)].join(
        '\n',
      ),
    );
  const many = (min: number, max: number, step = 1) =>
    Array.from({ length: 120 }, (_, at) => min + ((at * step) % (max - min + 1)));

  test.each([
    [[5, 55], 55],
    [[5, -99], -99],
    [[...many(0, 9), -1], -1],
    [[...many(0, 9), 12], 12],
    [[...many(1, 5), 9], 9],
    [[...many(1, 5), -9], -9],
    [[...many(1, 7), 0.5, 45], 45],
    [[...many(0, 100, 7), 999], 999],
    [[...many(0, 100, 7), -99], -99],
    [[...many(-3, 3), 33], 33],
    [[...many(1, 5), ...Array(40).fill(99)], 99],
    [[1e9], 1e9],
  ])('is refused by its line (case %#)', (ratings, slip) => {
    const line = ratings.indexOf(slip) + 2;
    expect(() => readRatings(fileWith(ratings))).toThrow(`line ${line}: rating ${slip} is`);
  });

  test.each([
    [0, 9],
    [1, 5],
    [1, 11],
    [-3, 3],
    [-2, 2],
    [0, 20],
    [0, 100],
    [-50, 50],
    [101, 109],
  ])('is not seen in a scale from %d to %d', (min, max) => {
    expect(readRatings(fileWith(many(min, max))).table.rating).toHaveLength(120);
  });

  test('is judged by the scale, if that is given', () => {
    expect(readRatings(fileWith([5, 55]), { min: 0, max: 100 }).table.rating).toHaveLength(2);
    expect(() => readRatings(fileWith([5, 6]), { min: 1, max: 5 })).toThrow(
      /line 3: rating 6 is off/,
    );
    const exported = fileOf('participant,stimulus,rating,scaleMin,scaleMax\na,x,0,1,5');
    expect(() => readRatings(exported)).toThrow(/line 2: rating 0 is off the scale of 1 to 5/);
  });
});

describe('the same ratings, saved another way,', () => {
  const ratings = simulateRatings({ raters: 9 }).map(({ participant, stimulus, rating }) => ({
    participant,
    stimulus,
    rating,
  }));
  const [people, stimuli] = (['participant', 'stimulus'] as const).map((key) => [
    ...new Set(ratings.map((row) => row[key])),
  ]);
  const ratingOf = (who, what) =>
    ratings.find((row) => row.participant === who && row.stimulus === what)!.rating;
  const resultOf = (path: string) => analyze(readRatings(path), PLAIN, { isBrief: true });
  const everyOther = (change) =>
    csvOf(ratings.map((row, at) => (at > 21 && at % 2 ? { ...row, ...change(row) } : row)));
  const grid = (rows: unknown[][]) =>
    fileOf(`Stimulus data from the pilot\n\n${rows.map((cells) => cells.join(';')).join('\r\n')}`);

  test.each([
    [
      'letter case',
      () =>
        everyOther((row) => ({
          participant: row.participant.toUpperCase(),
          stimulus: row.stimulus.toUpperCase(),
        })),
      /"SIMULATED-2" as "simulated-2"/,
    ],
    [
      'decimal commas in names',
      () => everyOther((row) => ({ stimulus: row.stimulus.replace(/s$/, ',0s') })),
      /"sport\/delay-3,0s" as "sport\/delay-3s"/,
    ],
    [
      'spaces and milliseconds',
      () =>
        everyOther((row) => ({ stimulus: row.stimulus.replace(/\/(\w+)-(\d+)s/, ' $1 $2000 ms') })),
      /merged/,
    ],
    [
      "R's NA for not excluded",
      () => csvOf(ratings.map((row) => ({ ...row, excluded: 'NA', shownDelayMs: 'NA' }))),
      /run from/,
    ],
    [
      'a column per participant',
      () =>
        grid([
          ['Stimulus', ...people, 'Mean'],
          ...stimuli.map((what) => [what, ...people.map((who) => ratingOf(who, what)), '3,5']),
          ['Average', ...people.map(() => 4)],
        ]),
      /summaries, not ratings: "Mean", "Average"/,
    ],
    [
      'a column per stimulus',
      () =>
        grid([
          ['', ...stimuli],
          ...people.map((who) => [who, ...stimuli.map((what) => ratingOf(who, what))]),
        ]),
      /run from/,
    ],
  ])('give the same result with %s', (_, save, note) => {
    const [clean, saved] = [csvOf(ratings), save()].map(resultOf);
    expect({ ...saved, notes: [] }).toEqual({ ...clean, notes: [] });
    expect(saved.notes.join(' ')).toMatch(note);
  });

  test('name the stimuli that the fit cannot use', () => {
    const others = ['sport/slow', 'delay 3s'].map((stimulus) => ({
      participant: people[0],
      stimulus,
      rating: 4,
    }));
    const { notes, stimuli } = resultOf(csvOf([...ratings, ...others]));
    expect(notes.join(' ')).toMatch(
      /Left out of the paired test and the rates.*"sport\/slow".*name no clip.*"delay 3s"/,
    );
    expect(stimuli.find(({ name }) => name === 'delay 3s')!.delaySeconds).toBe(3);
  });

  test('are not taken for a grid when a column is misnamed', () => {
    expect(() => readRatings(fileOf('subject,stimulus,score\na,x,1'))).toThrow(
      /no column named participant or rating/,
    );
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
    expect(readRatings(csv).table.rating).toHaveLength(24 * 21);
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
