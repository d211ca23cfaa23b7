import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const env = { PATH: `${process.env.PATH}:/usr/sbin` };
const isSkipped = spawnSync('haproxy', ['-v'], { env }).error !== undefined && !process.env.CI;

test.skipIf(isSkipped)('behind HAProxy, a viewer who leaves early cancels the fetch', async () => {
  const origin = await startOrigin({ 'a.mp4': noise(9) });
  const flags = ['--origin', origin.url, '--port', '0', '--data', tempDir(), '--at-root'];
  const cluster = await startCli(['cluster', '--nodes', '3', ...flags, '--origin-timeout', '600']);
  onTestFinished(async () => void (await cluster.stop()));
  onTestFinished(origin.hold());
  const leaving = new AbortController();
  const asked = ask(`${cluster.url}/a.mp4`, { signal: leaving.signal });
  await expect.poll(() => origin.open).toBe(1);
  leaving.abort();
  await asked;
  await expect.poll(() => origin.open).toBe(0);
});
