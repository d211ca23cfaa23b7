import { spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { runCli, startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { fileWith, statusOf } from './support.js';

const env = { PATH: `${process.env.PATH}:/usr/sbin` };
const isSkipped = spawnSync('haproxy', ['-v'], { env }).error !== undefined && !process.env.CI;
const PATIENT = { timeout: 120_000 };

async function startCluster(files: Record<string, Buffer>) {
  const origin = await startOrigin(files);
  const text = `origin: ${origin.url}\ndata: ${tempDir()}\nport: 0\npolicy: lru\nrevalidate: 3600\n`;
  const config = fileWith('c.yaml', text);
  const cluster = await startCli(['cluster', '--nodes', '3', '--config', config]);
  // Gently, so that it stops its own processes.
  onTestFinished(async () => void (await cluster.stop('SIGINT')));
  const started = () =>
    [...cluster.output.stdout.matchAll(/at (\S+) \(process (\d+)/g)].map(([, host, pid]) => {
      return { url: `http://${host}`, pid: Number(pid) };
    });
  return { ...cluster, origin, config, text, started };
}

test.skipIf(isSkipped)('a rolling restart under 50 viewers fails no request', async () => {
  const files = Object.fromEntries(Array.from({ length: 12 }, (_, i) => [i, noise(2e6, i)]));
  const { url, child, output, started, origin } = await startCluster(files);
  // Half of the files are never kept and come slowly, so that every restart meets open responses.
  origin.behave = async ({ name, headers, response, begin, send, answer }) => {
    if (Number(name) % 2 === 0) return answer();
    headers['cache-control'] = 'no-store';
    const body = begin();
    await send(body.subarray(0, 1000));
    await sleep(300);
    await send(body.subarray(1000));
    return response.end();
  };
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const failures: string[] = [];
  let [requests, isOver] = [0, false];
  const read = (name: number, start: number) =>
    new Promise<void>((resolve, reject) => {
      const headers = { range: `bytes=${start}-${start + 249_999}` };
      get(`${url}/media/${name}`, { agent, headers }, (response) => {
        const check = (chunks: Buffer[]) =>
          Buffer.concat(chunks).equals(files[name]!.subarray(start, start + 250_000))
            ? resolve()
            : reject(new Error(`status ${response.statusCode}`));
        sleep(250)
          .then(() => response.toArray())
          .then(check, reject);
      }).on('error', reject);
    });
  const viewer = async (_: unknown, id: number) => {
    for (let part = id; !isOver; part++, requests++) {
      await read(id % 12, (part % 8) * 250_000).catch((error) => failures.push(String(error)));
    }
  };
  const viewers = Array.from({ length: 50 }, viewer);
  await expect.poll(() => requests).toBeGreaterThan(100);
  child.kill('SIGUSR2');
  await expect.poll(() => output.stdout, PATIENT).toContain('All nodes have been restarted');
  isOver = true;
  await Promise.all(viewers);
  console.log(`${requests} requests, ${failures.length} failed`);
  expect(new Set(started().map(({ pid }) => pid)).size).toBe(6);
  expect(failures).toEqual([]);
});

test.skipIf(isSkipped)('the commands reach every node, also one that is away', async () => {
  const { url, origin, config, text, child, started } = await startCluster({
    'a.mp4': noise(1000),
  });
  const nodes = started();
  const run = (...args: string[]) => runCli([...args, '--config', config]);
  const each = (path: string, headers = {}) =>
    Promise.all(nodes.map((node) => statusOf('GET', node.url + path, headers)));
  await each('/media/a.mp4');
  expect(await run('purge', `${url}/media/a.mp4`)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Purged/),
  });
  expect(await each('/media/a.mp4', { 'cache-control': 'only-if-cached' })).toEqual([
    504, 504, 504,
  ]);

  // A node that is frozen misses the block, and so does the process that takes its place.
  process.kill(nodes[1]!.pid, 'SIGSTOP');
  const blocked = await run('block', 'a.mp4');
  process.kill(nodes[1]!.pid, 'SIGKILL');
  expect([blocked.code, blocked.stderr]).toEqual([1, expect.stringContaining(nodes[1]!.url)]);
  await expect.poll(() => started().length, PATIENT).toBe(4);
  origin.requests.length = 0;
  expect([await each('/media/a.mp4'), origin.requests]).toEqual([[451, 451, 451], []]);

  writeFileSync(config, `${text}cache-size: 5MB\n`);
  child.kill('SIGHUP');
  for (const node of [1, 2, 3]) {
    const scrape = async () => (await fetch(`${url}/metrics?node=${node}`)).text();
    await expect.poll(scrape).toContain('seekcache_capacity_bytes 5000000');
    // Only the new process has not seen the purge come through.
    expect((await scrape()).includes('action="purge"')).toBe(node !== 2);
  }
  const backup = tempDir();
  expect((await run('backup', backup)).code).toBe(0);
  expect(existsSync(join(backup, 'node3', 'popularity.sqlite'))).toBe(true);
});
