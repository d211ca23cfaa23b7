import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseCsv } from '../../src/tables/read-csv.js';
import { runCli } from '../support/cli.js';
import {
  ADMIN,
  answerTo,
  call,
  exported,
  joinStudy,
  mountStudy,
  simulateParticipant,
} from './short-study.js';

const platform = {
  completed: {
    code: 'DONE1',
    url: 'https://platform.example/complete?cc=DONE1&who={PROLIFIC_PID}',
  },
  screenedOut: { code: 'OUT2' },
};
const questionnaire = [
  { id: 'sound', question: 'Sound?', options: ['Yes', 'No'], screenOut: ['No'] },
  { id: 'age', question: 'Age?', range: { min: 18, max: 120 } },
  { id: 'remarks', question: 'Remarks?', optional: true, when: 'after' },
];
const as = (PROLIFIC_PID: string, more = {}) => ({ parameters: { PROLIFIC_PID, ...more } });
const finish = (url: string, joining: object) => simulateParticipant(url, undefined, joining);
const statuses = async (url: string) =>
  (await exported(url)).participants.map((row) =>
    [row.participant, row.status, row.repeatOf].join(' ').trim(),
  );

test("the link's ids are kept, and the platform's codes are given only at the end", async () => {
  const { url, dataDir } = await mountStudy({ platform });
  const link = await fetch(`${url}?PROLIFIC_PID=a%26b&x=?`, { redirect: 'manual' });
  expect(link.headers.get('location')).toBe('./survey/?PROLIFIC_PID=a%26b&x=?');
  const seenEarly = [
    await (await fetch(`${url}/`)).text(),
    await joinStudy(url),
    await call(`${url}/api/study`, ''),
  ];
  expect(JSON.stringify(seenEarly)).not.toMatch(/DONE1|OUT2/);

  const screen = { width: 390, height: 844, pixelRatio: 3 };
  const measured = () => ({ responseMs: 1234, droppedFrames: 2, totalFrames: 70 });
  const good = await simulateParticipant(url, measured, {
    ...as('a&b', { SESSION_ID: 's1', email: 'x' }),
    screen,
  });
  expect(good).toMatchObject({
    completionCode: 'DONE1',
    completionUrl: 'https://platform.example/complete?cc=DONE1&who=a%26b',
  });
  const careless = await simulateParticipant(url, () => ({ rating: 0 }), as('c'));
  expect(careless).toMatchObject({ completionCode: 'OUT2', isScreenedOut: true });
  expect(careless).not.toHaveProperty('completionUrl');

  const { stdout } = await runCli(['survey', 'export', '--data', dataDir]);
  const required = [
    'externalId',
    'link.SESSION_ID',
    'completionCode',
    'screenWidth',
    'responseMs',
    'droppedFrames',
  ];
  const [row] = parseCsv(stdout, 'export', { required });
  expect(required.map((column) => row.text(column))).toEqual([
    'a&b',
    's1',
    'DONE1',
    '390',
    '1234',
    '2',
  ]);
  expect(stdout).not.toContain('email');
});

test('the parameters can have other names, and the id can be required', async () => {
  const { url } = await mountStudy({
    platform: { idParameter: 'workerId', keepParameters: ['hitId'], requireId: true },
  });
  for (const joining of [as('a'), { parameters: { workerId: '{{%workerId%}}' } }]) {
    expect((await joinStudy(url, joining)).progress.error).toContain('needs workerId');
  }
  await joinStudy(url, { parameters: { workerId: 'W1', hitId: 'H1' } });
  expect((await exported(url)).participants).toMatchObject([
    { externalId: 'W1', 'link.hitId': 'H1' },
  ]);
});

test('of one person’s visits, only the first that was not abandoned counts', async () => {
  const { url } = await mountStudy();
  await joinStudy(url, as('abc'));
  const second = await finish(url, as('abc'));
  await finish(url, as('ABC '));
  const anonymous = await finish(url, as('{{%PROLIFIC_PID%}}'));
  await finish(url, as('{{%PROLIFIC_PID%}}'));
  await finish(url, { ...as('def'), earlierKey: anonymous.key });
  await finish(url, { ...as('ghi'), earlierKey: second.key });
  expect(await statuses(url)).toEqual([
    'p1 unfinished',
    'p2 finished p1',
    'p3 repeat p1',
    'p4 finished',
    'p5 finished',
    'p6 repeat p4',
    'p7 finished',
  ]);
  expect((await call(`${url}/api/results`, ADMIN)).body).toMatchObject({
    participants: 4,
    excluded: { repeat: 6 },
    turnout: { repeats: 3 },
  });
});

test('a questionnaire comes before and after the trials, and can screen someone out for good', async () => {
  const { url, dataDir } = await mountStudy({ platform, questionnaire });
  const reply = (key, replies, when = 'before') =>
    call(`${url}/api/replies`, key, { when, replies });
  const goThrough = async (id: string) => {
    const { key } = await joinStudy(url, as(id));
    let progress = (await reply(key, { sound: 0, age: 30 })).body;
    while (progress.next)
      progress = (await call(`${url}/api/answers`, key, answerTo(progress.next))).body;
    expect(progress).not.toHaveProperty('completionCode');
    return (await reply(key, { remarks: '=1+1\nfine' }, 'after')).body.completionCode;
  };
  const { key, progress } = await joinStudy(url, as('deaf'));
  expect(JSON.stringify(progress.questionnaire)).not.toContain('screenOut');
  const first = answerTo({ index: 0, delaySeconds: 0, earlySeconds: 0 });
  expect((await call(`${url}/api/answers`, key, first)).status).toBe(409);
  for (const replies of [{ sound: 0 }, { sound: 2, age: 30 }, { sound: 0, age: 5 }]) {
    expect((await reply(key, replies)).status).toBe(400);
  }
  for (let retry = 0; retry < 2; retry++) {
    expect((await reply(key, { sound: 1, age: 30 })).body.completionCode).toBe('OUT2');
  }
  expect((await reply(key, { sound: 0, age: 30 })).status).toBe(409);
  expect([await goThrough('deaf'), await goThrough('other')]).toEqual(['OUT2', 'DONE1']);

  expect(await statuses(url)).toEqual(['p1 screened-out', 'p2 repeat p1', 'p3 finished']);
  const { stdout } = await runCli(['survey', 'export', '--participants', '--data', dataDir]);
  expect(stdout).toMatch(/p1,screened-out,0,deaf,,OUT2,.*,No,30,\n/);
  expect(stdout).toContain(`,Yes,30,"'=1+1\nfine"`);
});

test('a withdrawal or a deletion leaves nothing of the person on the disk', async () => {
  const { url, dataDir } = await mountStudy({ platform });
  const leaver = await finish(url, as('leaver-0001'));
  for (const id of ['stayer-0002', 'gone-0003', 'gone-0003', 'gone-0004'])
    await finish(url, as(id));
  for (let retry = 0; retry < 2; retry++) {
    expect((await call(`${url}/api/session`, leaver.key, undefined, 'DELETE')).status).toBe(200);
  }
  expect((await call(`${url}/api/session`, leaver.key)).status).toBe(404);
  const remove = (name: string) =>
    call(`${url}/api/participants/${name}`, ADMIN, undefined, 'DELETE');
  expect((await remove('DONE1')).body.error).toContain('fits 3 people');
  expect((await remove('p9')).status).toBe(404);
  expect((await remove('p4')).body).toEqual({ deleted: ['p3', 'p4'] });
  expect((await runCli(['survey', 'delete', 'GONE-0004', '--data', dataDir])).stdout).toContain(
    'Deleted p5.',
  );

  await joinStudy(url);
  expect(await statuses(url)).toEqual(['p2 finished', 'p6 unfinished']);
  expect(await exported(url)).toMatchObject({ turnout: { deleted: 4 }, answers: { length: 5 } });
  const disk = readdirSync(dataDir)
    .map((name) => readFileSync(join(dataDir, name), 'latin1'))
    .join();
  expect([...new Set(disk.match(/(leaver|stayer|gone)-000\d/g))]).toEqual(['stayer-0002']);
});

test('IDs that read like numbers never get another person deleted', async () => {
  const { url, dataDir } = await mountStudy({}, undefined, { isLab: true });
  const remove = (...words: string[]) => runCli(['survey', 'delete', ...words, '--data', dataDir]);
  const visits = [];
  for (const id of ['P2', 'p3', 'P1', 'P4', 'P40']) visits.push(await joinStudy(url, as(id)));
  await call(`${url}/api/session`, visits[0].key, undefined, 'DELETE');
  // P2 has withdrawn, and so has number p1.
  for (const name of ['P2', 'p2', 'P1', 'p1', 'p3']) {
    expect((await remove(name)).stderr).toContain('with --by number or --by id');
  }
  expect((await remove('P2', '--by', 'id')).stderr).toContain('No participant has the id "P2"');
  expect(await statuses(url)).toHaveLength(4);
  expect((await remove('P4')).stdout).toContain('Deleted p4.');
  expect((await remove('P40')).stdout).toContain('Deleted p5.');
  expect((await remove('p3', '--by', 'id')).stdout).toContain('Deleted p2.');
  const byNumber = await call(`${url}/api/participants/p3?by=number`, ADMIN, undefined, 'DELETE');
  expect(byNumber.body).toEqual({ deleted: ['p3'] });

  // No such ID is left, but the one that was p6 may still be meant.
  await joinStudy(url);
  expect((await remove('p6')).code).toBe(1);
});

test("a shared code, or a lab's ID from two studies, names nobody", async () => {
  const { url, dataDir } = await mountStudy({ platform }, undefined, { isLab: true });
  const other = await mountStudy({ watchSeconds: 0.2 }, dataDir, { isLab: true });
  const remove = async (name: string) =>
    (await call(`${url}/api/participants/${name}`, ADMIN, undefined, 'DELETE')).body;
  await finish(url, as('A1'));
  const { completionCode } = await finish(other.url, as('A1'));
  expect((await remove('DONE1')).error).toContain('a code that everyone gets');
  expect((await remove('A1')).error).toContain('fits 2 people (p1, p2)');
  expect(await remove(completionCode.toLowerCase())).toEqual({ deleted: ['p2'] });
});

test('a withdrawal takes all of that person’s visits, and nobody else’s', async () => {
  const { url } = await mountStudy();
  const anonymous = await joinStudy(url);
  await finish(url, { ...as('abc'), earlierKey: anonymous.key });
  await finish(url, { ...as('def'), earlierKey: anonymous.key });
  const { key } = await joinStudy(url, as('abc'));
  await call(`${url}/api/session`, key, undefined, 'DELETE');
  expect(await statuses(url)).toEqual(['p3 finished']);
});
