import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { ADMIN_TOKEN, AS_ADMIN, noise, startCache } from '../support/server.js';
import { makeClip } from '../support/clips.js';
import {
  basic,
  folderOf,
  namesAt,
  propfind,
  responsesIn,
  serve,
  startIndexed,
  warm,
} from './support.js';

const VIDEO = noise(5000);
const ODD = `<b>&"é' #1?.mkv`;
const videosOf = async ({ url }: { url: string }, query = ''): Promise<any> =>
  (await fetch(`${url}/api/videos?${query}`)).json();
const namesIn = ({ videos }: any) => videos.map(({ name }: any) => name);

test('a folder shows media and what goes with it, and all that it shows can be fetched', async () => {
  const shown = [
    'TV/Oak/poster.jpg',
    'TV/Oak/tvshow.nfo',
    `TV/Oak/S1/${ODD}`,
    'TV/Oak/S1/e.en.srt',
    'TV/Oak/S1/e.nfo',
  ];
  const hidden = [
    '.env',
    'db.sql',
    'me.jpg',
    'app.ts',
    'TV/Oak/passport.jpg',
    'TV/Oak/S1/notes.txt',
    'TV/Oak/S1/a\\b.mp4',
  ];
  const clutter = ['#recycle', '@eaDir', '@Recently-Snapshot', '$RECYCLE.BIN', 'TV/My Extras'].map(
    (name) => `${name}/a.mp4`,
  );
  const origin = folderOf(
    Object.fromEntries([...shown, ...hidden, ...clutter].map((name) => [name, VIDEO])),
  );
  writeFileSync(Buffer.from(`${origin}/caf\xe9.mp4`, 'latin1'), VIDEO);
  mkdirSync(Buffer.from(`${origin}/TV/S\xe9rie`, 'latin1'));
  writeFileSync(Buffer.from(`${origin}/TV/S\xe9rie/a.mp4`, 'latin1'), VIDEO);
  const lines: string[] = [];
  const log = pino({}, { write: (line) => lines.push(line) });
  const cache = await startCache({ origin, exclude: '*extras' }, { log });
  const walk = async (folder: string): Promise<string[]> => {
    const names = (await namesAt(cache.mediaUrl(folder))).map((name) => folder + name);
    return (
      await Promise.all(names.map((name) => (name.endsWith('/') ? walk(name) : name)))
    ).flat();
  };
  expect((await walk('')).sort()).toEqual(shown.toSorted());
  for (const name of shown) expect(await cache.read(name), name).toEqual(VIDEO);
  for (const name of ['TV/Oak/passport.jpg', 'me.jpg'])
    await expect(cache.read(name)).rejects.toThrow('404');
  for (const name of ['db.sql', 'me.jpg', '#recycle/', 'none/'])
    expect((await propfind(cache.mediaUrl(name))).status, name).toBe(404);
  expect(namesIn(await warm(cache, { folder: '/' }))).toEqual([`TV/Oak/S1/${ODD}`]);
  expect(lines.filter((line) => /caf.*not UTF-8/.test(line))).toHaveLength(1);
  expect(lines.filter((line) => /TV\/S.+rie.*not UTF-8/.test(line))).toHaveLength(1);

  const page = await (await fetch(`${cache.url}/media/TV/Oak/S1/`)).text();
  expect(page).toContain(`>&lt;b&gt;&amp;&quot;é' #1?.mkv</a>`);
  expect(await videosOf(cache, 'folder=TV/Oak')).toMatchObject({
    folders: [{ name: 'TV/Oak/S1/' }],
    poster: 'TV/Oak/poster.jpg',
  });
});

test('PROPFIND follows RFC 4918, and the share cannot be written', async () => {
  const cache = await startCache({ origin: folderOf({ 'f/a b.mp4': VIDEO }) });
  const [folder, file] = [`${cache.url}/media/f`, cache.mediaUrl('f/a b.mp4')];
  const options = await fetch(`${cache.url}/media/`, { method: 'OPTIONS' });
  expect([options.status, options.headers.get('dav')]).toEqual([200, '1']);
  const [own, inside] = await responsesIn(await propfind(folder));
  expect([own.href, own.propstat[0].prop.resourcetype]).toEqual(['/media/f/', { collection: '' }]);
  expect(inside.href).toBe('/media/f/a%20b.mp4');
  expect(inside.propstat[0].prop).toMatchObject({
    resourcetype: '',
    displayname: 'a b.mp4',
    getcontentlength: '5000',
    getcontenttype: 'video/mp4',
    getlastmodified: (await fetch(file)).headers.get('last-modified'),
  });
  expect(await responsesIn(await propfind(folder, { depth: '0' }))).toHaveLength(1);

  // As macOS asks.
  const named =
    '<propfind xmlns="DAV:"><prop><getcontentlength/><quota/><A:appledoubleheader xmlns:A="urn:a&amp;"/></prop></propfind>';
  expect((await responsesIn(await propfind(file, { depth: '0' }, named)))[0].propstat).toEqual([
    { prop: { getcontentlength: '5000' }, status: 'HTTP/1.1 200 OK' },
    { prop: { quota: '', appledoubleheader: '' }, status: 'HTTP/1.1 404 Not Found' },
  ]);
  const names = await responsesIn(
    await propfind(file, {}, '<d:propfind xmlns:d="DAV:"><d:propname/></d:propfind>'),
  );
  expect(names[0].propstat[0].prop.getcontentlength).toBe('');
  expect(await (await propfind(folder, { depth: 'infinity' })).text()).toContain(
    'propfind-finite-depth',
  );
  for (const body of ['no', '<propfind><allprop/></propfind>', '<propfind xmlns="DAV:"><allprop/>'])
    expect((await propfind(folder, {}, body)).status, body).toBe(400);
  for (const method of ['PUT', 'DELETE', 'MKCOL', 'LOCK', 'PROPPATCH', 'MOVE'])
    expect((await fetch(file, { method })).status, method).toBe(405);
});

test('a page of links gives what a browser would find, and no token', async () => {
  const names = [
    'TV/a&b.mp4',
    'TV/b.mp4',
    'TV/c.mp4',
    'TV/d.mp4',
    'TV/deep/e.mp4',
    'TV/later.mp4',
    'TV/S 1/f.mp4',
  ];
  const origin = await startIndexed(Object.fromEntries(names.map((name) => [name, VIDEO])), {
    'TV/': `<base href="/TV/x/"><A HREF=../a&amp;b.mp4>1</A><a href='/TV/b.mp4?token=SECRET'>2</a><a\nhref="../c.mp4#t=1">
      <video src="../d.mp4"></video><!-- <a href="../old.mp4"> --><a href="../deep/e.mp4"><a href="../S%201">
      <a href="../token=SECRET/g.mp4"><a href="/"><a href="../?C=N"><a href="../dead.mp4"><a rel=next href="../?page=2">`,
  });
  delete origin.files['TV/deep/'];
  origin.files['TV/S 1'] = VIDEO;
  const { behave } = origin;
  origin.behave = (exchange) => {
    const { name, request, response } = exchange;
    if (name === 'TV/S 1') return response.writeHead(301, { location: '/TV/S%201/' }).end();
    if (!request.url!.endsWith('page=2')) return behave(exchange);
    return response.writeHead(200, { 'content-type': 'text/html' }).end('<a href="later.mp4">');
  };
  const cache = await startCache({ origin: origin.url });
  expect(namesIn(await videosOf(cache)).sort()).toEqual([...names, 'TV/dead.mp4'].sort());
  expect(await namesAt(`${cache.url}/media/TV/`)).toEqual([
    'a&b.mp4',
    'b.mp4',
    'c.mp4',
    'd.mp4',
    'deep/',
    'later.mp4',
    'S 1/',
  ]);
  const [, deep] = await responsesIn(await propfind(`${cache.url}/media/TV/deep/`));
  expect(deep.propstat[0].prop.getcontentlength).toBe('5000');
});

test('listings and posters are cached, and outlast the origin', async () => {
  const origin = await startIndexed({
    'F/a.mp4': VIDEO,
    'F/a-poster.jpg': noise(900),
    'G/b.mp4': VIDEO,
  });
  const cache = await startCache({ origin: origin.url });
  const browse = async () => [
    await namesAt(`${cache.url}/media/F/`),
    await cache.read('F/a-poster.jpg'),
  ];
  expect(await browse()).toEqual([['a-poster.jpg', 'a.mp4'], noise(900)]);
  await origin.stop();
  // A warming insists on a new listing, and falls back on the old one.
  expect(
    namesIn(await warm(cache, { folder: 'F' }).then(({ failed }) => ({ videos: failed }))),
  ).toEqual(['F/a.mp4']);
  expect(await browse()).toEqual([['a-poster.jpg', 'a.mp4'], noise(900)]);
  // An empty folder would make a media server forget its videos.
  expect((await propfind(`${cache.url}/media/G/`)).status).toBe(502);
});

test('one share is the origin of another, with its password, beside other named origins', async () => {
  const inner = await startCache({ origin: folderOf({ [`a/${ODD}`]: VIDEO }), password: 'p@ss' });
  const origins = {
    dav: `${inner.url.replace('//', '//me:p%40ss@')}/media`,
    disk: folderOf({ 'b.mp4': VIDEO }),
  };
  const outer = await startCache({ origins });
  expect(await namesAt(`${outer.url}/media/`)).toEqual(['dav/', 'disk/']);
  expect(namesIn(await videosOf(outer))).toEqual([`dav/a/${ODD}`, 'disk/b.mp4']);
  expect(await outer.read(`dav/a/${ODD}`)).toEqual(VIDEO);
});

test('a password opens every viewer route and no admin route', async () => {
  const origin = folderOf({ 'f/a.mp4': readFileSync(await makeClip()) });
  const cache = await startCache({ origin, password: 'open' });
  const routes = [
    'media/',
    'media/f/',
    'media/f/a.mp4',
    'hls/f/a.mp4/index.m3u8',
    'api/videos',
    'api/seek?video=f/a.mp4&t=1',
    'library',
  ];
  for (const route of routes) {
    const ask = (login: string) => fetch(`${cache.url}/${route}`, { headers: basic(login) });
    const refused = await ask('me:wrong');
    expect([refused.status, refused.headers.get('www-authenticate')], route).toEqual([
      401,
      'Basic realm="seekcache"',
    ]);
    expect((await ask('me:open')).status, route).toBe(200);
  }
  expect((await propfind(`${cache.url}/media/none/`)).status).toBe(401);
  expect((await fetch(`${cache.url}/api/admin/pins`, { headers: basic('me:open') })).status).toBe(
    401,
  );
  await expect(startCache({ origin, password: 'x', atRoot: true })).rejects.toThrow('--at-root');

  const signed = await startCache({ origin, linkSecret: 'a-long-enough-secret' });
  expect((await propfind(`${signed.url}/media/`)).status).toBe(401);
  expect(await namesAt(`${signed.url}/media/`, basic(`:${ADMIN_TOKEN}`))).toEqual(['f/']);
});

test('a listing leaves out what is blocked, and what the login service refuses this viewer', async () => {
  const origin = folderOf(
    Object.fromEntries(
      ['ann/a.mp4', 'ann/b.mp4', 'ann/x/c.mp4', 'bob/a.mp4'].map((name) => [name, VIDEO]),
    ),
  );
  const authorize = await serve(({ headers }, response) => {
    const user = atob(headers.authorization?.slice(6) ?? '').split(':')[0];
    const status = !user
      ? 401
      : String(headers['seekcache-title']).startsWith(`${user}/`)
        ? 200
        : 403;
    response.writeHead(status, { 'www-authenticate': 'Basic realm="site"' }).end();
  });
  const cache = await startCache({ origin, authorize });
  const body = JSON.stringify({ videos: ['ann/b.mp4', 'ann/x/'] });
  await fetch(`${cache.url}/api/admin/block`, { method: 'POST', headers: AS_ADMIN, body });
  const media = `${cache.url}/media/`;
  expect((await propfind(media)).headers.get('www-authenticate')).toBe('Basic realm="site"');
  expect(await namesAt(media, basic('ann:'))).toEqual(['ann/']);
  expect(await namesAt(`${media}ann/`, basic('ann:'))).toEqual(['a.mp4']);
  for (const path of ['bob/', 'bob/a.mp4'])
    expect((await propfind(media + path, basic('ann:'))).status).toBe(403);
  const refused = await fetch(`${media}bob/`, { headers: basic('ann:') });
  expect(refused.status).toBe(403);
  expect(await refused.text()).not.toContain('a.mp4');
});

test('a page of another site may read a video, but not a listing', async () => {
  const { url } = await startCache({ origin: folderOf({ 'a.mp4': VIDEO }) });
  const allowed = async (path: string) =>
    (await fetch(`${url}/media/${path}`)).headers.get('access-control-allow-origin');
  expect([await allowed('a.mp4'), await allowed('')]).toEqual(['*', null]);
});

test("a search does not show what only the cache's own login may list", async () => {
  const origin = await startOrigin({ '': VIDEO, 'secret.mp4': VIDEO });
  origin.behave = ({ request, response }) =>
    request.headers.authorization === 'Bearer own'
      ? response.writeHead(200, { 'content-type': 'text/html' }).end('<a href="secret.mp4">')
      : response.writeHead(403).end();
  const originHeader = ['Authorization: Bearer own'];
  const cache = await startCache({ origin: origin.url, authorize: 'origin', originHeader });
  const search = async (headers: Record<string, string>) =>
    (await fetch(`${cache.url}/api/videos?search=sec`, { headers })).text();
  expect(await search(AS_ADMIN)).toContain('secret.mp4');
  expect(await search(basic('ann:'))).not.toContain('secret.mp4');
});

test('where the origin knows the viewers, each gets the listing that it gives them', async () => {
  const origin = await startOrigin({ '': VIDEO, 'ann.mp4': VIDEO, 'bob.mp4': VIDEO });
  origin.behave = ({ request, response, name, answer }) => {
    const user = atob(request.headers.authorization?.slice(6) ?? '').split(':')[0];
    if (!user) return response.writeHead(401, { 'www-authenticate': 'Basic realm="site"' }).end();
    if (name) return name === `${user}.mp4` ? answer() : response.writeHead(404).end();
    return response.writeHead(200, { 'content-type': 'text/html' }).end(`<a href="${user}.mp4">`);
  };
  const media = `${(await startCache({ origin: origin.url, authorize: 'origin' })).url}/media/`;
  expect(await namesAt(media, basic('ann:'))).toEqual(['ann.mp4']);
  expect(await namesAt(media, basic('bob:'))).toEqual(['bob.mp4']);
  expect((await propfind(media)).headers.get('www-authenticate')).toBe('Basic realm="site"');
});

test('--rewrite-playlists points absolute addresses at the cache, and leaves others alone', async () => {
  const origin = await startOrigin({ 'v/0.ts': VIDEO });
  const playlist = (base: string) =>
    `#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MAP:URI="${base}i.mp4"\n#EXTINF:2,\n${base}0.ts?a=1\n#EXTINF:2,\n${origin.url}/v2/1.ts\n#EXT-X-ENDLIST\n`;
  origin.files['v/a.m3u8'] = Buffer.from(playlist(`${origin.url}/v/`));
  const origins = { tv: `${origin.url}/v` };
  const [plain, rewriting] = [
    await startCache({ origins }),
    await startCache({ origins, rewritePlaylists: true }),
  ];
  expect(await plain.read('tv/a.m3u8')).toEqual(origin.files['v/a.m3u8']);
  expect(String(await rewriting.read('tv/a.m3u8'))).toBe(playlist('/media/tv/'));
});
