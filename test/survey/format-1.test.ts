// The files in format-1/ were written by the first release, from simulated raters.
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { analyze } from '../../survey/analysis/analyze.js';
import { formatModel } from '../../survey/analysis/report.js';
import { readRatings } from '../../survey/analysis/ratings.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { answerTo, call, exported, joinStudy, mountStudy } from './short-study.js';

const fixture = (name: string) => join(import.meta.dirname, 'format-1', name);
const old = JSON.parse(readFileSync(fixture('answers.json'), 'utf8'));
// One trial started 400 ms late. That release left it out, and now it counts.
const answers = old.answers.map((row) =>
  row.excluded === 'off-target' ? { ...row, excluded: null } : row,
);

function oldFolder() {
  const dataDir = tempDir();
  copyFileSync(fixture('survey.sqlite'), join(dataDir, 'survey.sqlite'));
  return dataDir;
}

test('its export gives the model that it gave', () => {
  const analysis = analyze(readRatings(fixture('answers.csv')), {
    screening: 'bt500',
    removeBias: false,
  });
  expect(formatModel(analysis)).toBe(readFileSync(fixture('model.json'), 'utf8'));
});

test('its database is exported with the same columns first, and is not changed by that', async () => {
  const dataDir = oldFolder();
  const lines = (await runCli(['survey', 'export', '--data', dataDir])).stdout.split('\n');
  const before = readFileSync(fixture('answers.csv'), 'utf8').replace('off-target', '').split('\n');
  expect(lines.map((line, at) => line.slice(0, before[at].length))).toEqual(before);
  expect(
    readFileSync(join(dataDir, 'survey.sqlite')).equals(readFileSync(fixture('survey.sqlite'))),
  ).toBe(true);
});

test('its study file continues its study, and someone who was midway goes on', async () => {
  const { url, study } = await mountStudy({}, oldFolder(), { studyPath: fixture('study.yaml') });
  expect(study.id).toBe(old.study.id);
  const { turnout, wordings } = await exported(url);
  expect(await exported(url)).toMatchObject({ version: 1, turnout: old.turnout, answers });
  expect(wordings[0].wording).toMatchObject(old.study.wording);

  const key = 'simulated-rater-12'.padEnd(40, 'x');
  let progress = (await call(`${url}/api/session`, key)).body;
  expect(progress.next).toMatchObject({ index: 3, lowSeconds: 0 });
  while (progress.next) {
    progress = (await call(`${url}/api/answers`, key, { ...answerTo(progress.next), rating: 5 }))
      .body;
  }
  expect(progress.completionCode).toMatch(/^\w{4}-\w{4}$/);
  expect((await exported(url)).turnout.finished).toBe(turnout.finished + 1);
});

test('a scale that does not say its good end is refused, unless it already has answers', async () => {
  const scale = { min: 1, max: 5, minLabel: 'Angenehm', maxLabel: 'Störend' };
  await expect(mountStudy({ scale })).rejects.toThrow('say which end is the good one');
  const first = await mountStudy({ scale: { ...scale, best: 'min' } });
  await joinStudy(first.url);
  const warnings: string[] = [];
  const { study } = await mountStudy({ scale }, first.dataDir, {
    warn: (text) => warnings.push(text),
  });
  expect(study.id).toBe(first.study.id);
  expect(warnings).toEqual([expect.stringContaining('"Angenehm" is taken for the good end')]);
});
