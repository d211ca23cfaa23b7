// An address means what the origin says it means.
import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/server.js';
import { FORBIDDEN, redirect, startSite, type Validators } from './site.js';
import {
  film,
  master,
  MOUNTS,
  packaged,
  playlist,
  posterUrl,
  segment,
  serve,
  streamUrl,
} from './support.js';
import { digest, range, see, Viewer } from './viewer.js';

describe('a query that chooses the file', () => {
  test.each<[string, string, Validators]>([
    ['/talk.mp4?lang=en', '/talk.mp4?lang=de', 'etag'],
    ['/Videos/7/stream.mp4?mediaSourceId=A', '/Videos/7/stream.mp4?mediaSourceId=B', 'date'],
    ['/talk.mp4', '/talk.mp4?trailer', 'none'],
    ['/talk.mp4?cut=1&cut=2', '/talk.mp4?cut=2&cut=1', 'etag'],
  ])('%s and %s each get their own, at one size (validators: %s)', async (a, b, validators) => {
    const bodies = { [a]: await film(1), [b]: await film(2) };
    const site = await startSite(({ address }) => ({
      body: bodies[address] ?? bodies[a],
      validators,
    }));
    for (const { atRoot } of MOUNTS) {
      const { media } = await serve({ origin: site.url, atRoot });
      for (const address of [a, b, a, b]) {
        expect(await see(media + address), address).toBe(digest(bodies[address]!));
      }
    }
  });

  test('chooses the stream of /hls/ too', async () => {
    const [en, de] = [await film(1), await film(2)];
    const site = await startSite(({ query }) => (query.get('lang') === 'de' ? de : en));
    const { own } = await serve({ origin: site.url });
    for (const [lang, body] of Object.entries({ en, de })) {
      const played = await new Viewer().play(streamUrl(own, `/talk.mp4?lang=${lang}`));
      expect(played, lang).toEqual((await packaged(body)).stream);
    }
  });
});

test.each(MOUNTS)('a presigned address plays, and no other does ($mount)', async ({ atRoot }) => {
  const body = await film(1);
  const sign = (address: string) =>
    `${address}&X-Amz-Signature=${createHmac('sha256', 'key').update(address).digest('hex')}`;
  const site = await startSite(({ address }) =>
    address === sign(address.split('&X-Amz-Signature')[0]!) ? body : FORBIDDEN,
  );
  const { media } = await serve({ origin: site.url, atRoot });
  const unsigned = '/talk.mp4?X-Amz-Credential=AK%2F20200101%2Fs3&X-Amz-Expires=600';
  const good = sign(unsigned);

  expect(await see(media + good)).toBe(digest(body));
  const altered = good.replace('=600', '=900');
  for (const bad of [`${unsigned}&X-Amz-Signature=00`, altered, unsigned, '/talk.mp4']) {
    expect(await see(media + bad), bad).toBe('status 403');
    expect(await see(media + bad, range(5000, 6000)), bad).toBe('status 403');
  }
  // Those refusals lock nobody else out.
  expect(await see(media + good, range(5000))).toBe(digest(body.subarray(5000)));
  expect(await see(media + sign(`${unsigned}0`))).toBe(digest(body));
});

describe.each(MOUNTS)('spellings ($mount)', ({ atRoot }) => {
  test.each([
    '/My+Talk.mp4',
    '/o/talks%2Fintro.mp4',
    '/uploads//a.mp4',
    '/exp=17,acl=a:b+c==/talk.mp4',
    '/caf%c3%a9%7E.mp4',
    '/talk.mp4?name=a+b%20c&path=%2f&empty=&&flag',
  ])('the origin gets %s as it is', async (spelt) => {
    const body = await film(1);
    const site = await startSite(({ address }) => (address === spelt ? body : undefined));
    const { media } = await serve({ origin: site.url, atRoot });
    expect(await see(media + spelt)).toBe(digest(body));
    expect(await see(media + spelt, range(500, 900))).toBe(digest(body.subarray(500, 900)));
  });

  test('those that decode alike may be different files', async () => {
    const paths = ['/a+b.mp4', '/a%2Bb.mp4', '/a%20b.mp4', '/a/b.mp4', '/a%2Fb.mp4', '/a//b.mp4'];
    const files = Object.fromEntries(paths.map((path, i) => [path, noise(50_000, i)]));
    const { media } = await serve({ origin: (await startSite(files)).url, atRoot });
    for (const path of [...paths, ...paths]) {
      expect(await see(media + path), path).toBe(digest(files[path]!));
    }
  });

  test("none leads out of the origin's folder", async () => {
    const body = await film(1);
    const site = await startSite(() => body);
    const { media } = await serve({ origin: `${site.url}/vod`, atRoot });
    for (const up of ['../', 'a/../../', '%2e%2e/', '.%2E/', '..%2F', 'a%2F..%2F..%2F']) {
      expect(await see(`${media}/${up}private.mp4`), up).toMatch(/^status 40[034]$/);
    }
    expect(site.asked.map(({ address }) => address)).toEqual([]);
  });
});

test.each([undefined, 'origin'])(
  'a poster is not taken from a file whose address decodes alike (--authorize %s)',
  async (authorize) => {
    const files = {
      '/o/x.mp4': await film(1),
      '/o%2Fx.mp4': await film(2),
      '/o//x.mp4': await film(3),
    };
    const { media, own } = await serve({ origin: (await startSite(files)).url, authorize });
    const { poster } = await packaged(files['/o/x.mp4']);
    const viewer = new Viewer('ann');
    for (const path of ['/o%2Fx.mp4', '/o//x.mp4'] as const) {
      expect(await see(media + path), path).toBe(digest(files[path]));
    }
    expect(await viewer.see(posterUrl(own, '/o/x.mp4'))).toBe(poster);
  },
);

describe.each(MOUNTS)('a playlist that redirects ($mount)', ({ atRoot }) => {
  const segments = [segment(1), segment(2)];
  const stored = (folder: string, bodies: Buffer[]) => ({
    [`${folder}/main.m3u8`]: master(['low/index.m3u8']),
    [`${folder}/low/index.m3u8`]: playlist(['0.ts', '../1.ts']),
    [`${folder}/low/0.ts`]: bodies[0],
    [`${folder}/1.ts`]: bodies[1],
  });

  test.each([
    ['/watch/42.m3u8', 302, '/store/7f/main.m3u8'],
    ['/watch/42.m3u8', 301, 'ORIGIN/store/7f/main.m3u8'],
    ['/play?id=42', 307, 'store/7f/main.m3u8'],
  ])('plays from %s, after a %i to %s', async (start, status, target) => {
    const files = stored('/store/7f', segments);
    const site = await startSite(({ address, path, headers }) =>
      address === start
        ? redirect(target.replace('ORIGIN', `http://${headers.host}`), status)
        : files[path],
    );
    const { media } = await serve({ origin: site.url, atRoot });
    for (let viewing = 0; viewing < 2; viewing++) {
      expect(await new Viewer().play(media + start)).toEqual(segments.map(digest));
    }
    expect((await new Viewer().get(media + start)).url).toBe(`${media}/store/7f/main.m3u8`);
  });

  test('plays when it is a rendition, below an origin with a path', async () => {
    const site = await startSite({
      '/vod/all.m3u8': master(['low.m3u8']),
      '/vod/low.m3u8': redirect('/vod/store/low/index.m3u8'),
      ...stored('/vod/store', segments),
    });
    const { media } = await serve({ origin: `${site.url}/vod`, atRoot });
    expect(await new Viewer().play(`${media}/all.m3u8`)).toEqual(segments.map(digest));
  });
});

test.each(['/files/notes.zip', '/files/slides.pdf', '/download?id=3'])(
  'a download of %s that needs a cookie can resume through --at-root',
  async (address) => {
    const body = noise(80_000);
    const site = await startSite(({ session }) =>
      session === 'ann' ? { body, headers: { 'cache-control': 'private' } } : FORBIDDEN,
    );
    const { media } = await serve({ origin: site.url, atRoot: true });
    const rest = await new Viewer('ann').get(media + address, range(30_000));
    expect([rest.status, rest.headers['content-range'], digest(rest.body)]).toEqual([
      206,
      'bytes 30000-79999/80000',
      digest(body.subarray(30_000)),
    ]);
    expect(await see(media + address, range(30_000))).toBe('status 403');
  },
);
