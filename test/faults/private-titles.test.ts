// The origin's own HLS, behind a signed link or a login.
import { describe, expect, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { signLink } from '../../src/auth/signed-links.js';
import { madeUpLadder, mediaPlaylist, packaged, startLadder } from '../ladders/support.js';
import { runFfmpeg } from '../support/clips.js';
import { noise, startCache } from '../support/server.js';

const linkTo = (name: string, seconds = 600) =>
  new URLSearchParams({ ...signLink('secret', name, Date.now() / 1000 + seconds) });
const library = () => ({
  ...madeUpLadder(8),
  ...madeUpLadder(8, 1, 'other'),
  'film/extra.ts': noise(9),
});

describe('a signed link to a playlist', () => {
  test.each([
    ['/media', {}],
    ['', { atRoot: true }],
  ])(
    'opens the whole title below "%s/", also after a restart, and nothing else',
    async (home, given) => {
      const files: Record<string, Buffer> = library();
      const { origin, cache } = await startLadder(files, { linkSecret: 'secret', ...given });
      const query = linkTo('film/main.m3u8');
      const main = await fetch(`${cache.url}${home}/film/main.m3u8?${query}`);
      expect(await main.text()).toBe(String(files['film/main.m3u8']));
      const statusOf = async (address: string, base = main.url) =>
        (await ask(new URL(address, base).href)).status;
      for (const name of ['low.m3u8', 'low3.ts', 'high.m3u8', 'high7.ts'])
        expect(await statusOf(name), name).toBe(200);
      expect(await statusOf(`${home}/film/low4.ts?${query}`)).toBe(200);
      expect(await statusOf(`${home}/film/low4.ts`)).toBe(403);
      expect(await statusOf(`${home}/film/low4.ts?${linkTo('film/main.m3u8', -1)}`)).toBe(403);
      for (const name of ['extra.ts', '../other/main.m3u8', `../other/low0.ts?${query}`])
        expect(await statusOf(name), name).toBe(403);
      expect(
        await statusOf(`/${home ? '' : '_seekcache/'}api/seek?video=film/main.m3u8&t=9&${query}`),
      ).toBe(200);

      await cache.close();
      const { data } = cache.settings;
      const next = await startCache({ origin: origin.url, linkSecret: 'secret', data, ...given });
      expect(await statusOf('high2.ts', main.url.replace(cache.url, next.url))).toBe(200);
    },
  );

  test('reaches addresses that start at the root through a cookie', async () => {
    const files = {
      'a/p.m3u8': mediaPlaylist(['/b/0.ts']),
      'b/0.ts': noise(9),
      'b/1.ts': noise(9),
    };
    const { cache } = await startLadder(files, { linkSecret: 'secret', atRoot: true });
    const link = `${cache.url}/a/p.m3u8?${linkTo('a/p.m3u8')}`;
    const headers = { cookie: (await ask(link)).headers['set-cookie']![0]!.split(';')[0]! };
    await (await fetch(link)).text();
    expect((await ask(`${cache.url}/b/0.ts`, { headers })).status).toBe(200);
    expect((await ask(`${cache.url}/b/1.ts`, { headers })).status).toBe(403);
  });

  test('plays in ffmpeg', async () => {
    const { files, entry } = await packaged('MPEG-TS');
    const { cache } = await startLadder(files, { linkSecret: 'secret' });
    const input = ['-i', `${cache.mediaUrl(entry)}?${linkTo(entry)}`, '-map', '0:v:0'];
    const picture = await runFfmpeg([
      ...input,
      '-ss',
      '5',
      '-frames:v',
      '1',
      '-f',
      'rawvideo',
      '-',
    ]);
    expect(picture.length).toBe(160 * 90 * 1.5);
  });
});

describe('behind a login', () => {
  async function setUp(isOpen: (name: string) => boolean = () => false) {
    const files: Record<string, Buffer> = library();
    const ladder = await startLadder(files, { authorize: 'origin' });
    ladder.origin.behave = ({ name, request, response, answer }) =>
      request.headers.cookie || isOpen(name) ? answer() : response.writeHead(403).end();
    const get = (path: string, cookie?: string) =>
      ask(ladder.cache.url + path, { headers: cookie ? { cookie } : {} });
    return { ...ladder, files, get };
  }

  test("a viewer is checked once for a title's segments, which are prefetched", async () => {
    const { origin, cache, files, get, cachedBytes } = await setUp();
    for (const name of ['main.m3u8', 'high.m3u8', 'high0.ts', 'high1.ts', 'high5.ts'])
      expect((await get(`/media/film/${name}`, 'a=1')).body.equals(files[`film/${name}`]!)).toBe(
        true,
      );
    expect((await get('/api/seek?video=film/main.m3u8&t=21', 'a=1')).status).toBe(200);
    await cache.warm();
    for (const name of ['main.m3u8', 'low.m3u8', 'low0.ts'])
      await get(`/media/film/${name}`, 'b=2');
    origin.requests = [];
    for (const name of ['low1.ts', 'low5.ts', 'low6.ts'])
      expect((await get(`/media/film/${name}`, 'b=2')).body).toEqual(files[`film/${name}`]);
    expect(origin.requests.filter(({ name }) => /low[156]\.ts/.test(name))).toEqual([]);
    expect(cachedBytes('film/low6.ts')).toBe(files['film/low6.ts']!.length);
    expect((await get('/media/film/low6.ts')).status).toBe(403);
  });

  test('a public playlist opens no private segment', async () => {
    const { get } = await setUp((name) => name.endsWith('.m3u8'));
    for (const name of ['main.m3u8', 'low.m3u8', 'low0.ts'])
      await get(`/media/film/${name}`, 'a=1');
    expect((await get('/media/film/main.m3u8')).status).toBe(200);
    expect((await get('/media/film/low0.ts')).status).toBe(403);
  });

  test('prefetch passes over a title that nobody has a login for', async () => {
    const { origin, cache, files, get, cachedBytes } = await setUp();
    for (const [folder, cookie] of [
      ['film', 'a=1'],
      ['other', 'b=1'],
    ]) {
      await get(`/media/${folder}/main.m3u8`, cookie);
      await get(`/api/seek?video=${folder}/main.m3u8&t=21`, cookie);
    }
    origin.behave = ({ request, response, answer }) =>
      request.headers.cookie === 'b=1' ? answer() : response.writeHead(403).end();
    expect((await cache.warm()).failures.size).toBe(0);
    expect(cachedBytes('other/low2.ts')).toBe(files['other/low2.ts']!.length);
    expect(cachedBytes('film/low2.ts')).toBe(0);
    const asked = origin.requests.length;
    await cache.warm();
    expect(origin.requests.slice(asked).filter(({ name }) => /^film.*ts$/.test(name))).toEqual([]);
  });
});
