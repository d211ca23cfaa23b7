import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';

async function doctor(...args: string[]) {
  const { stdout, stderr, code } = await runCli(['doctor', '--json', '--timeout', '100', ...args]);
  expect(code, stderr).toBe(0);
  const { findings, command } = JSON.parse(stdout);
  // The link's speed is the machine's.
  const found = findings.filter((f: any) => f.level === 'problem' && f.check !== 'link');
  return { stdout, command, fixes: Object.fromEntries(found.map((f: any) => [f.check, f.fix])) };
}

test('doctor names each thing that slows seeks, with its remedy', async () => {
  const clip = await makeClip({ seconds: 20, gopSeconds: 10, layout: 'moov-last' });
  const origin = await startOrigin({ 'v/a.mp4': readFileSync(clip) });
  const extra = { 'cache-control': 'public, max-age=0' };
  origin.behave = ({ response, headers, data }) =>
    response.writeHead(200, { ...headers, ...extra, 'content-length': data.length }).end(data);
  const { fixes, command } = await doctor(`${origin.url}/v/a.mp4`);
  expect(fixes).toEqual({
    range: expect.stringContaining('seekcache pin a.mp4'),
    'cache-control': expect.stringContaining('--ignore-cache-control max-age'),
    index: expect.stringContaining('+faststart'),
    gops: expect.stringMatching(/--max-early 10.*--short-gops 2/),
  });
  expect(command).toBe(`seekcache serve --origin ${origin.url}/v/ --ignore-cache-control max-age`);
});

test('doctor sees a login of either kind, shows no secret, and finds nothing behind it', async () => {
  const video = readFileSync(await makeClip());
  const origin = await startOrigin({ 'a.mp4': video, login: Buffer.from('<html>Log in') });
  origin.behave = ({ name, request, response, answer }) =>
    name === 'login' || `${request.url} ${request.headers.cookie}`.includes('hunter2')
      ? answer()
      : response.writeHead(302, { location: '/login' }).end();
  const url = `${origin.url}/a.mp4`;
  const [shut, token, cookie] = await Promise.all([
    doctor(url, '--site', 'https://school.test'),
    doctor(`${url}?token=hunter2`),
    doctor(url, '--origin-header', 'Cookie: id=hunter2'),
  ]);
  expect(shut.command).toMatch(/--authorize origin --cors https:\/\/school.test$/);
  expect(Object.keys(token.fixes)).toEqual([]);
  expect(cookie.fixes).toEqual({});
  expect(token.stdout + cookie.stdout).not.toContain('hunter2');
  expect(await runCli(['doctor', '--timeout', '100', `${origin.url}/none.mp4`])).toMatchObject({
    code: 1,
    stderr: 'seekcache: The origin has no file none.mp4.\n',
  });
});
