import { openSqlite } from '../../src/common/sqlite.js';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { AnswerStore } from '../../survey/answer-store.js';
import { runCli, startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import {
  ADMIN,
  answerTo,
  call,
  joinStudy,
  mountStudy,
  simulateParticipant,
  writeStudy,
} from './short-study.js';

const exported = async (url, query = '') =>
  (await call(`${url}/api/answers.json${query}`, ADMIN)).body;

test('retries count once, and other answers to a trial are refused', async () => {
  const { url, study } = await mountStudy();
  const { key, progress } = await joinStudy(url);
  expect((await call(`${url}/api/session`, key, { study: study.id })).body).toEqual(progress);
  const answer = answerTo(progress.next);
  const send = async (changes = {}, as = key) =>
    (await call(`${url}/api/answers`, as, { ...answer, ...changes })).status;

  const bad = [
    { rating: 10 },
    { rating: 1.5 },
    { rating: '3' },
    { rating: null },
    { index: -1 },
    { shownDelayMs: -1 },
    { email: 'a@example.org' },
  ];
  expect(await Promise.all(bad.map((changes) => send(changes)))).toEqual(bad.map(() => 400));
  expect(await send({ index: 1 })).toBe(409);
  expect(await send({ padding: 'x'.repeat(5000) })).toBe(413);
  expect(await send({}, 'f'.repeat(48))).toBe(404);
  expect(await send({}, '')).toBe(401);
  expect((await exported(url)).answers).toEqual([]);

  expect(await Promise.all([send(), send(), send()])).toEqual([200, 200, 200]);
  expect(await send({ rating: 9 })).toBe(409);
  expect(await exported(url)).toMatchObject({
    turnout: { started: 1 },
    answers: [{ rating: answer.rating, completionCode: null }],
  });
});

test('nothing can be added after the last trial', async () => {
  const { url } = await mountStudy();
  const { key } = await simulateParticipant(url);
  const extra = answerTo({ index: 5, delaySeconds: 0, earlySeconds: 0 });
  expect((await call(`${url}/api/answers`, key, extra)).body.error).toMatch(/has finished/);
});

test('an acknowledged answer and the admin token survive kill -9', async () => {
  const data = tempDir();
  const args = ['survey', 'serve', '--port', '0', '--data', data, '--study', await writeStudy()];
  const first = await startCli(args);
  const { key, progress } = await joinStudy(first.url);
  const acknowledged = await call(`${first.url}/api/answers`, key, answerTo(progress.next));
  await first.stop('SIGKILL');

  const second = await startCli(args);
  expect(await call(`${second.url}/api/session`, key)).toEqual(acknowledged);
  const token = /#token=(\S+)/.exec(first.output.stdout)![1];
  expect((await call(`${second.url}/api/answers.json`, token)).body.answers).toHaveLength(1);
  expect(statSync(join(data, 'survey-admin-token')).mode & 0o077).toBe(0);
  expect(await second.stop()).toBe(0);
  expect(readFileSync(join(data, 'survey.sqlite'), 'latin1')).not.toMatch(
    new RegExp(`${key}|${token}|127\\.0\\.0\\.1`),
  );
});

test("results and exports need the admin token, not a participant's key", async () => {
  const { url } = await mountStudy();
  const { key } = await simulateParticipant(url);
  for (const name of ['results', 'answers.csv', 'answers.json', 'model.json', 'figure.svg']) {
    for (const token of ['', key, `${ADMIN}x`]) {
      expect((await call(`${url}/api/${name}`, token)).status).toBe(401);
    }
  }
  expect((await call(`${url}/api/study`, '')).body).not.toHaveProperty('conditions');
});

test('an edited study starts empty, and the old answers stay under the old id', async () => {
  const old = await mountStudy();
  await simulateParticipant(old.url);
  const { key, progress } = await joinStudy(old.url);
  const { url, dataDir } = await mountStudy({ wording: { question: 'Well?' } }, old.dataDir);

  expect((await call(`${url}/api/answers`, key, answerTo(progress.next))).status).toBe(409);
  expect((await call(`${url}/api/session`, 'a'.repeat(48), { study: old.study.id })).status).toBe(
    409,
  );
  expect((await exported(url)).answers).toEqual([]);
  expect((await exported(url, `?study=${old.study.id}`)).answers).toHaveLength(5);
  const { stdout, stderr } = await runCli(['survey', 'export', '--data', dataDir, '--json']);
  expect(JSON.parse(stdout).answers).toEqual([]);
  expect(stderr).toContain(`--study-id ${old.study.id}`);
});

test('flagged trials and unreliable participants are exported but not counted', async () => {
  const { url } = await mountStudy();
  await simulateParticipant(url, (trial) => (trial.earlySeconds ? { hidden: true } : {}));
  await simulateParticipant(url, (trial) => (trial.delaySeconds ? { shownDelayMs: 851 } : {}));
  await simulateParticipant(url, (trial) => (trial.earlySeconds ? { shownEarlySeconds: 2 } : {}));
  await simulateParticipant(url, (trial) => (trial.delaySeconds ? { stallMs: 501 } : {}));
  await simulateParticipant(url, () => ({ rating: 0 }));
  expect((await call(`${url}/api/results`, ADMIN)).body).toMatchObject({
    turnout: { started: 5, finished: 5, failedAttention: 1, flaggedTrials: 4 },
    excluded: {
      practice: 5,
      attention: 5,
      'hidden-tab': 1,
      'off-target': 3,
      'failed-attention': 3,
    },
    stimuli: [
      { name: 'match/reference', count: 4, mean: 0 },
      { name: 'match/delay-0.6s', count: 2, mean: 6 },
      { name: 'match/early-1s', count: 2, mean: 3 },
    ],
  });
});

test('the CSV export holds no formula, and analyzes like the database', async () => {
  const { clips } = JSON.parse(readFileSync(await writeStudy(), 'utf8'));
  const { url, dataDir } = await mountStudy({ clips: [{ ...clips[0], name: '=1+1, "é"' }] });
  for (let rater = 0; rater < 9; rater++) {
    await simulateParticipant(url, (trial) => ({
      shownDelayMs: trial.delaySeconds * 1000 + rater * trial.index,
    }));
  }
  const csv = join(tempDir(), 'answers.csv');
  await runCli(['survey', 'export', '--data', dataDir, '--out', csv]);
  expect(readFileSync(csv, 'utf8')).toContain(`"'=1+1, ""é"""`);
  expect(readFileSync(csv, 'utf8')).not.toMatch(/,"?=/);

  const fromCsv = JSON.parse((await runCli(['survey', 'analyze', csv, '--json'])).stdout);
  expect(fromCsv.exchangeRate.fitted).toBe(true);
  expect((await call(`${url}/api/results`, ADMIN)).body).toMatchObject(fromCsv);
});

test.each([
  ['newer', (path) => openSqlite(path).exec('PRAGMA user_version = 2').close(), /newer seekcache/],
  ['damaged', (path) => writeFileSync(path, 'not a database'.repeat(99)), /not a database/],
])('a %s database is refused and left as it is', (_, make, message) => {
  const dataDir = tempDir();
  const path = AnswerStore.pathIn(dataDir);
  make(path);
  const before = readFileSync(path);
  expect(() => AnswerStore.open(dataDir, { create: true })).toThrow(message);
  expect(readFileSync(path)).toEqual(before);
});
