import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { openSqlite } from '../../src/common/sqlite.js';
import { runCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { ADMIN_TOKEN, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, film, statusOf } from './support.js';

const ratings = (db: ReturnType<typeof openSqlite>) => db.prepare('SELECT * FROM answers').all();

test('a backup of running servers brings back popularity, pins, blocks and answers', async () => {
  const origin = await startOrigin({ 'f.mp4': await film(), a: noise(5000), b: noise(5000) });
  const [data, fresh, backup] = [tempDir(), tempDir(), tempDir()];
  const cache = await startCache({ origin: origin.url, data });
  await cache.seek('f.mp4', 13);
  await admin(cache, 'pin', { videos: ['a'], local: true });
  await admin(cache, 'block', { videos: ['b'] });
  copyFileSync(packagePath('test/survey/format-1/survey.sqlite'), join(data, 'survey.sqlite'));
  // As a running survey has it: open, with its latest answers only in the log.
  const survey = openSqlite(join(data, 'survey.sqlite'));
  survey.exec('UPDATE answers SET rating = 3');
  const answers = ratings(survey);
  expect(
    await runCli(['backup', backup, '--data', data, '--server', cache.url], {
      SEEKCACHE_ADMIN_TOKEN: ADMIN_TOKEN,
    }),
  ).toMatchObject({
    code: 0,
  });
  const restore = (to: string) => runCli(['restore', backup, '--data', to]);
  expect((await restore(data)).stderr).toContain('Stop the server');
  await cache.close();
  expect((await restore(data)).stderr).toMatch(/Stop the server .*survey/);
  survey.close();

  const later = await startCache({ origin: origin.url, data: fresh });
  await admin(later, 'block', { videos: ['newer.mp4'] });
  await later.close();
  expect((await restore(fresh)).code).toBe(0);
  const back = await startCache({ origin: origin.url, data: fresh });
  for (const name of ['b', 'newer.mp4'])
    expect(await statusOf('GET', back.mediaUrl(name))).toBe(451);
  expect(back.service.history.of('f.mp4')).toMatchObject([{ positionSeconds: 13 }]);
  await expect.poll(() => back.admin.pins.list()).toMatchObject([{ name: 'a', cachedBytes: 5000 }]);
  const restored = openSqlite(join(fresh, 'survey.sqlite'));
  expect([answers.length > 0, ratings(restored)]).toEqual([true, answers]);
  restored.close();

  const popularity = join(backup, 'popularity.sqlite');
  const whole = readFileSync(popularity);
  for (const part of [whole.subarray(0, whole.length / 2), 'cut short', '', undefined]) {
    if (part === undefined) rmSync(popularity);
    else writeFileSync(popularity, part);
    expect(await restore(tempDir())).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(
        /Cannot restore .* (damaged|missing)\. The backup may have been/,
      ),
    });
  }
});

test('each command also works on a data folder that no server has', async () => {
  const origin = await startOrigin({ 'a.mp4': noise(5000) });
  const flags = ['--origin', origin.url, '--data', tempDir(), '--json'];
  const pinned = { videos: [{ name: 'a.mp4', cachedBytes: 5000 }] };
  for (const [command, report] of [
    ['block b.mp4', { names: ['b.mp4'] }],
    ['block', { names: ['b.mp4'] }],
    ['unblock b.mp4', { stillBlocked: [] }],
    ['pin a.mp4', pinned],
    ['unpin a.mp4 --local', pinned],
    ['purge --all', pinned],
  ] as const) {
    const { code, stdout, stderr } = await runCli([...command.split(' '), ...flags]);
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout), command).toMatchObject(report);
  }
});
