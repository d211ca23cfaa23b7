import { mkdirSync, readFileSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const [OLD, NEW] = [noise(3_000_000, 1), noise(3_000_000, 2)];

describe('a folder', () => {
  async function setUp(data = OLD) {
    const folder = join(tempDir(), 'videos');
    const path = join(folder, 'a.m4s');
    const write = (bytes: Buffer) => {
      writeFileSync(path, bytes);
      utimesSync(path, 1e9, 1e9);
    };
    mkdirSync(folder);
    write(data);
    return { folder, path, write, cache: await startCache({ origin: folder, stale: 0, ...NEAR }) };
  }

  test('shows a change of equal size and date at once, and a deletion too', async () => {
    const { path, write, cache } = await setUp();
    await cache.read('a.m4s');
    // With the clock stopped, no request gives up on its check.
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    write(NEW);
    expect((await ask(cache.mediaUrl('a.m4s'))).body.equals(NEW)).toBe(true);
    rmSync(path);
    expect((await ask(cache.mediaUrl('a.m4s'))).status).toBe(404);
  });

  test('cuts a response whose file is overwritten under it', async () => {
    const large = noise(60_000_000);
    const { write, cache } = await setUp(large);
    let isWritten = false;
    const onProgress = () => void (isWritten ||= (write(Buffer.alloc(large.length)), true));
    const { body, isComplete } = await ask(cache.mediaUrl('a.m4s'), { onProgress });
    expect(isComplete).toBe(false);
    expect(body.equals(large.subarray(0, body.length))).toBe(true);
  });

  test('that is gone altogether is an outage', async () => {
    const { folder, cache } = await setUp();
    await cache.read('a.m4s');
    renameSync(folder, `${folder}-away`);
    expect((await cache.read('a.m4s')).equals(OLD)).toBe(true);
    await expect(cache.read('b.bin')).rejects.toThrow('502');
  });
});

describe('a web server', () => {
  async function setUp(given = {}) {
    const origin = await startOrigin({ 'a.m4s': OLD });
    return { origin, cache: await startCache({ origin: origin.url, ...given }) };
  }

  test('that refuses access stops the serving, and deletes nothing', async () => {
    const { origin, cache } = await setUp(ALWAYS_CHECKED);
    await cache.read('a.m4s');
    origin.behave = ({ response }) => response.writeHead(403).end();
    await expect(cache.read('a.m4s')).rejects.toThrow('403');
    await expect(cache.read('a.m4s')).rejects.toThrow('403');
    expect((await cache.stats()).usedBytes).toBe(OLD.length);
    origin.behave = ({ answer }) => answer();
    await expect.poll(async () => (await ask(cache.mediaUrl('a.m4s'))).status).toBe(200);
  });

  test('that never answers is timed out, and does not hold up what is cached', async () => {
    const { origin, cache } = await setUp({ revalidate: 0, stale: 0, originTimeout: 3600 });
    await cache.read('a.m4s');
    origin.hold();
    const impatient = await startCache({ origin: origin.url, originTimeout: 0.1 });
    await expect(impatient.read('a.m4s')).rejects.toThrow('504');
    expect((await cache.read('a.m4s')).equals(OLD)).toBe(true);
  });

  test('is asked once when many viewers find a file replaced', async () => {
    const { origin, cache } = await setUp(ALWAYS_CHECKED);
    await cache.read('a.m4s');
    origin.files['a.m4s'] = NEW;
    const opening = Array.from({ length: 10 }, () => cache.service.resolver.open('a.m4s'));
    expect(new Set((await Promise.all(opening)).map(({ file }) => file)).size).toBe(1);
  });

  test('is hung up on when the only viewer of a cold file leaves', async () => {
    const { origin, cache } = await setUp({ originTimeout: 3600 });
    origin.hold();
    const leaving = new AbortController();
    void ask(cache.mediaUrl('a.m4s'), { signal: leaving.signal });
    await expect.poll(() => origin.open).toBe(1);
    leaving.abort();
    await expect.poll(() => origin.open).toBe(0);
  });

  test('that ignores Range sends a file once, and its old body never serves a new version', async () => {
    const { origin, cache } = await setUp();
    origin.behave = ({ response, data, headers }) =>
      response.writeHead(200, { ...headers, 'content-length': data.length }).end(data);
    expect((await cache.read('a.m4s')).equals(OLD)).toBe(true);
    expect((await cache.stats()).originBytes).toBeLessThan(1.1 * OLD.length);

    origin.files['b.bin'] = OLD;
    await cache.read('b.bin', 0, 100_000);
    origin.files['b.bin'] = NEW;
    cache.service.files.discard((await cache.service.titles.open('b.bin')).renditions[0]);
    expect((await cache.read('b.bin', 2_000_000)).equals(NEW.subarray(2_000_000))).toBe(true);
  });

  test('far away and with no validator is checked beside each fetch, not before it', async () => {
    const { origin, cache } = await setUp({ roundTrip: 300 });
    origin.behave = ({ headers, answer }) => (delete headers.etag, answer());
    await cache.read('a.m4s', 0, 300_000);
    await cache.service.titles.open('a.m4s');
    origin.files['a.m4s'] = NEW;
    const release = origin.hold();
    const reading = cache.read('a.m4s', 2_000_000, 2_100_000);
    await expect.poll(() => origin.open).toBe(2);
    release();
    expect((await reading).equals(NEW.subarray(2_000_000, 2_100_000))).toBe(true);
    expect((await cache.read('a.m4s')).equals(NEW)).toBe(true);
  });

  test('far away and with no validator, is not resumed in a version with the same header', async () => {
    const next = Buffer.concat([OLD.subarray(0, 500_000), NEW.subarray(500_000)]);
    const { origin, cache } = await setUp({ roundTrip: 300, originRate: '800Mbit' });
    const swapAt = 2_000_000;
    origin.behave = async ({ headers, data, start, end, answer, begin, send, response }) => {
      delete headers.etag;
      if (data !== OLD || start >= swapAt || end <= swapAt) return answer();
      await send(begin().subarray(0, swapAt - start));
      origin.files['a.m4s'] = next;
      response.destroy();
    };
    const { body } = await ask(cache.mediaUrl('a.m4s'));
    expect(body.length).toBeGreaterThan(500_000);
    expect(body.equals(OLD.subarray(0, body.length))).toBe(true);
  });

  test('that ignores Range is warmed in a few passes, not one for each prefix', async () => {
    const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));
    const origin = await startOrigin({ 'a.mp4': clip });
    origin.behave = async ({ response, headers, data, send }) => {
      response.writeHead(200, { ...headers, 'content-length': data.length });
      await send(data);
      response.end();
    };
    const cache = await startCache({ origin: origin.url, ...NEAR });
    const file = await cache.service.titles.openIndexed('a.mp4');
    const range = { start: clip.length - 1000, end: clip.length };
    await cache.service.prefetchers.drain(new AbortController().signal, {
      offered: [{ video: file.video, range }],
    });
    expect(file.present.totalBytes).toBe(clip.length);
    expect((await cache.stats()).originBytes).toBeLessThan(1.5 * clip.length);
    expect((await cache.read('a.mp4')).equals(clip)).toBe(true);
  });

  test('that claims an absurd size is refused', async () => {
    const { origin, cache } = await setUp();
    origin.behave = ({ response }) =>
      response.writeHead(206, { 'content-range': `bytes 0-0/${2 ** 60}` }).end('x');
    await expect(cache.read('a.m4s')).rejects.toThrow('larger than 1 TB');
  });
});
