// Nobody gets what is another viewer's, or the operator's.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { FORBIDDEN, startSite } from './site.js';
import {
  film,
  filesIn,
  LINK_SECRET,
  master,
  MOUNTS,
  packaged,
  playlist,
  posterUrl,
  segment,
  serve,
  serveCommand,
  signed,
  streamUrl,
} from './support.js';
import { digest, outcome, range, see, Viewer } from './viewer.js';

describe('users who each have their own file at one address', () => {
  const CASES = [
    { headers: { 'cache-control': 'no-store' }, login: 'cookie', bobBytes: 120_000 },
    { headers: { 'cache-control': 'private' }, login: 'cookie', bobBytes: 100_000 },
    { headers: { vary: 'Cookie' }, login: 'cookie', bobBytes: 100_000 },
    { headers: { vary: 'Accept, authorization' }, login: 'authorization', bobBytes: 100_000 },
  ];

  async function setUp({ headers, login, bobBytes }: (typeof CASES)[number], atRoot = false) {
    const films: Record<string, Buffer> = { ann: await film(1), bob: await film(2, bobBytes) };
    const site = await startSite((asked) => {
      const body = films[asked.session ?? asked.headers.authorization?.slice(7) ?? ''];
      if (!body) return FORBIDDEN;
      return asked.path === '/talk.mp4' ? { body, headers } : undefined;
    });
    const users = Object.entries(films).map(([name, body]) => ({
      name,
      body,
      viewer:
        login === 'cookie'
          ? new Viewer(name)
          : new Viewer(undefined, { authorization: `Bearer ${name}` }),
    }));
    return { users, ...(await serve({ origin: site.url, authorize: 'origin', atRoot })) };
  }

  test.each(CASES)('get their own bytes: $headers', async (given) => {
    for (const { atRoot } of MOUNTS) {
      const { users, media } = await setUp(given, atRoot);
      const url = `${media}/talk.mp4`;
      for (const { name, body, viewer } of users) {
        expect(await viewer.see(url), name).toBe(digest(body));
      }
      const seeks = await Promise.all(users.map(({ viewer }) => viewer.see(url, range(9000))));
      expect(seeks).toEqual(users.map(({ body }) => digest(body.subarray(9000))));
      expect(await see(url)).toBe('status 403');
    }
  });

  test.each(CASES)('get their own segments and poster: $headers', async (given) => {
    const { users, own } = await setUp(given);
    const wanted = await Promise.all(users.map(({ body }) => packaged(body)));
    // Both have it open, so that either login could be taken for the other's fetch.
    for (const { viewer } of users) await viewer.get(streamUrl(own, '/talk.mp4'));
    for (const [i, { name, viewer }] of users.entries()) {
      const poster = await viewer.see(posterUrl(own, '/talk.mp4'));
      const stream = await viewer.play(streamUrl(own, '/talk.mp4'));
      expect({ stream, poster }, name).toEqual(wanted[i]);
    }
  });
});

test.each([
  { encoding: 'base64url', headers: {} },
  { encoding: 'hex', headers: { 'cache-control': 'private' } },
  { encoding: 'base64url', headers: { vary: 'Cookie' } },
] as const)(
  "a playlist with the viewer's token in $encoding in its names is theirs alone: $headers",
  async ({ encoding, headers }) => {
    const listOf = (session: string) =>
      playlist([`${Buffer.from(session).toString(encoding)}/0.ts`]);
    const site = await startSite(({ path, session }) => {
      if (!session) return FORBIDDEN;
      return path.endsWith('.m3u8') ? { body: listOf(session), headers } : segment(1);
    });
    const { media } = await serve({ origin: site.url, authorize: 'origin' });
    for (const session of ['session-of-ann', 'session-of-bob', 'session-of-ann']) {
      const { body } = await new Viewer(session).get(`${media}/oak/index.m3u8`);
      expect(body.toString()).toBe(listOf(session));
    }
  },
);

describe.each(['--authorize URL', 'signed links'])('with --at-root and %s', (guard) => {
  test.each([
    ['enc.key', '/oak/enc.key'],
    ['key.bin', '/oak/key.bin'],
    ['/keys/42', '/keys/42'],
  ])('the key %s is guarded, before and after its playlist is seen', async (uri, path) => {
    const key = noise(16);
    const site = await startSite({
      '/oak/index.m3u8': playlist(['0.ts'], { tags: [`#EXT-X-KEY:METHOD=AES-128,URI="${uri}"`] }),
      '/oak/0.ts': segment(1),
      [path]: { body: key, headers: { 'content-type': 'application/octet-stream' } },
    });
    const login = await startSite(({ session }) => (session === 'ann' ? 'ok' : FORBIDDEN));
    const hasLinks = guard === 'signed links';
    const { media } = await serve({
      origin: site.url,
      atRoot: true,
      ...(hasLinks ? { linkSecret: LINK_SECRET } : { authorize: login.url }),
    });
    expect.soft(await see(media + path), 'before').toBe('status 403');

    const ann = new Viewer('ann');
    const list = await ann.get(
      `${media}/oak/index.m3u8${hasLinks ? `?${signed('oak/index.m3u8')}` : ''}`,
    );
    expect(await ann.see(new URL(uri, list.url).href)).toBe(digest(key));
    expect.soft(await see(media + path), 'after').toBe('status 403');
    expect.soft(await see(`${media + path}?again`), 'with a query').toBe('status 403');
  });
});

describe('all that a playlist names belongs to its title', () => {
  const named = {
    'about.json': '{"title":"Oak"}',
    'tiles/index.m3u8': playlist(['0.jpg'], { tags: ['#EXT-X-IMAGES-ONLY'] }),
    'tiles/0.jpg': noise(3000),
  };
  const title = {
    ...named,
    'main.m3u8': master(
      ['low.m3u8'],
      [
        '#EXT-X-SESSION-DATA:DATA-ID="org.example.about",URI="about.json"',
        '#EXT-X-IMAGE-STREAM-INF:BANDWIDTH=900,RESOLUTION=32x18,CODECS="jpeg",URI="tiles/index.m3u8"',
      ],
    ),
    'low.m3u8': playlist(['0.ts']),
    '0.ts': segment(1),
  };
  const startTitle = () =>
    startSite(({ path }) => title[path.replace('/oak/', '') as keyof typeof title]);

  async function seeNamed(viewer: Viewer, playlistUrl: string) {
    const seen: string[] = [];
    for (const uri of Object.keys(named))
      seen.push(await viewer.see(new URL(uri, playlistUrl).href));
    return seen;
  }

  test.each(MOUNTS)('a block closes it ($mount)', async ({ atRoot }) => {
    const { media, admin } = await serve({ origin: (await startTitle()).url, atRoot });
    const viewer = new Viewer();
    const { url } = await viewer.get(`${media}/oak/main.m3u8`);
    expect(await seeNamed(viewer, url)).toEqual(Object.values(named).map(digest));
    expect(await admin('block', { videos: ['oak/main.m3u8'] })).toMatchObject({ status: 200 });
    expect(await seeNamed(viewer, url)).toEqual(Array(3).fill('status 451'));
  });

  test('a signed link opens it', async () => {
    const { media } = await serve({ origin: (await startTitle()).url, linkSecret: LINK_SECRET });
    const viewer = new Viewer();
    const { url } = await viewer.get(`${media}/oak/main.m3u8?${signed('oak/main.m3u8')}`);
    expect(await seeNamed(viewer, url)).toEqual(Object.values(named).map(digest));
    const stranger = await seeNamed(new Viewer(), `${media}/oak/main.m3u8`);
    expect(stranger).toEqual(Array(3).fill('status 403'));
  });
});

test.each(['bucket', 'folder'])(
  'of a %s that the cache alone can read, only media and what goes with it is served',
  async (kind) => {
    const open = {
      'talk.mp4': await film(1),
      'talk.en.vtt': 'WEBVTT\n\n00:00.000 --> 00:01.000\nHello\n',
      'oak/index.m3u8': playlist(['0.ts']),
      'oak/0.ts': segment(1),
    };
    const closed = {
      '.env': 'PASSWORD=hunter2\n',
      'backup/db.sql': "INSERT INTO users VALUES ('hunter2');\n",
      'config.json': '{"password":"hunter2"}',
      'oak/deploy-notes.txt': 'The password is hunter2.\n',
      credentials: '[default]\npassword = hunter2\n',
    };
    const all: Record<string, Buffer | string> = { ...open, ...closed };

    const folder = tempDir();
    for (const [name, body] of Object.entries(all)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), body);
    }
    const store = await startSite(({ path, headers }) =>
      headers.authorization?.startsWith('AWS4') ? all[path.replace('/films/', '')] : FORBIDDEN,
    );
    vi.stubEnv('AWS_ACCESS_KEY_ID', 'key').stubEnv('AWS_SECRET_ACCESS_KEY', 'secret');
    vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
    onTestFinished(() => void vi.unstubAllEnvs());
    const source =
      kind === 'bucket' ? { origin: 's3://films', s3Endpoint: store.url } : { origin: folder };

    for (const { atRoot } of MOUNTS) {
      const { media } = await serve({ ...source, atRoot });
      for (const [name, body] of Object.entries(open)) {
        expect(await see(`${media}/${name}`), name).toBe(digest(body));
      }
      for (const name of Object.keys(closed)) {
        expect.soft(await see(`${media}/${name}`), name).toBe('status 404');
        expect.soft(await see(`${media}/${name}?as=.mp4`, range(0, 9)), name).toBe('status 404');
      }
    }
  },
);

describe('a token in an address', () => {
  const TOKEN = 'SECRET7f3a9c1e5b2d4086a1c3';

  async function watchedAt(address: string, flags: string[] = []) {
    const body = await film(1);
    const site = await startSite((asked) => {
      if (asked.address === '/open.mp4') return film(2);
      if (!asked.address.includes(TOKEN)) return FORBIDDEN;
      return { body, headers: { 'content-type': 'video/mp4' } };
    });
    const data = tempDir();
    const cache = await serveCommand(site.url, data, flags);
    const viewer = new Viewer();
    expect(await viewer.see(cache.media + address)).toBe(digest(body));
    const seek = `${cache.own}/api/seek?${new URLSearchParams({ video: address.slice(1), t: '1' })}`;
    expect((await viewer.get(seek)).status).toBe(200);
    expect(outcome(await viewer.get(`${cache.media}/open.mp4`))).toBe(digest(await film(2)));

    const routes = ['/api/videos', '/api/videos?order=popular', '/api/stats', '/metrics'];
    const shown = await Promise.all(routes.map((route) => new Viewer().get(cache.own + route)));
    await cache.stop();
    const { stdout, stderr } = cache.output;
    return { data, shown: shown.map(({ body }) => body).join('\n'), log: stdout + stderr };
  }

  const linesWithToken = (text: string) => text.split('\n').filter((line) => line.includes(TOKEN));

  test('is not listed, logged or stored when it is in the query', async () => {
    const flags = ['--access-log', '-', '--log-level', 'debug'];
    const { data, shown, log } = await watchedAt(`/get.php?id=2&token=${TOKEN}`, flags);
    expect(shown).toContain('open.mp4');
    expect.soft(linesWithToken(shown)).toEqual([]);
    expect.soft(linesWithToken(log)).toEqual([]);
    expect.soft(filesIn(data).filter((path) => readFileSync(path).includes(TOKEN))).toEqual([]);
  });

  test('is not listed or logged when it is in the path', async () => {
    const { shown, log } = await watchedAt(`/dl/${TOKEN}/talk.mp4`);
    expect(shown).toContain('open.mp4');
    expect.soft(linesWithToken(shown)).toEqual([]);
    expect.soft(linesWithToken(log)).toEqual([]);
  });
});
