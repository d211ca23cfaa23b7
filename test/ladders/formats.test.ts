import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import { NameIndex, NameList } from '../../src/titles/ladders/name-index.js';
import { addressesIn, readPlaylist } from '../../src/ingest/playlists/read-playlist.js';
import { makeMedia } from '../support/clips.js';
import { noise } from '../support/server.js';
import {
  madeUpLadder,
  mediaPlaylist,
  packaged,
  PACKAGINGS,
  playlist,
  SECONDS,
  startLadder,
  type Packaging,
} from './support.js';

const MAIN = 'film/main.m3u8';

test.each(Object.keys(PACKAGINGS) as Packaging[])(
  '%s: a seek starts at once on the lowest rendition, and every byte is unchanged',
  async (packaging) => {
    const { files, entry } = await packaged(packaging);
    const { cache, seek } = await startLadder(files, { originRate: '800kbit' });
    const { ladder } = await cache.service.titles.open(entry);
    expect(ladder!.renditions.map(({ height }) => height)).toEqual([90, 180]);
    expect(ladder!.durationSeconds).toBeCloseTo(SECONDS, 0);
    await cache.warm();
    expect(await seek(entry, 31, '&bandwidth=450000')).toMatchObject({
      start: 31,
      cached: true,
      expectedWaitMs: 0,
      rendition: { height: 90, bandwidth: ladder!.renditions[0]!.bandwidth },
    });
    for (const [name, data] of Object.entries(files))
      expect((await cache.read(name)).equals(data), name).toBe(true);
    // With all of it cached, the viewer's own rendition is best.
    expect(await seek(entry, 31, '&bandwidth=450000')).not.toHaveProperty('rendition');
  },
);

test('names are found again whatever their pattern', () => {
  const name = fc.oneof(
    fc.stringMatching(/^[a0-9_]{0,5}$/),
    fc.tuple(fc.nat(30), fc.nat(3)).map(([n, width]) => `r1_${String(n).padStart(width, '0')}.m4s`),
  );
  fc.assert(
    fc.property(fc.array(name, { maxLength: 40 }), name, (names, sought) => {
      const list = new NameList(names);
      const index = new NameIndex<string>();
      for (const run of list.runs) index.add(run, 'title');
      expect([...list]).toEqual(names);
      for (const one of [...names, sought].filter(Boolean)) {
        const found = index.find(one).map(({ position }) => position);
        expect(found.sort((a, b) => a - b)).toEqual(names.flatMap((n, i) => (n === one ? i : [])));
      }
    }),
    { seed: 14 },
  );
  expect(new NameList(Array.from({ length: 2000 }, (_, i) => `720p/s${i}.ts`)).runs).toHaveLength(
    1,
  );
});

describe('DASH', () => {
  const read = (periods: string, more = 'mediaPresentationDuration="PT10S"') =>
    readPlaylist(Buffer.from(`\uFEFF<MPD ${more}>${periods}</MPD>`), 'http://a/b/c.mpd');
  const video = (template: string) =>
    `<AdaptationSet contentType="video">${template}<Representation id="v" bandwidth="5"/></AdaptationSet>`;

  test('a timeline that repeats to its end, with times beyond 2^53', async () => {
    const t = '9007199254740993';
    const listing = await read(
      `<Period><BaseURL>d/</BaseURL>${video(`<SegmentTemplate media="$Time$-$Number%03d$$$.m4s" startNumber="7" presentationTimeOffset="${t}"><SegmentTimeline><S t="${t}" d="4" r="-1"/></SegmentTimeline></SegmentTemplate>`)}</Period>`,
    );
    expect([...listing.renditions[0]!.pictures.runs[0]!.segments!]).toMatchObject([
      { address: 'http://a/b/d/9007199254740993-007$.m4s', seconds: 4 },
      { address: 'http://a/b/d/9007199254740997-008$.m4s', seconds: 4 },
      { address: 'http://a/b/d/9007199254741001-009$.m4s', seconds: 2 },
    ]);
  });

  test('a rendition goes on through the periods', async () => {
    const period = (name: string, attributes: string) =>
      `<Period ${attributes}>${video(`<SegmentTemplate media="${name}$Number$" duration="3"/>`)}</Period>`;
    const listing = await read(period('x', 'duration="PT3S"') + period('y', ''));
    expect([...addressesIn(listing)].map((address) => address.slice(11))).toEqual(
      'x1 y1 y2 y3'.split(' '),
    );
    expect(listing.renditions[0]!.pictures.runs[1]!.startSeconds).toBe(3);
  });

  test('a seek in WebM is planned from the Cues', async () => {
    const args =
      '-f lavfi -i testsrc2=size=160x90:rate=10 -t 20 -c:v libvpx -b:v 200k -g 20 -keyint_min 20 -dash 1';
    const webm = readFileSync(await makeMedia(args.split(' '), 'webm'));
    const cluster = webm.indexOf('1f43b675', 0, 'hex');
    const cues = webm.lastIndexOf('1c53bb6b', undefined, 'hex');
    const base = `<BaseURL>v.webm</BaseURL><SegmentBase indexRange="${cues}-${webm.length - 1}"><Initialization range="0-${cluster - 1}"/></SegmentBase>`;
    const mpd = `<MPD mediaPresentationDuration="PT20S"><Period><AdaptationSet mimeType="video/webm"><Representation id="v" bandwidth="200000">${base}</Representation></AdaptationSet></Period></MPD>`;
    const { cache, seek } = await startLadder({ 'a.mpd': Buffer.from(mpd), 'v.webm': webm });
    expect(await seek('a.mpd', 13)).toMatchObject({ start: 13, cached: false });
    const { starts } = (await cache.service.titles.open('a.mpd')).ladder!.renditions[0]!.pictures;
    expect([...starts].map(Math.round)).toEqual([0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]);
    await cache.read('v.webm');
    await expect.poll(() => seek('a.mpd', 13)).toMatchObject({ start: 13, cached: true });
  });

  test('a template of a billion segments is refused', async () => {
    const template = '<SegmentTemplate media="$Number$" duration="1" timescale="100000000"/>';
    await expect(read(`<Period>${video(template)}</Period>`)).rejects.toThrow(/more than 500000/);
  });
});

test('addresses: relative, from the root, the origin’s own, and another host’s', async () => {
  const { origin, cache, seek } = await startLadder({});
  const uris = [
    '../a.ts?token=1',
    '/media/b.ts',
    `${origin.url}/c%20d.ts`,
    `${cache.url}/media/e.ts`,
  ];
  const foreign = ['/outside.ts', 'http://127.0.0.1:9/ad.ts'];
  origin.files[MAIN] = mediaPlaylist([...uris, ...foreign], '#EXT-X-DISCONTINUITY');
  const names = ['a.ts', 'b.ts', 'c d.ts', 'e.ts'];
  for (const name of names) origin.files[name] = noise(1000);
  await cache.read(MAIN);
  for (const seconds of [1, 9, 17, 21]) expect(await seek(MAIN, seconds)).toHaveProperty('start');
  await cache.warm();
  for (const name of names) expect(cache.service.titles.titlesOf(name)).toEqual([MAIN]);
  const asked = new Set(origin.requests.map(({ name }) => name));
  expect([...asked].filter((name) => !names.includes(name))).toEqual([MAIN]);
});

test('a compressed playlist is read', async () => {
  const files = madeUpLadder();
  const { seek } = await startLadder({ ...files, [MAIN]: gzipSync(files[MAIN]!) });
  expect(await seek(MAIN, 50)).toMatchObject({ rendition: { height: 180 } });
});

test('a key is never cached, and the segments that it opens are', async () => {
  const key = '#EXT-X-KEY:METHOD=AES-128,URI="secret.bin"';
  const files = { 'film/secret.bin': noise(16), 'film/a.ts': noise(1000) };
  const { cache, asked } = await startLadder({ ...files, [MAIN]: mediaPlaylist(['a.ts'], key) });
  // Before any playlist has named it, nothing marks it as a key.
  await cache.read('film/secret.bin');
  await cache.read(MAIN);
  for (const name of [...Object.keys(files), ...Object.keys(files)]) await cache.read(name);
  expect([asked('film/secret.bin'), asked('film/a.ts')]).toEqual([3, 1]);
  expect(cache.service.files.has('film/secret.bin')).toBe(false);
});

test.each([
  ['live.m3u8', (n: number) => playlist(`#EXT-X-MEDIA-SEQUENCE:${n}`, '#EXTINF:4,', `s${n}.ts`)],
  ['live.mpd', (n: number) => Buffer.from(`<MPD type="dynamic" id="${n}"/>`)],
])('%s is fetched anew each time, and is cached once it has ended', async (name, version) => {
  const { origin, cache, seek, asked } = await startLadder({});
  origin.headers['cache-control'] = 'max-age=600';
  for (let n = 1; n < 4; n++) {
    origin.files[name] = version(n);
    expect(await cache.read(name)).toEqual(version(n));
  }
  expect((await seek(name, 2)).error).toMatch(/it is live/);
  origin.files[name] = mediaPlaylist(['s1.ts']);
  for (let n = 0; n < 2; n++) await cache.read(name);
  const before = asked(name);
  expect(await seek(name, 2)).toMatchObject({ start: 2 });
  await cache.read(name);
  expect(asked(name)).toBe(before);
});

test.each([
  ['is not a playlist', Buffer.from('Not found, sorry'), /neither #EXTM3U nor XML/],
  ['is cut short', Buffer.from('<MPD><Period>'), /Period/],
  ['lists nothing', playlist('#EXT-X-ENDLIST'), /no segment/],
  ['is too large', playlist('#'.repeat(9 * 2 ** 20)), /larger than 8 MiB/],
])('a playlist that %s is served, and the cause is logged', async (_, data, cause) => {
  const lines: string[] = [];
  const log = pino({ level: 'warn' }, { write: (line) => void lines.push(line) });
  const { cache, seek } = await startLadder({ [MAIN]: data }, {}, { log });
  for (let n = 0; n < 2; n++) expect((await cache.read(MAIN)).equals(data)).toBe(true);
  expect(lines).toHaveLength(1);
  expect(lines[0]).toMatch(cause);
  expect((await seek(MAIN, 1)).error).toMatch(cause);
});
