// Passing faults that must cost the cache none of its bytes.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { blockFiles } from '../support/disk.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const clip = fs.readFileSync(await makeClip());
const adminToken = 'a-token-that-is-long-enough';
const admin = { authorization: `Bearer ${adminToken}` };

async function goneAfterPinning(grace: number) {
  const origin = await startOrigin({ 'a.mp4': clip });
  const given = { origin: origin.url, data: tempDir(), adminToken, grace, ...ALWAYS_CHECKED };
  const cache = await startCache(given);
  await fetch(`${cache.url}/api/admin/pin?video=a.mp4`, { method: 'POST', headers: admin });
  expect((await cache.stats()).usedBytes).toBe(clip.length);
  delete origin.files['a.mp4'];
  await expect(cache.read('a.mp4')).rejects.toThrow(/^404/);
  return { origin, given, cache };
}

test('a pinned video outlasts a spell of 404s and a restart', async () => {
  const { origin, given, cache } = await goneAfterPinning(3600);
  await cache.close();
  const again = await startCache(given);
  await expect(again.read('a.mp4')).rejects.toThrow(/^404/);
  origin.files['a.mp4'] = clip;
  expect((await again.read('a.mp4')).equals(clip)).toBe(true);
  expect((await again.stats()).missBytes).toBe(0);
  expect(again.service.files.pinned.size).toBe(1);
});

test('another version that comes back after 404s replaces the bytes', async () => {
  const { origin, cache } = await goneAfterPinning(3600);
  origin.files['a.mp4'] = noise(clip.length);
  expect((await cache.read('a.mp4')).equals(noise(clip.length))).toBe(true);
});

test('the bytes leave once the grace is over', async () => {
  const { cache } = await goneAfterPinning(1);
  await expect.poll(async () => (await cache.stats()).usedBytes, { timeout: 10_000 }).toBe(0);
});

test('a data disk that is mounted after the start is used', async () => {
  const origin = await startOrigin({ 'a.mp4': clip });
  const [disk, mountPoint, link] = [tempDir(), tempDir(), join(tempDir(), 'data')];
  const earlier = await startCache({ origin: origin.url, data: disk });
  await earlier.read('a.mp4');
  await earlier.close();
  origin.behave = ({ response }) => response.destroy();

  fs.symlinkSync(mountPoint, link);
  const cache = await startCache({ origin: origin.url, data: link });
  fs.symlinkSync(disk, `${link}.new`);
  fs.renameSync(`${link}.new`, link);
  await expect.poll(async () => (await cache.stats()).videos, { timeout: 10_000 }).toBe(1);
  expect((await cache.read('a.mp4')).equals(clip)).toBe(true);
});

test.runIf(process.platform === 'linux')(
  'running out of file handles is a passing 503',
  async () => {
    const data = tempDir();
    const bytes = noise(3_000_000);
    const origin = await startOrigin({ 'a.bin': bytes });
    const filling = await startCache({ origin: origin.url, data });
    await filling.read('a.bin');
    await filling.close();
    origin.behave = ({ response }) => response.destroy();

    const flags = ['--origin', origin.url, '--data', data, '--port', '0', '--memory', '0'];
    const { url, child } = await startCli(['serve', ...flags]);
    const socket = connect(Number(new URL(url).port), '127.0.0.1').setEncoding('latin1');
    onTestFinished(() => void socket.destroy());
    const statusOf = (path: string) =>
      new Promise<string>((resolve) => {
        socket.once('data', (text: string) => resolve(text.split(' ')[1]!));
        socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\nRange: bytes=2000000-2000009\r\n\r\n`);
      });
    expect(await statusOf('/healthz')).toBe('200');
    const allow = (handles: number) =>
      execFileSync('prlimit', ['--pid', String(child.pid), `--nofile=${handles}:`]);
    allow(3);
    expect(await statusOf('/media/a.bin')).toBe('503');
    allow(1024);
    expect(Buffer.from(await (await fetch(`${url}/media/a.bin`)).arrayBuffer()).equals(bytes)).toBe(
      true,
    );
    expect(blockFiles(data)).toHaveLength(3);
  },
);

test('an index that is too large for the cache is built once', async () => {
  const intra = { seconds: 600, gopSeconds: 0, width: 32, height: 32, bFrames: 0, audio: false };
  const film = fs.readFileSync(await makeClip(intra));
  const origin = await startOrigin({ 'a.mp4': film });
  const cache = await startCache({ origin: origin.url, cacheSize: '50kB' });
  await cache.seek('a.mp4', 1);
  origin.requests.length = 0;
  const namesIn = async (playlist = 'index.m3u8') =>
    (await (await fetch(`${cache.url}/hls/a.mp4/${playlist}`)).text()).match(/^[^#\n].*/gm)!;
  const segments = (await namesIn((await namesIn())[0])).slice(0, 5);
  for (const name of segments) {
    expect((await fetch(`${cache.url}/hls/a.mp4/${name}`)).status).toBe(200);
  }
  expect(segments).toHaveLength(5);
  expect(
    origin.requests.filter(({ name, start }) => name === 'a.mp4' && start < film.indexOf('stsz')),
  ).toEqual([]);
});
