import { spawnSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { encodePath } from '../../src/upstream/clean-path.js';
import { startCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { mkdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';
import { send, statusOf } from './support.js';

const env = { PATH: `${process.env.PATH}:/usr/sbin` };
const isSkipped = spawnSync('haproxy', ['-v'], { env }).error !== undefined && !process.env.CI;
if (isSkipped) process.stderr.write('\nSKIPPING THE CLUSTER TEST: install haproxy.\n');

test.skipIf(isSkipped)(
  'when one of three nodes dies under load, only its videos go cold',
  async () => {
    const clip = readFileSync(await makeClip({ seconds: 2 }));
    const names = Array.from({ length: 18 }, (_, i) => `talks/é ${i}+1.mp4`);
    const origin = await startOrigin(Object.fromEntries(names.map((name) => [name, clip])));
    const flags = [
      '--origin',
      origin.url,
      '--port',
      '0',
      '--data',
      tempDir(),
      '--revalidate',
      '3600',
    ];
    const cluster = await startCli(['cluster', '--nodes', '3', ...flags, '--log-level', 'error']);
    // Gently, so that it stops its own processes.
    onTestFinished(async () => void (await cluster.stop()));
    const nodes = [...cluster.output.stdout.matchAll(/at (\S+) \(process (\d+)/g)].map(
      ([, host, pid]) => ({ url: `http://${host}`, pid: Number(pid) }),
    );
    const read = async (name: string) => {
      const { status, body } = await send('GET', `${cluster.url}/media/${encodePath(name)}`);
      expect([status, body.equals(clip)]).toEqual([200, true]);
    };

    const owners = new Map<string, number>();
    for (const name of names) {
      await read(name);
      const path = encodePath(name);
      for (const route of [
        `/hls/${path}/index.m3u8?x=1`,
        `/dash/${path.replace('%2B', '+')}/manifest.mpd`,
        `/api/seek?${new URLSearchParams({ t: '1', video: `/${name}` })}`,
        `/api/seek?video=${encodeURIComponent(name)}&t=1`,
      ]) {
        expect(await statusOf('GET', cluster.url + route), route).toBe(200);
      }
      const headers = { 'cache-control': 'only-if-cached' };
      const statuses = await Promise.all(
        nodes.map(({ url }) => statusOf('HEAD', `${url}/media/${path}`, headers)),
      );
      expect(statuses.toSorted(), name).toEqual([200, 504, 504]);
      owners.set(name, statuses.indexOf(200));
    }
    expect(new Set(owners.values()).size).toBe(3);
    expect(await statusOf('POST', `${cluster.url}/api/admin/purge?video=x`)).toBe(401);

    origin.requests.length = 0;
    let [begun, isKilled] = [0, false];
    const viewer = async () => {
      while (begun < 8 * names.length) {
        const wasKilled = isKilled;
        const reading = read(names[begun++ % names.length]!);
        if (begun === 2 * names.length) isKilled = process.kill(nodes[1]!.pid, 'SIGKILL');
        // An answer that the node had begun is lost with it. Every later request must succeed.
        await (wasKilled ? reading : reading.catch(() => {}));
      }
    };
    await Promise.all(Array.from({ length: 4 }, viewer));
    const cold = new Set(origin.requests.map(({ name }) => name));
    // A viewer who reaches a video's end has its folder listed, for the next episode.
    cold.delete('talks/');
    expect(cold).toEqual(new Set(names.filter((name) => owners.get(name) === 1)));

    expect(await cluster.stop()).toBe(0);
    for (const { pid } of nodes) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  },
);

test.skipIf(isSkipped).each([
  ['a new data folder gets a node for each core', 0, availableParallelism()],
  ['a used data folder keeps its number of nodes', 3, 3],
])('%s', async (_, folders, count) => {
  const data = tempDir();
  for (let number = 1; number <= folders; number++) mkdirSync(join(data, `node${number}`));
  const cluster = await startCli(['cluster', '--origin', tempDir(), '--port', '0', '--data', data]);
  onTestFinished(async () => void (await cluster.stop()));
  expect(cluster.output.stdout.match(/\(process \d+/g)).toHaveLength(count);
});
