// What an origin says of a file, and when that is not to be taken at its word.
import { pino } from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { videoVersion } from '../../bench/faults/files.js';
import { etagOf } from '../../bench/faults/origin.js';
import { film } from '../operation/support.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, noise, startCache } from '../support/server.js';

const OLD = 'Mon, 01 Jan 2001 00:00:00 GMT';
const dateOf = (n: number) => new Date(Date.parse(OLD) + 1000 * n).toUTCString();

describe.each<[string, (n: number) => Record<string, string>]>([
  ['two ETags in turn', (n) => ({ etag: `"${'ab'[n % 2]}"`, 'last-modified': OLD })],
  ['three ETags and dates', (n) => ({ etag: `"${n % 3}"`, 'last-modified': dateOf(n % 3) })],
  ['a new ETag each time', (n) => ({ etag: `"${n}"` })],
  ['two dates and no ETag', (n) => ({ etag: '', 'last-modified': dateOf(n % 2) })],
  ['an ETag on one server only', (n) => ({ etag: n % 2 ? '"a"' : '', 'last-modified': OLD })],
])('behind servers with %s', (_name, validatorsOf) => {
  test('a video plays at bounded traffic, and a replacement is caught', async () => {
    const video = await film();
    const origin = await startOrigin({ 'a.mp4': video });
    let count = 0;
    origin.behave = ({ headers, answer }) =>
      Object.assign(headers, validatorsOf(count++)) && answer();
    const cache = await startCache({ origin: origin.url, ...ALWAYS_CHECKED });
    expect(await cache.seek('a.mp4', 21)).toHaveProperty('start');
    const playlist = async () => (await fetch(`${cache.url}/hls/a.mp4/index.m3u8`)).text();
    const first = await playlist();
    // Where validators say nothing, a response is of one answer, so these bytes come again.
    const { usedBytes } = await cache.stats();
    for (let i = 0; i < 3; i++) expect((await cache.read('a.mp4')).equals(video)).toBe(true);
    expect(first).toContain('#EXTM3U');
    expect(await playlist()).toBe(first);
    expect(origin.sentBytes).toBeLessThan(1.5 * video.length + usedBytes);

    const next = (origin.files['a.mp4'] = noise(video.length));
    origin.behave = ({ headers, answer }) => {
      const { etag, 'last-modified': date } = validatorsOf(count++);
      const moved = {
        etag: etag && `"new${etag.slice(1)}`,
        'last-modified': date ? dateOf(99) : '',
      };
      return Object.assign(headers, moved) && answer();
    };
    expect((await cache.read('a.mp4')).equals(next)).toBe(true);
  });
});

describe('two versions of one size and one header, of which next to nothing is cached', () => {
  const versions = [videoVersion(1), videoVersion(2)];
  async function setUp() {
    const origin = await startOrigin({ 'a.mp4': versions[0]! });
    const cache = await startCache({ origin: origin.url, ...ALWAYS_CHECKED, cacheSize: '2kB' });
    /** The version that an answer's ETag names, and the one that its bytes are of. */
    const read = async (start: number) => {
      const { headers, body, isComplete } = await ask(cache.mediaUrl('a.mp4'), {
        range: `${start}-${start + 99_999}`,
      });
      const isOf = (data: Buffer) => body.equals(data.subarray(start, start + body.length));
      const named = versions.findIndex((data) => etagOf(data) === headers.etag);
      return isComplete && named >= 0 ? [named, versions.findIndex(isOf)] : undefined;
    };
    return { origin, read };
  }

  test('stay apart when the origin goes back and forth between them', async () => {
    const { origin, read } = await setUp();
    for (const [turn, version] of [0, 1, 0, 1, 0].entries()) {
      origin.files['a.mp4'] = versions[version]!;
      expect(await read(1e6 + 200_000 * turn)).toEqual([version, version]);
    }
  });

  test('stay apart while two servers each have one', async () => {
    const { origin, read } = await setUp();
    await read(1e6);
    let count = 0;
    origin.behave = ({ answer }) => {
      origin.files['a.mp4'] = versions[Number(count++ % 3 > 0)]!;
      return answer();
    };
    const answers = [];
    for (let turn = 1; turn < 8; turn++) answers.push(await read(1e6 + 200_000 * turn));
    const complete = answers.filter((answer) => answer !== undefined);
    expect(complete.length).toBeGreaterThan(0);
    expect(complete.filter(([named, sent]) => named !== sent)).toEqual([]);
  });
});

test.each([
  ['young', 'a.bin', () => ({ 'last-modified': new Date().toUTCString() })],
  ['cut short', 'a.mp4', () => ({})],
])('a file that is %s is checked again within seconds', async (_name, name, headersOf) => {
  const whole = name === 'a.mp4' ? await film() : noise(400_000);
  const origin = await startOrigin({
    [name]: whole.subarray(0, whole.length >> 2),
    'old.mp4': await film(),
  });
  origin.headers = headersOf();
  const cache = await startCache({ origin: origin.url, ...NEAR });
  await cache.read(name);
  await cache.service.titles.open(name);
  origin.headers = { 'last-modified': OLD };
  await cache.read('old.mp4');
  origin.files[name] = whole;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await expect.poll(async () => (await cache.read(name)).length).toBe(whole.length);
  expect((await ask(cache.mediaUrl('old.mp4'))).headers['cache-status']).toBe('seekcache; hit');
});

test("a vague type is mended, and the origin's Content-Disposition and Cache-Status go on", async () => {
  const origin = await startOrigin({
    'a.mp4': await film(),
    watch: await film(),
    'a.zip': noise(9),
  });
  origin.headers = {
    'content-type': 'application/octet-stream',
    'content-disposition': 'inline; filename="Week 1.mp4"',
    'cache-status': 'cdn; hit',
  };
  const cache = await startCache({ origin: origin.url });
  expect((await ask(cache.mediaUrl('a.mp4'))).headers).toMatchObject({
    'content-type': 'video/mp4',
    'content-disposition': 'inline; filename="Week 1.mp4"',
    'cache-status': 'cdn; hit, seekcache; fwd=uri-miss',
  });
  await cache.service.titles.open('watch');
  const typeOf = async (name: string) => (await ask(cache.mediaUrl(name))).headers['content-type'];
  expect([await typeOf('watch'), await typeOf('a.zip')]).toEqual([
    'video/mp4',
    'application/octet-stream',
  ]);
});

test('an origin that forbids caching gets one warning, which names the flag', async () => {
  const origin = await startOrigin({ 'a.mp4': noise(9), 'b.mp4': noise(9) });
  origin.headers['cache-control'] = 'private, max-age=0';
  const lines: string[] = [];
  const log = pino({ level: 'warn' }, { write: (line) => void lines.push(line) });
  const cache = await startCache({ origin: origin.url }, { log });
  for (const name of ['a.mp4', 'b.mp4', 'a.mp4']) await cache.read(name);
  expect(lines).toEqual([expect.stringContaining('--ignore-cache-control')]);
});
