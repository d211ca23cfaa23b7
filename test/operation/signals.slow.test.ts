import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { packagePath } from '../../src/common/package-path.js';
import { runCli, startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { admin, fileWith, film, linesOf, pausedRead, statusOf } from './support.js';

test('SIGHUP changes what it can, names the rest, and drops nobody', async () => {
  const [long, moved] = [noise(30e6), noise(1000, 2)];
  const [old, next] = await Promise.all([startOrigin({ long }), startOrigin({ long, moved })]);
  const common = `data: ${tempDir()}\nport: 0\npolicy: lru\n`;
  const config = fileWith('c.yaml', `${common}origin: ${old.url}\nadmin-token: old`);
  const { url, child, output } = await startCli(['serve', '--config', config]);
  const reload = async (text: string, answer: string) => {
    writeFileSync(config, common + text);
    output.stderr = '';
    child.kill('SIGHUP');
    await expect.poll(() => output.stderr).toContain(answer);
  };
  const stats = async () => (await fetch(`${url}/api/stats`)).json();
  const pins = (token: string) =>
    statusOf('GET', `${url}/api/admin/pins`, { authorization: `Bearer ${token}` });
  const viewer = await pausedRead(`${url}/media/long`);

  const good = `origin: ${next.url}\nadmin-token: new\ncache-size: 2MB\n`;
  for (const wrong of ['model: missing.json', 'cors: nonsense', 'access-log: no/folder', '[']) {
    await reload(good + wrong, 'The old settings stay');
    expect([await pins('old'), (await stats()).capacityBytes]).toEqual([200, 2e9]);
  }

  const model = fileWith('m.json', '{"version":1,"msPerEarlySecond":150}');
  await reload(`${good}model: ${model}\nhost: localhost`, 'A change of --host needs a restart');
  expect([await pins('old'), await pins('new')]).toEqual([401, 200]);
  expect(await stats()).toMatchObject({ capacityBytes: 2e6, msPerEarlySecond: 150 });
  expect((await ask(`${url}/media/moved`)).body).toEqual(moved);
  expect((await viewer.resume()).body.equals(long)).toBe(true);
  await expect.poll(async () => (await stats()).diskBytes).toBeLessThan(2.2e6);
});

test('SIGTERM fails /healthz, serves on, and exits when the last response has ended', async () => {
  const long = noise(30e6);
  const origin = await startOrigin({ long });
  const flags = ['--origin', origin.url, '--data', tempDir(), '--port', '0', '--drain', '600'];
  const { url, stop } = await startCli(['serve', ...flags]);
  const viewer = await pausedRead(`${url}/media/long`);
  const exited = stop();
  await expect.poll(() => statusOf('GET', `${url}/healthz`)).toBe(503);
  expect(await statusOf('GET', `${url}/media/long`, { range: 'bytes=0-9' })).toBe(206);
  expect((await viewer.resume()).body.equals(long)).toBe(true);
  expect(await exited).toBe(0);
});

test('a drain ends in time, whatever a viewer does', async () => {
  const origin = await startOrigin({ long: noise(30e6) });
  const cache = await startCache({ origin: origin.url, drain: 0.05 });
  const viewer = await pausedRead(cache.mediaUrl('long'));
  await cache.drain();
  expect((await viewer.resume()).isComplete).toBe(false);
});

test('the access log says why a request was slow, holds no secret, and is reopened', async () => {
  const origin = await startOrigin({ 'f.mp4': await film(), 'a.ts': noise(50_000) });
  const far = await origin.behind({ roundTripMs: 50, bytesPerSecond: 1e8 });
  const path = join(tempDir(), 'access.log');
  const flags = ['--origin', far.url, '--data', tempDir(), '--port', '0', '--access-log', path];
  const { url, child, stop, output } = await startCli(['serve', ...flags, '--policy', 'lru']);
  const headers = { cookie: 'id=hunter2', authorization: 'Bearer hunter2' };
  const miss = await fetch(`${url}/media/a.ts?token=hunter2`, { headers });
  await miss.arrayBuffer();
  await statusOf('GET', `${url}/media/a.ts?token=hunter2`, {
    range: 'bytes=0-99',
    'x-request-id': 'from-proxy',
  });
  await expect.poll(() => linesOf(path).length).toBe(2);
  renameSync(path, `${path}.1`);
  child.kill('SIGUSR1');
  await expect.poll(() => existsSync(path)).toBe(true);
  const { start } = await (await fetch(`${url}/api/seek?video=f.mp4&t=13&key=hunter2`)).json();
  await statusOf('GET', `${url}/media/none`);
  await stop();

  const [cold, warm] = linesOf(`${path}.1`);
  expect(cold).toMatchObject({ status: 200, cache: 'miss', bytes: 50_000, path: '/media/a.ts' });
  expect(cold.requestId).toBe(miss.headers.get('x-request-id'));
  expect(cold.cacheBytes + cold.originBytes).toBe(50_000);
  expect(Math.min(cold.originMs, cold.firstByteMs)).toBeGreaterThan(45);
  expect(warm).toMatchObject({ cache: 'hit', cacheBytes: 100, originBytes: 0, originMs: 0 });
  expect(warm).toMatchObject({ status: 206, requestId: 'from-proxy', range: 'bytes=0-99' });
  expect(linesOf(path)).toMatchObject([
    { title: 'f.mp4', target: 13, start },
    { status: 404, error: 'not-found' },
  ]);
  expect(readFileSync(path, 'utf8') + readFileSync(`${path}.1`)).not.toMatch(/hunter2|127\.0/);
  expect(output.stderr).not.toContain('Debugger');
});

test('--check finds what a start would, and leaves no trace', async () => {
  const data = join(tempDir(), 'new');
  const check = (...more: string[]) =>
    runCli(['serve', '--check', '--origin', tempDir(), '--data', data, ...more]);
  const [good, bad] = await Promise.all([check(), check('--access-log', join(data, 'log'))]);
  expect([good.code, bad.code, existsSync(data)]).toEqual([0, 2, false]);
  expect(bad.stderr).toContain('--access-log: there is no folder');
});

test('a cache smaller than its pins is refused with both sizes, at a reload and a start', async () => {
  const origin = await startOrigin({ a: noise(500_000) });
  const settings = { origin: origin.url, data: tempDir(), cacheSize: 1e6 };
  const cache = await startCache(settings);
  await admin(cache, 'pin', { videos: ['a'] });
  const refusal = /pins take 500 kB, and --cache-size is 200 kB/i;
  expect(() => cache.reload({ ...cache.settings, cacheSize: 2e5 })).toThrow(refusal);
  await cache.close();
  await expect(startCache({ ...settings, cacheSize: 2e5 })).rejects.toThrow(refusal);
  expect((await (await startCache(settings)).stats()).usedBytes).toBe(500_000);
});

test('a recording that is rotated goes on in a new file, with its header', async () => {
  const record = join(tempDir(), 'trace.csv');
  const settings = { origin: (await startOrigin({ 'f.mp4': await film() })).url, record };
  const cache = await startCache(settings);
  renameSync(record, `${record}.1`);
  await cache.seek('f.mp4', 13);
  await cache.close();
  await startCache(settings);
  expect(readFileSync(record, 'utf8')).toMatch(/^time,session,video,position,watch\r?\n.*f\.mp4/);
});

const hasPromtool = !spawnSync('promtool', ['--version']).error || Boolean(process.env.CI);

test.skipIf(!hasPromtool)('metrics go by route, status and origin, and pass promtool', async () => {
  const origin = await startOrigin({ a: noise(1000) });
  const cache = await startCache({ origins: { talks: origin.url } });
  await cache.read('talks/a');
  cache.reload(cache.settings);
  await cache.read('talks/a');
  await statusOf('GET', `${cache.url}/hls/talks/none/index.m3u8`);
  const input = await (await fetch(`${cache.url}/metrics`)).text();
  for (const line of [
    'responses_total{route="/media",status="200"} 2',
    'responses_total{route="/hls",status="404"} 1',
    'first_byte_seconds_count{route="/media"} 2',
    'origin_reads_total{origin="talks",result="not-found"} 1',
    'origin_seconds_count{origin="talks"} 2',
    'evictions_total 0',
  ]) {
    expect(input).toContain(`\nseekcache_${line}\n`);
  }
  const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], { input });
  expect([status, String(stderr)]).toEqual([0, '']);

  // The dashboard's queries are checked as rules are, and both may name only what is there.
  const { panels } = JSON.parse(readFileSync(packagePath('deploy/grafana-dashboard.json'), 'utf8'));
  const rules = panels
    .flatMap(({ targets }: any) => targets)
    .map(({ expr }: any, i: number) => {
      return { record: `panel:${i}`, expr: expr.replaceAll('$__rate_interval', '5m') };
    });
  const queries = fileWith('q.yaml', JSON.stringify({ groups: [{ name: 'panels', rules }] }));
  for (const path of [queries, packagePath('deploy/alerts.yaml')]) {
    expect(spawnSync('promtool', ['check', 'rules', path]).status, path).toBe(0);
    for (const name of readFileSync(path, 'utf8').match(/seekcache_\w+/g)!) {
      expect(input).toMatch(new RegExp(`^${name}[ {]`, 'm'));
    }
  }
});
