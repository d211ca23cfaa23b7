import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { PolicyFactory } from '../../src/cache/policy.js';
import { makeClip } from '../support/clips.js';
import { blockBytesOnDisk } from '../support/disk.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const MIB = 1024 * 1024;
const clip = readFileSync(await makeClip({ seconds: 40, videoKbps: 800 }));

test.each(['papa', 'seek-cost', 'lru'])(
  '%s gives exact bytes for random ranges under constant eviction',
  async (policy) => {
    const files = { 'clip.mp4': clip, 'plain.bin': noise(3 * MIB + 17) };
    const origin = await startOrigin(files);
    const cacheSize = 900_000;
    const cache = await startCache({
      origin: origin.url,
      cacheSize,
      policy,
      memory: '300kB',
      warmRate: '80Mbit',
    });
    const read = fc.record({
      name: fc.constantFrom(...(Object.keys(files) as (keyof typeof files)[])),
      share: fc.noBias(fc.nat(9999)),
      length: fc.noBias(fc.integer({ min: 1, max: 700_000 })),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(read, { minLength: 1, maxLength: 6 }), async (reads) => {
        await Promise.all(
          reads.map(async ({ name, share, length }) => {
            const start = Math.floor((files[name].length * share) / 10_000);
            const bytes = await cache.read(name, start, start + length);
            expect(bytes.equals(files[name].subarray(start, start + length))).toBe(true);
          }),
        );
        if (reads[0]!.share % 3 === 0) await cache.service.store.flush();
        expect(blockBytesOnDisk(cache.settings.data)).toBeLessThanOrEqual(1.1 * cacheSize);
      }),
      { seed: 3, numRuns: 60 },
    );
    const stats = await cache.stats();
    expect(stats.evictions).toBeGreaterThan(20);
    expect(stats.hitBytes).toBeGreaterThan(0);
    expect(stats.damagedBlocks).toBe(0);
    expect(stats.usedBytes).toBeLessThanOrEqual(cacheSize);
  },
);

describe.each(['cold', 'warm'])('ranges on a %s cache follow RFC 9110', (state) => {
  const data = noise(2 * MIB + 100);
  const size = data.length;
  async function setUp() {
    const origin = await startOrigin({ 'a.mp4': data, 'empty.mp4': Buffer.alloc(0) });
    origin.headers['last-modified'] = 'Tue, 01 Dec 2026 10:00:00 GMT';
    const cache = await startCache({ origin: origin.url });
    const etag = (await fetch(`${origin.url}/a.mp4`, { method: 'HEAD' })).headers.get('etag')!;
    if (state === 'warm') await cache.read('a.mp4');
    const ask = async (headers: Record<string, string>, method = 'GET', name = 'a.mp4') => {
      if (state === 'cold')
        for (const file of [...cache.service.files.loaded()]) cache.service.files.discard(file);
      const response = await fetch(cache.mediaUrl(name), { headers, method, cache: 'force-cache' });
      const body = Buffer.from(await response.arrayBuffer());
      return { status: response.status, header: (key: string) => response.headers.get(key), body };
    };
    return { ask, etag };
  }

  test('single ranges, also one byte either side of each inner boundary', async () => {
    const { ask } = await setUp();
    const edges = [32_768, 65_536, 262_144, 524_288, MIB, 2 * MIB].flatMap((at) => [
      at - 1,
      at,
      at + 1,
    ]);
    const cases: [string, number, number][] = [
      ['bytes=0-1', 0, 2],
      ['bytes=0-', 0, size],
      ['bytes=-500', size - 500, size],
      [`bytes=-${size + 5}`, 0, size],
      [`bytes=${size - 1}-${size + 99}`, size - 1, size],
      ['Bytes=5-9', 5, 10],
      ['bytes=0-99,50-149', 0, 150],
      [`bytes=${size}-, 3-4`, 3, 5],
      ...edges.map((at): [string, number, number] => [`bytes=${at}-${at + 1}`, at, at + 2]),
    ];
    for (const [range, start, end] of cases) {
      const { status, header, body } = await ask({ range });
      expect([status, header('content-range')], range).toEqual([
        206,
        `bytes ${start}-${end - 1}/${size}`,
      ]);
      expect(body.equals(data.subarray(start, end)), range).toBe(true);
    }
  });

  test('several ranges come as parts, in the order asked', async () => {
    const { ask } = await setUp();
    const { status, header, body } = await ask({ range: 'bytes=1500000-1500009,0-4' });
    const boundary = /^multipart\/byteranges; boundary=(.+)$/.exec(header('content-type')!)![1];
    const part = (start: number, end: number) =>
      `--${boundary}\r\nContent-Type: video/mp4\r\nContent-Range: bytes ${start}-${end - 1}/${size}` +
      `\r\n\r\n${data.toString('latin1', start, end)}\r\n`;
    expect(status).toBe(206);
    expect(body.toString('latin1')).toBe(
      `${part(1_500_000, 1_500_010)}${part(0, 5)}--${boundary}--\r\n`,
    );
  });

  test('conditions, HEAD, and ranges that make no sense', async () => {
    const { ask, etag } = await setUp();
    const many = `bytes=${Array.from({ length: 40 }, (_, i) => `${2 * i}-${2 * i}`).join()}`;
    const cases: [Record<string, string>, number][] = [
      [{ range: `bytes=${size}-` }, 416],
      [{ range: 'bytes=-0' }, 416],
      [{ range: many }, 416],
      [{ range: 'bytes=abc' }, 200],
      [{ range: 'frames=0-1' }, 200],
      [{ range: 'bytes=0-1', 'if-range': etag }, 206],
      [{ range: 'bytes=0-1', 'if-range': `W/${etag}` }, 200],
      [{ range: 'bytes=0-1', 'if-range': '"other"' }, 200],
      [{ range: 'bytes=0-1', 'if-range': 'Tue, 01 Dec 2026 10:00:00 GMT' }, 206],
      [{ range: 'bytes=0-1', 'if-range': 'Wed, 02 Dec 2026 10:00:00 GMT' }, 200],
      [{ 'if-none-match': `"other", W/${etag}` }, 304],
      [{ 'if-modified-since': 'Tue, 01 Dec 2026 10:00:00 GMT' }, 304],
      [{ 'if-none-match': '"other"', 'if-modified-since': 'Tue, 01 Dec 2026 10:00:00 GMT' }, 200],
      [{ 'if-match': '"other"' }, 412],
      [{ 'if-unmodified-since': 'Mon, 30 Nov 2026 10:00:00 GMT' }, 412],
    ];
    for (const [headers, status] of cases) {
      expect((await ask(headers)).status, JSON.stringify(headers)).toBe(status);
    }
    expect((await ask({ range: `bytes=${size}-` })).header('content-range')).toBe(
      `bytes */${size}`,
    );
    const head = await ask({ range: 'bytes=0-1' }, 'HEAD');
    expect([head.status, head.header('content-length'), head.header('etag')]).toEqual([
      200,
      `${size}`,
      etag,
    ]);
    expect((await ask({}, 'POST')).status).toBe(405);
    expect(await ask({}, 'GET', 'empty.mp4')).toMatchObject({ status: 200, body: Buffer.alloc(0) });
  });
});

test('a cached prefix goes out while the origin holds back the rest, which is asked for at once', async () => {
  const origin = await startOrigin({ 'a.bin': noise(MIB) });
  const cache = await startCache({ origin: origin.url });
  await cache.read('a.bin', 0, 300_000);
  await cache.service.titles.open('a.bin');
  const release = origin.hold();
  const response = await fetch(cache.mediaUrl('a.bin'));
  expect(response.headers.get('cache-status')).toContain('fwd=partial');
  let received = 0;
  for await (const chunk of response.body as any) {
    if ((received += chunk.length) !== 300_000) continue;
    await expect.poll(() => origin.requests.at(-1)!.start).toBe(300_000);
    release();
  }
  expect(received).toBe(MIB);
});

test('a read goes on when planning it evicts the very bytes it was about to send', async () => {
  const origin = await startOrigin({ 'a.mp4': clip });
  const policy: PolicyFactory = (context) => ({
    add() {},
    forget() {},
    evict() {},
    admit: (video, range) => void context.keep(video, range),
    onRead({ video }, { end }) {
      if (end > 500_000) context.drop(video, { start: 0, end: Infinity });
    },
  });
  const cache = await startCache({ origin: origin.url }, { policy });
  await cache.service.titles.openIndexed('a.mp4');
  await cache.read('a.mp4', 400_000, 500_000);
  const bytes = await cache.read('a.mp4', 400_000, 600_000);
  expect(bytes.equals(clip.subarray(400_000, 600_000))).toBe(true);
});

describe('names', () => {
  const names = [
    'two words.mp4',
    'café/日本語.MP4',
    'a#b?c.mp4',
    '100%.mp4',
    'a+b&c.mp4',
    '%41.mp4',
  ];

  test.each(['folder', 'web server'])('odd ones work on a %s', async (kind) => {
    const folder = tempDir();
    mkdirSync(join(folder, 'café'));
    for (const name of names) writeFileSync(join(folder, name), clip);
    const origin = await startOrigin(Object.fromEntries(names.map((name) => [name, clip])));
    const cache = await startCache({ origin: kind === 'folder' ? folder : origin.url });
    for (const name of names) {
      expect((await cache.read(name, 5, 50)).equals(clip.subarray(5, 50)), name).toBe(true);
      expect((await cache.seek(name, 3)).start, name).toBeGreaterThanOrEqual(0);
    }
  });

  test('none leads out of the origin', async () => {
    const root = tempDir();
    mkdirSync(join(root, 'public'));
    writeFileSync(join(root, 'secret.mp4'), 'secret');
    writeFileSync(join(root, 'public/.env'), 'secret');
    symlinkSync(join(root, 'secret.mp4'), join(root, 'public/link.mp4'));
    execFileSync('mkfifo', [join(root, 'public/pipe.mp4')]);
    const origin = await startOrigin({ 'secret.mp4': Buffer.from('secret') });
    const paths = [
      '../secret.mp4',
      '%2e%2e/secret.mp4',
      '..%2fsecret.mp4',
      '%252e%252e/secret.mp4',
      '..%5csecret.mp4',
      '..;/secret.mp4',
      'a%00.mp4',
      '%ff',
      'link.mp4',
      '.env',
      'pipe.mp4',
      `/${root}/secret.mp4`,
      'x'.repeat(2000),
      '../',
      '%2e%2e/',
    ];
    for (const address of [join(root, 'public'), `${origin.url}/public`]) {
      const { port } = new URL((await startCache({ origin: address })).url);
      for (const path of paths) {
        // fetch() would tidy the path before sending it.
        const status = await new Promise((resolve) =>
          get({ host: '127.0.0.1', port, path: `/media/${path}` }, (r) =>
            resolve(r.resume().statusCode),
          ),
        );
        expect([400, 404], path).toContain(status);
      }
    }
    expect(origin.requests.filter(({ name }) => !name.startsWith('public/'))).toEqual([]);
  });

  test('missing paths and other spellings store nothing more', async () => {
    const origin = await startOrigin();
    const data = noise(100_000);
    origin.files = new Proxy(
      {},
      { get: (_, name: string) => (/^lecture.mp4$/i.test(name) ? data : undefined) },
    );
    const cache = await startCache({ origin: origin.url });
    for (let i = 0; i < 32; i++) {
      const name = [...'lecture'].map((c, bit) => ((i >> bit) & 1 ? c.toUpperCase() : c)).join('');
      const response = await fetch(`${cache.url}/media/${'/'.repeat(i)}${name}.mp4?v=${i}`);
      expect(Buffer.from(await response.arrayBuffer()).equals(data)).toBe(true);
      expect((await fetch(cache.mediaUrl(`missing-${i}.mp4`))).status).toBe(404);
    }
    expect(await cache.stats()).toMatchObject({ videos: 1, usedBytes: 100_000 });
  });
});
