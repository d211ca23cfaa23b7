// `npm run bench:survey`: how many simulated raters it takes to get the rates within 25%.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { mean, median } from 'simple-statistics';
import { analyze } from '../survey/analysis/analyze.js';
import { TARGET_MARGIN, type Rate } from '../survey/analysis/rate.js';
import { ratingsOfExport } from '../survey/analysis/ratings.js';
import { loadStudy } from '../survey/study/load.js';
import type { Study } from '../survey/study/study.js';
import { studyTemplate } from '../survey/study/template.js';
import { simulateStudy, USUAL_POPULATION } from './simulated-raters.js';
import { markdownTable, type Row } from './table.js';

interface Options {
  readonly study?: string[];
  readonly participants: string[];
  readonly runs: number;
  readonly spread: number;
  readonly screening: 'none' | 'bt500' | 'p910';
}

function summarise(name: string, rates: readonly Rate[], truth: number): Row {
  const fitted = rates.filter((rate) => rate.fitted);
  // A run that fitted no rate counts as a miss.
  const share = (count: number): string => `${Math.round((100 * count) / rates.length)}%`;
  const near = fitted.filter(
    ({ msPerSecond }) => Math.abs(msPerSecond / truth - 1) <= TARGET_MARGIN,
  );
  return {
    [`${name}: true`]: truth,
    [`${name}: fitted`]:
      fitted.length > 0 ? median(fitted.map(({ msPerSecond }) => msPerSecond)) : '–',
    [`${name}: within 25%`]: share(near.length),
    [`${name}: interval holds it`]: share(
      fitted.filter(({ low, high }) => low <= truth && truth <= high).length,
    ),
  };
}

function measure(study: Study, count: number, { runs, spread, screening }: Options): Row {
  const population = { ...USUAL_POPULATION, spread };
  const results = Array.from({ length: runs }, (_, run) => {
    const set = ratingsOfExport(simulateStudy(study, count, 1000 * count + run, population));
    return analyze(set, { screening, removeBias: false }, { isBrief: true });
  });
  // Pairs estimate the median person's rate, and ratings the mean, which the spread raises.
  const toTarget = study.method === 'pairs' ? 1 : Math.exp(spread ** 2 / 2);
  return {
    Method: study.method,
    Participants: count,
    'Answers each': mean(results.map((r) => (r.ratings + r.choices) / r.participants)),
    ...summarise(
      'Early',
      results.map((r) => r.exchangeRate),
      toTarget * population.msPerEarlySecond,
    ),
    ...summarise(
      'Low',
      results.map((r) => r.lowRate),
      toTarget * population.msPerLowSecond,
    ),
  };
}

await new Command('npm run bench:survey --')
  .description('Runs studies on simulated raters, whose rates are known.')
  .option('--study <file...>', 'study files (default: the two templates)')
  .option('--participants <count...>', 'sizes to try', ['10', '20', '30'])
  .option('--runs <count>', 'studies of each size', Number, 100)
  .option(
    '--spread <number>',
    "standard deviation of the log of people's rates",
    Number,
    USUAL_POPULATION.spread,
  )
  .option('--screening <method>', 'as in survey analyze', 'bt500')
  .action(async (options: Options) => {
    const dataDir = mkdtempSync(join(tmpdir(), 'seekcache-survey-'));
    const templates = (['ratings', 'pairs'] as const).map((method) => {
      writeFileSync(join(dataDir, method), studyTemplate(method));
      return join(dataDir, method);
    });
    const rows: Row[] = [];
    try {
      for (const studyPath of options.study ?? templates) {
        const { study } = await loadStudy({ dataDir, studyPath });
        rows.push(...options.participants.map((count) => measure(study, Number(count), options)));
      }
    } finally {
      rmSync(dataDir, { recursive: true });
    }
    console.log(`Simulated raters, not people. Rates in ms per second.\n\n${markdownTable(rows)}`);
  })
  .parseAsync();
