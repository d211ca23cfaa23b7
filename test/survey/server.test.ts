import { openSqlite } from '../../src/common/sqlite.js';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { AnswerStore } from '../../survey/answer-store.js';
import { reachableUrls } from '../../survey/server.js';
import { runCli, startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import {
  ADMIN,
  answerTo,
  call,
  exported,
  joinStudy,
  mountStudy,
  simulateParticipant,
  writeStudy,
} from './short-study.js';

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
  for (const name of [
    'results',
    'answers.csv',
    'participants.csv',
    'answers.json',
    'model.json',
    'figure.svg',
  ]) {
    for (const token of ['', key, `${ADMIN}x`]) {
      expect((await call(`${url}/api/${name}`, token)).status).toBe(401);
    }
  }
  expect((await call(`${url}/api/participants/p1`, key, undefined, 'DELETE')).status).toBe(401);
  expect((await call(`${url}/api/study`, '')).body).not.toHaveProperty('conditions');
});

test('a new design starts empty, and the old answers stay under the old id', async () => {
  const old = await mountStudy();
  await simulateParticipant(old.url);
  const { key, progress } = await joinStudy(old.url);
  const { url, dataDir } = await mountStudy({ watchSeconds: 0.2 }, old.dataDir);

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
  await simulateParticipant(url, (trial) => (trial.delaySeconds ? { shownDelayMs: 5601 } : {}));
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
    trials: [
      { name: 'reference', counted: 4, leftOut: { 'failed-attention': 1 } },
      { name: 'delay-0.6s', counted: 2, leftOut: { 'off-target': 2 } },
      { name: 'early-1s', counted: 2, leftOut: { 'hidden-tab': 1, 'off-target': 1 } },
    ],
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
  ['newer', (path) => openSqlite(path).exec('PRAGMA user_version = 3').close(), /newer seekcache/],
  ['damaged', (path) => writeFileSync(path, 'not a database'.repeat(99)), /not a database/],
])('a %s database is refused and left as it is', (_, make, message) => {
  const dataDir = tempDir();
  const path = AnswerStore.pathIn(dataDir);
  make(path);
  const before = readFileSync(path);
  expect(() => AnswerStore.open(dataDir, 'write')).toThrow(message);
  expect(readFileSync(path)).toEqual(before);
});

test('trials that a slow device starts late are fitted with the delay that it showed', async () => {
  const { url } = await mountStudy({ conditions: [{ delaySeconds: 0.8 }, { earlySeconds: 1 }] });
  for (let rater = 0; rater < 8; rater++) {
    await simulateParticipant(url, (trial) => {
      const delaySeconds = Math.max(trial.delaySeconds, 0.4);
      return { ...answerTo({ ...trial, delaySeconds }), shownDelayMs: 1000 * delaySeconds };
    });
  }
  const results = (await call(`${url}/api/results`, ADMIN)).body;
  // The planned delays would give 600.
  expect(results.exchangeRate.msPerEarlySecond).toBeCloseTo(300);
  expect(results.trials[2]).toMatchObject({ name: 'early-1s', counted: 8, late: 8 });
  expect(results.trials[2].meanShownDelayMs).toBeCloseTo(400);
});

test('stalls count as delay, and a longer trial may have more of them', async () => {
  const { url } = await mountStudy({
    conditions: [{ delaySeconds: 0.6 }, { earlySeconds: 3 }],
    watchSeconds: 3,
  });
  for (const msPerSecond of [150, 180]) {
    await simulateParticipant(url, (trial) => ({
      stallMs: msPerSecond * (3 + trial.earlySeconds),
    }));
  }
  const own = { counted: 1, leftOut: { 'off-target': 1 } };
  expect((await call(`${url}/api/results`, ADMIN)).body.trials).toMatchObject([
    { ...own, name: 'reference', late: 0, meanShownDelayMs: 450 },
    { ...own, name: 'delay-0.6s', late: 0, meanShownDelayMs: 1050 },
    { ...own, name: 'early-3s', late: 1, meanShownDelayMs: 900 },
  ]);
});

test('a corrected wording continues the study, and each person keeps the one they agreed to', async () => {
  const { clips } = JSON.parse(readFileSync(await writeStudy(), 'utf8'));
  const old = await mountStudy({
    wording: { question: 'How did taht feel?' },
    clips: [{ ...clips[0], name: 'mtach' }],
    attentionChecks: 0,
  });
  await simulateParticipant(old.url);
  const midway = await joinStudy(old.url);
  const { url, study } = await mountStudy(
    { wording: { question: 'Well?' }, attentionChecks: 0 },
    old.dataDir,
  );
  expect(study.id).toBe(old.study.id);

  const { wordingId, next } = (await call(`${url}/api/session`, midway.key)).body;
  expect(next).toMatchObject({ question: 'How did taht feel?', clip: 'mtach' });
  expect((await call(`${url}/api/study?wording=${wordingId}`, '')).body.clips[0].name).toBe(
    'mtach',
  );
  await simulateParticipant(url);
  const { answers, wordings } = await exported(url);
  const questionOf = (row) => wordings.find(({ id }) => id === row.wording).wording.question;
  expect([
    ...new Set(answers.map((row) => `${row.participant} ${row.clip} ${questionOf(row)}`)),
  ]).toEqual(['p1 match How did taht feel?', 'p3 match Well?']);
});

test("a start on a busy port, or the demo's, leaves the running study as the one to export", async () => {
  const { url, dataDir } = await mountStudy();
  await simulateParticipant(url);
  const other = ['--study', await writeStudy({ watchSeconds: 1 }), '--data', dataDir];
  const failed = await runCli(['survey', 'serve', '--port', new URL(url).port, ...other]);
  expect(failed.stderr).toContain('the port is in use');
  await mountStudy({ watchSeconds: 2 }, dataDir, { isSample: true });
  const out = join(tempDir(), 'answers.csv');
  await runCli(['survey', 'export', '--data', dataDir, '--out', out]);
  const full = readFileSync(out, 'utf8');
  expect(full.trim().split('\n')).toHaveLength(6);

  const empty = await runCli(['survey', 'export', '--data', tempDir(), '--out', out]);
  expect(empty).toMatchObject({ code: 1, stderr: expect.stringContaining('is left as it is') });
  expect(readFileSync(out, 'utf8')).toBe(full);
});

test('the invitation is an address that others can open', () => {
  const interfaces: any = () => ({
    lo: [{ address: '127.0.0.1', family: 'IPv4', internal: true }],
    eth0: [
      { address: 'fe80::1', family: 'IPv6' },
      { address: '2001:db8::7', family: 'IPv6' },
      { address: '192.0.2.7', family: 'IPv4' },
    ],
  });
  expect(reachableUrls('http://0.0.0.0:8090', interfaces)).toEqual(['http://192.0.2.7:8090']);
  expect(reachableUrls('http://[::]:80', interfaces)).toEqual([
    'http://192.0.2.7',
    'http://[2001:db8::7]',
  ]);
  expect(reachableUrls('http://127.0.0.1:81', interfaces)).toEqual(['http://127.0.0.1:81']);
  expect(reachableUrls('http://0.0.0.0:81', () => ({}))).toEqual(['http://localhost:81']);
});

test('links and lists in the consent text work, and the rest stays text', async () => {
  const consent = `See https://example.org/a?b=1&c=2, www.example.com or [our notice](https://example.org/n).
Write to ethics@example.org.
• <b>one</b> *two* {title}
• [no](javascript:alert(1))`;
  const { url } = await mountStudy({ title: '"><i>{study}', wording: { consent } });
  const html = (await call(`${url}/api/study`, '')).body.html.consent;
  expect([...html.matchAll(/href="(.*?)"/g)].map((match) => match[1])).toEqual([
    'https://example.org/a?b=1&amp;c=2',
    'http://www.example.com',
    'https://example.org/n',
    'mailto:ethics@example.org',
  ]);
  expect(html).toContain('<li>&lt;b&gt;one&lt;/b&gt; *two* {title}</li>');
  expect(html).toContain('<li>[no](javascript:alert(1))</li>');
  expect(await (await fetch(`${url}/`)).text()).toContain(
    '<title>&quot;&gt;&lt;i&gt;{study}</title>',
  );
});
