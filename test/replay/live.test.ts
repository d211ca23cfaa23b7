import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { libraryAt, LIVE_ZIPF, replay } from '../../src/replay/live/replay.js';
import { Target } from '../../src/replay/live/target.js';
import { shorten } from '../../src/replay/workload/shorten.js';
import { zipfWorkload } from '../../src/replay/workload/zipf.js';
import { runCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = readFileSync(packagePath('media/news.mp4'));
const QUICK = { requests: 3, watchSeconds: 0, gapSeconds: 0 };

async function replayZipf(url: string, { videos, zipf, ...options }: any) {
  const target = new Target(url);
  try {
    const library = await libraryAt(target, videos, { signal: options.signal, onSkip() {} });
    const workload = zipfWorkload(library, { ...LIVE_ZIPF, ...zipf }, 1);
    return await replay(target, shorten(workload, { maxIdleSeconds: 1 }), options);
  } finally {
    await target.close();
  }
}

test("replay reports the server's own counts, beside a simulation", async () => {
  const origin = await startOrigin({ 'a b.mp4': clip });
  const cache = await startCache({ origin: origin.url, policy: 'lru', cacheSize: '50MB' });
  const trace = join(tempDir(), 't.csv');
  // A year apart, and one viewer, so the second begins when the first is over.
  writeFileSync(trace, 'time,session,video,position,watch\n0,a,a b.mp4,60,0\n3e7,a,a b.mp4,60,0\n');
  const flags = ['--trace', trace, '--max-idle', '0', '--compare', '--json'];
  const { stdout } = await runCli(['replay', '--target', cache.url, ...flags]);
  const { runs, simulationError } = JSON.parse(stdout);
  const common = { policy: 'lru', seeks: 2, delayedStartRatio: 0.5, cacheBytes: 50e6 };
  expect(runs).toMatchObject([
    { ...common, variant: 'measured' },
    { ...common, variant: 'simulated' },
  ]);
  expect(runs[0].byteHitRatio).toBeGreaterThan(0);
  expect(runs[0].originBytes).toBeLessThanOrEqual(origin.sentBytes);
  expect(simulationError.meanWaitMs).toBeCloseTo(runs[1].meanWaitMs / runs[0].meanWaitMs - 1);
  expect(await cache.stats()).toMatchObject({ seeks: 2, cachedSeeks: 1 });
});

test("a server's own policy is simulated from the user's copy, never from the name that it gives", async () => {
  const policy = join(tempDir(), 'nothing.mjs');
  writeFileSync(
    policy,
    'export default () => ({ add() {}, forget() {}, admit() {}, evict() {} });',
  );
  const origin = await startOrigin({ 'a.mp4': clip });
  const cache = await startCache({ origin: origin.url, policy });
  const flags = '--videos a.mp4 --requests 2 --watch 0 --gap 0 --compare --json'.split(' ');
  const replayWith = (...more: string[]) =>
    runCli(['replay', '--target', cache.url, ...flags, ...more]);
  expect(await replayWith()).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('with --policy'),
  });
  const { runs } = JSON.parse((await replayWith('--policy', policy)).stdout);
  expect(runs[1]).toMatchObject({ policy, variant: 'simulated', delayedStartRatio: 1 });
});

test('a plain web server is measured too, with open-ended reads', async () => {
  const origin = await startOrigin({ 'media/a.mp4': clip });
  const done: number[] = [];
  const row = await replayZipf(origin.url, {
    videos: ['a.mp4'],
    zipf: QUICK,
    onProgress: (progress) => done.push(progress.done),
  });
  expect(row).toMatchObject({ policy: 'unknown', seeks: 3, byteHitRatio: null });
  expect(done).toEqual([1, 2, 3]);
  const isOpenRead = ({ name, end }: any) => name === 'media/a.mp4' && end === Infinity;
  expect(origin.requests.filter(isOpenRead)).toHaveLength(3);
});

test('a response that is cut is asked for again, from where it stopped', async () => {
  const origin = await startOrigin({ 'media/a.mp4': clip });
  origin.behave = ({ start, end, answer, response }) => {
    if (start > 0 || end < Infinity) return answer();
    const range = `bytes 0-${clip.length - 1}/${clip.length}`;
    response.writeHead(206, { 'content-range': range, 'content-length': clip.length });
    return response.write(clip.subarray(0, 1000), () => response.socket!.end());
  };
  await replayZipf(origin.url, { videos: ['a.mp4'], zipf: { ...QUICK, requests: 1 } });
  expect(origin.requests.at(-1)).toMatchObject({ start: 1000, end: Infinity });
});

test('an abort ends viewers who are waiting', async () => {
  const origin = await startOrigin({ 'media/a.mp4': clip });
  const stopping = new AbortController();
  const reason = new Error('enough');
  origin.behave = ({ end, answer }) => (end === Infinity ? stopping.abort(reason) : answer());
  const options = { videos: ['a.mp4'], zipf: QUICK, signal: stopping.signal };
  await expect(replayZipf(origin.url, options)).rejects.toBe(reason);
  await expect.poll(() => origin.open).toBe(0);
});

test('a target that fails is named, and nothing is reported as measured', async () => {
  const origin = await startOrigin({ 'media/a.mp4': clip });
  const run = (video: string) => replayZipf(origin.url, { videos: [video], zipf: QUICK });
  await expect(run('b.mp4')).rejects.toThrow('The target has no b.mp4');
  origin.behave = ({ end, answer, response }) =>
    end === Infinity ? response.writeHead(502).end() : answer();
  await expect(run('a.mp4')).rejects.toThrow('The target answered 502 for a.mp4');
  await origin.stop();
  await expect(run('a.mp4')).rejects.toThrow('Cannot reach');
});
