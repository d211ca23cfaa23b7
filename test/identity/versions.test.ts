// What viewers get when the origin's files change.
import { describe, expect, test } from 'vitest';
import { noise } from '../support/server.js';
import { FORBIDDEN, startSite, type Reply, type Validators } from './site.js';
import {
  film,
  master,
  outlastRevalidate,
  packaged,
  playlist,
  REVALIDATE_SECONDS as revalidate,
  segment,
  serve,
  streamUrl,
} from './support.js';
import { digest, range, see, Viewer, type Got } from './viewer.js';
import { Packager } from '../../src/packaging/packager.js';
import { readAll } from '../../src/upstream/origin.js';

const noCache = (body: string): Reply => ({ body, headers: { 'cache-control': 'no-cache' } });

test.each([
  { start: 'index.m3u8', headers: {} },
  { start: 'main.m3u8', headers: {} },
  { start: 'main.m3u8', headers: { 'cache-control': 'max-age=3600' } },
])('a title repackaged under the same names plays anew ($start, $headers)', async (given) => {
  const pack = (edition: number) => ({
    '/oak/main.m3u8': noCache(master(['index.m3u8'])),
    '/oak/index.m3u8': noCache(
      playlist(['0.m4s', '1.m4s'], { seconds: 2 / edition, tags: ['#EXT-X-MAP:URI="init.mp4"'] }),
    ),
    ...Object.fromEntries(
      ['init.mp4', '0.m4s', '1.m4s'].map((name, i) => [
        `/oak/${name}`,
        { body: noise(20_000, 10 * edition + i), headers: given.headers },
      ]),
    ),
  });
  const files = pack(1);
  const site = await startSite(files);
  const { media } = await serve({ origin: site.url });
  for (const edition of [1, 2]) {
    Object.assign(files, pack(edition));
    const wanted = [0, 1, 2].map((i) => digest(noise(20_000, 10 * edition + i)));
    expect(await new Viewer().play(`${media}/oak/${given.start}`), `edition ${edition}`).toEqual(
      wanted,
    );
  }
});

test.each([
  ['was cut off', true],
  ['had ended', false],
])('a live stream that %s and reuses its names shows the new broadcast', async (_, isLive) => {
  const files: Record<string, Reply | Buffer> = {};
  const { media } = await serve({ origin: (await startSite(files)).url });
  const broadcast = async (show: number, numbers: number[], isLive: boolean) => {
    const tags = [`#EXT-X-MEDIA-SEQUENCE:${numbers[0]}`];
    const names = numbers.map((number) => `${number}.ts`);
    files['/live/index.m3u8'] = noCache(playlist(names, { tags, isLive }));
    const bodies = numbers.map((n) => (files[`/live/${n}.ts`] = segment(10 * show + n)));
    const played = await new Viewer().play(`${media}/live/index.m3u8`);
    expect(played, `broadcast ${show}`).toEqual(bodies.map(digest));
  };
  await broadcast(1, [0, 1], true);
  await broadcast(1, [1, 2], isLive);
  await broadcast(2, [0], true);
  await broadcast(2, [0, 1, 2], true);
});

test.each(['PUT', 'POST', 'PATCH', 'DELETE'])(
  'after a %s through --at-root, no route has the old bytes',
  async (method) => {
    const [old, next] = [await film(1), await film(2)];
    let current: Buffer | undefined = old;
    const site = await startSite((asked) => {
      if (asked.path !== '/talk.mp4') return undefined;
      if (asked.method !== method) {
        return current && { body: current, headers: { 'cache-control': 'max-age=3600' } };
      }
      current = method === 'DELETE' ? undefined : asked.body;
      return { status: 204 };
    });
    const { media, own } = await serve({ origin: site.url, atRoot: true });
    const [url, stream] = [`${media}/talk.mp4`, streamUrl(own, '/talk.mp4')];
    const viewer = new Viewer();
    expect(await viewer.see(url)).toBe(digest(old));
    expect((await viewer.get(stream)).status).toBe(200);

    const upload = method === 'DELETE' ? undefined : next;
    expect((await viewer.send(method, url, {}, upload)).status).toBe(204);
    // Even a seek within a viewing, which otherwise waits for no check.
    expect(await viewer.see(url, range(5000))).toBe(
      upload ? digest(next.subarray(5000)) : 'status 404',
    );
    expect(await viewer.play(stream)).toEqual(
      upload ? (await packaged(next)).stream : ['status 404'],
    );
  },
);

describe('a viewing that begins after --revalidate has passed', () => {
  /** The film has been watched once. Without prefetch, nothing checks it between viewings. */
  async function watched(reply: Reply = {}) {
    const files: Record<string, Reply | undefined> = {
      '/talk.mp4': { body: await film(1), ...reply },
    };
    const site = await startSite(files);
    const settings = { origin: site.url, revalidate, warmRate: 0 };
    const cache = await serve(settings);
    expect(await see(`${cache.media}/talk.mp4`)).toBe(digest(await film(1)));
    // A check that is answered at once could win the race without being waited for.
    site.delayMs = 150;
    return { ...cache, files, site, settings };
  }

  test.each<Validators>(['etag', 'date', 'none'])(
    'gets the file that replaced it (validators: %s)',
    async (validators) => {
      const { media, files } = await watched({ validators });
      files['/talk.mp4'] = { body: await film(2), validators, modified: new Date('2021-01-01') };
      await outlastRevalidate();
      expect(await see(`${media}/talk.mp4`, range(0))).toBe(digest(await film(2)));
    },
  );

  test.each([
    [404, undefined],
    [403, FORBIDDEN],
  ])('gets %i for a file that was withdrawn', async (status, reply) => {
    const { media, files } = await watched();
    files['/talk.mp4'] = reply;
    await outlastRevalidate();
    expect(await see(`${media}/talk.mp4`)).toBe(`status ${status}`);
  });

  test('gets the new stream from /hls/, also after a restart', async () => {
    const { files, data, close, settings } = await watched();
    await close();
    files['/talk.mp4'] = { body: await film(2) };
    const { own } = await serve({ ...settings, data });
    await outlastRevalidate();
    const played = await new Viewer().play(streamUrl(own, '/talk.mp4'));
    expect(played).toEqual((await packaged(await film(2))).stream);
  });

  test('gets the cached copy if the origin allows that', async () => {
    const headers = { 'cache-control': 'max-age=0, stale-while-revalidate=600' };
    const { media, files, site } = await watched({ headers });
    site.delayMs = 1500;
    files['/talk.mp4'] = { body: await film(2), headers };
    await outlastRevalidate();
    expect(await see(`${media}/talk.mp4`)).toBe(digest(await film(1)));
  });

  test('gets the cached copy if the origin is down', async () => {
    const { media, site } = await watched();
    site.isDown = true;
    await outlastRevalidate();
    expect(await see(`${media}/talk.mp4`)).toBe(digest(await film(1)));
  });
});

describe.each([
  ['throughout', () => noise(1_500_000, 2)],
  [
    'in a few bytes',
    (old: Buffer) => {
      const edited = Buffer.from(old);
      for (const at of [123_456, 654_321, 1_345_678]) edited[at]! ^= 0xff;
      return edited;
    },
  ],
])('with no validators, and a file that changes %s', (_, edit) => {
  const old = noise(1_500_000, 1);
  const next = edit(old);
  const reply = (body: Buffer): Reply => ({ body, validators: 'none' });

  /** A response may stop short, but all that it has sent must be of one version. */
  function isOneVersion({ status, body, isCut }: Got) {
    if (status >= 500) return true;
    return [old, next].some((whole) => body.equals(isCut ? whole.subarray(0, body.length) : whole));
  }

  async function expectNoMixture(url: string) {
    expect(isOneVersion(await new Viewer().get(url))).toBe(true);
    // Refusing for ever would not do.
    const again = async () => {
      const got = await new Viewer().get(url);
      return isOneVersion(got) ? got.status === 200 && !got.isCut : 'mixed';
    };
    let result = await again();
    for (let tries = 0; result === false && tries < 3; tries++) result = await again();
    expect(result).toBe(true);
  }

  test.each([
    ['start', range(0, 300_000)],
    ['middle', range(600_000, 700_000)],
    ['end', range(1_300_000)],
  ])('no response joins its cached %s to the new version', async (_, cached) => {
    const files = { '/talk.mp4': reply(old) };
    const { media } = await serve({ origin: (await startSite(files)).url });
    expect((await new Viewer().get(`${media}/talk.mp4`, cached)).status).toBe(206);
    files['/talk.mp4'] = reply(next);
    await expectNoMixture(`${media}/talk.mp4`);
  });

  test('no response resumes a dropped fetch from the new version', async () => {
    let hasDropped = false;
    const site = await startSite(({ headers }) => {
      if (hasDropped) return reply(next);
      const [, start = 0, last] = /(\d+)-(\d*)/.exec(headers.range ?? '') ?? [];
      hasDropped = !last || Number(last) >= 200_000;
      return { ...reply(old), dropAfterBytes: Math.max(0, 200_000 - Number(start)) };
    });
    await expectNoMixture(`${(await serve({ origin: site.url })).media}/talk.mp4`);
  });
});

test('a new ETag with the same size and date is a new version, though samples agree', async () => {
  const old = noise(20_000_000, 1);
  const next = Buffer.from(old);
  for (const at of [1_234_567, 15_432_101]) next[at]! ^= 0xff;
  const date = 'Mon, 01 Jan 2001 00:00:00 GMT';
  const reply = (body: Buffer, etag: string): Reply => {
    return { body, validators: 'none', headers: { etag, 'last-modified': date } };
  };
  const files = { '/talk.mp4': reply(old, '"one"') };
  const { media } = await serve({ origin: (await startSite(files)).url });
  await new Viewer().get(`${media}/talk.mp4`, range(0, 12_000_000));
  files['/talk.mp4'] = reply(next, '"two"');
  const { body, isCut } = await new Viewer().get(`${media}/talk.mp4`);
  expect(isCut ? body.equals(old.subarray(0, body.length)) : body.equals(next)).toBe(true);
  expect(await see(`${media}/talk.mp4`)).toBe(digest(next));
});

test('a packaged response of a file without validators never joins two answers that differ', async () => {
  const [old, next] = [noise(3000, 1), noise(3000, 2)];
  let now = old;
  async function* readUnmixed(_file: unknown, { start, end }: { start: number; end: number }) {
    yield now.subarray(start, end);
  }
  const packager = new Packager({ readers: { readUnmixed } } as any);
  const file = { name: 'talk.mkv', isOneVersion: false } as any;
  const read = packager.reader(file, {}, { start: 1000, end: 2000 });
  const bytesAt = (start: number) => readAll(read({ start, end: start + 100 }));
  expect(await Promise.all([1000, 2500, 500].map(bytesAt))).toEqual(
    [1000, 2500, 500].map((start) => old.subarray(start, start + 100)),
  );
  now = next;
  expect(await bytesAt(1500)).toEqual(old.subarray(1500, 1600));
  await expect(bytesAt(2800)).rejects.toMatchObject({ code: 'origin-changed' });
  const wide = packager.reader(file, {}, { start: 0, end: 2 ** 29 });
  await expect(readAll(wide({ start: 0, end: 1 }))).rejects.toThrow(/over 256 MiB/);
});
