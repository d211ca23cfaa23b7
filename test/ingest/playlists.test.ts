import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { ID } from '../../src/ingest/matroska/ebml.js';
import type { Listing } from '../../src/ingest/playlists/listing.js';
import { addressesIn, readPlaylist } from '../../src/ingest/playlists/read-playlist.js';
import { readSegmentIndex } from '../../src/ingest/playlists/segment-index.js';
import { topLevelOf } from '../matroska/files.js';
import { runFfmpeg } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';

const FOLDER = 'http://site/film/';
const read = (text: string) => readPlaylist(Buffer.from(text), `${FOLDER}main?token=a%2Fb`);
const hls = (...lines: string[]) => read(['#EXTM3U', ...lines].join('\r\n'));
const short = (addresses: Iterable<string>) =>
  [...addresses].map((address) => address.replace(FOLDER, '')).sort();
const segmentsOf = ({ renditions }: Listing) => renditions[0]!.pictures.runs[0]!.segments!;
const video = (inner: string) =>
  `<AdaptationSet contentType="video"><Representation id="v" bandwidth="5">${inner}</Representation></AdaptationSet>`;
const template = (media: string, count: number) =>
  read(
    `<MPD mediaPresentationDuration="PT${count}S"><Period>${video(`<SegmentTemplate media="${media}" duration="1"/>`)}</Period></MPD>`,
  );

describe('everything that a playlist names is listed', () => {
  test('in a multivariant playlist', async () => {
    const listing = await hls(
      '#EXT-X-SESSION-DATA:DATA-ID="a,URI=\'no\'",URI="data.json"',
      '#EXT-X-SESSION-KEY:METHOD=AES-128,URI="session.bin"',
      '#EXT-X-SESSION-KEY:METHOD=SAMPLE-AES,URI="skd://one"',
      '#EXT-X-CONTENT-STEERING:SERVER-URI="steer?v=1"',
      '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="a",URI="text.m3u8"',
      '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="a",URI="same-name.m3u8"',
      '#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"',
      '#EXT-X-IMAGE-STREAM-INF:BANDWIDTH=1,URI="images.m3u8"',
      '#EXT-X-VENDOR-TAG:POSTER-URI="poster.jpg"',
      '# URI="comment"',
      '#EXT-X-STREAM-INF:BANDWIDTH=9,RESOLUTION=4x3',
      'v.m3u8',
    );
    expect(short(listing.keys)).toEqual(['session.bin']);
    expect(short(listing.files)).toEqual(['data.json', 'poster.jpg', 'steer?v=1']);
    const extras = listing.extras.map(({ runs }) => runs[0]!.playlist!);
    expect(short(extras)).toEqual(['frames.m3u8', 'images.m3u8', 'same-name.m3u8', 'text.m3u8']);
    expect(listing.renditions).toMatchObject([{ height: 3, bandwidth: 9 }]);
  });

  test('in a live media playlist', async () => {
    const listing = await hls(
      '#EXT-X-MAP:URI="init.mp4"',
      '#EXT-X-KEY:METHOD=AES-128,URI="k1"',
      '#EXT-X-DATERANGE:ID="ad",X-ASSET-URI="ad.m3u8",X-ASSET-LIST="ads.json"',
      '#EXTINF:2,URI="title"',
      '1.m4s',
      '#EXT-X-PART:DURATION=1,URI="2.0.m4s"',
      '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="2.1.m4s"',
      '#EXT-X-PRELOAD-HINT:TYPE=KEY,URI="k2"',
      '#EXT-X-RENDITION-REPORT:URI="low.m3u8"',
    );
    expect([listing.isLive, short(listing.keys)]).toEqual([true, ['k1', 'k2']]);
    expect(short(addressesIn(listing)).join(' ')).toBe(
      '1.m4s 2.0.m4s 2.1.m4s ad.m3u8 ads.json init.mp4 k1 k2 low.m3u8',
    );
  });

  test('in a DASH manifest', async () => {
    const listing = await read(`<MPD mediaPresentationDuration="PT1S">
      <BaseURL>a/</BaseURL><BaseURL>b/</BaseURL>
      <Location>moved.mpd?x=1&amp;y=2&#38;z=3</Location><ContentSteering>steer</ContentSteering>
      <UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/film/time"/>
      <Period>${video(`<ContentProtection schemeIdUri="urn:x"><dashif:Laurl>licence</dashif:Laurl>
          <sea:CryptoPeriod keyUriTemplate="key$Number$.bin"/></ContentProtection>
        <SegmentTemplate media="$Number$.m4s" index="$RepresentationID$.sidx" duration="1"/>`)}
        <AdaptationSet contentType="image"><Representation id="t">
          <SegmentTemplate media="tile$Number$.jpg" duration="1"/></Representation></AdaptationSet>
        <AdaptationSet contentType="text"><EssentialProperty dvb:url="font.woff"/>
          <Representation><BaseURL>/film/en.vtt</BaseURL></Representation></AdaptationSet>
        <AdaptationSet xlink:href="remote.xml"/>
      </Period></MPD>`);
    expect(short(listing.keys)).toEqual(['a/licence']);
    expect(listing.patterns).toEqual([{ prefix: `${FOLDER}a/key`, suffix: '.bin', isKey: true }]);
    expect(short(addressesIn(listing)).join(' ')).toBe(
      'a/1.m4s a/font.woff a/licence a/tile1.jpg a/v.sidx b/1.m4s b/tile1.jpg b/v.sidx en.vtt ' +
        'moved.mpd?x=1&y=2&z=3 remote.xml steer time',
    );
    expect(listing.renditions).toHaveLength(1);
  });

  test('a live template is a pattern', async () => {
    const inner = '<SegmentTemplate initialization="i" media="$RepresentationID$-$Time$.m4s?a"/>';
    const listing = await read(`<MPD type="dynamic"><Period>${video(inner)}</Period></MPD>`);
    expect(short(addressesIn(listing))).toEqual(['i']);
    expect(listing.patterns).toEqual([{ prefix: `${FOLDER}v-`, suffix: '.m4s?a', isKey: false }]);
  });
});

test('addresses keep their spelling, and variables and byte ranges are filled in', async () => {
  const uris = ['a+b%2Fc//d,e=f.ts?X-Sig=a%2fb+c&&z', 'é b.ts'];
  const listing = await hls(
    '#EXT-X-DEFINE:NAME="n",VALUE="$&"',
    '#EXT-X-DEFINE:QUERYPARAM="token"',
    ...uris.flatMap((uri, i) => ['#EXTINF:2,', `#EXT-X-BYTERANGE:10${i ? '' : '@5'}`, uri]),
    '#EXTINF:1.5,',
    '{$n}{$n}.ts?t={$token}',
    '#EXT-X-ENDLIST',
  );
  expect([...segmentsOf(listing)]).toEqual([
    { address: FOLDER + uris[0]!, uri: uris[0], range: { start: 5, end: 15 }, seconds: 2 },
    { address: `${FOLDER}%C3%A9%20b.ts`, uri: uris[1], range: { start: 15, end: 25 }, seconds: 2 },
    { address: `${FOLDER}$&$&.ts?t=a/b`, uri: '$&$&.ts?t=a/b', seconds: 1.5 },
  ]);
});

test.each([
  ['after', ''],
  ['before', ' -reserve_index_space 500'],
])('DASH in WebM has its segments in Cues, %s the clusters', async (_, more) => {
  const path = join(tempDir(), 'v.webm');
  const encoding = `-f lavfi -i testsrc=s=64x36:r=10:d=5 -c:v libvpx -g 20 -keyint_min 20 -dash 1${more}`;
  await runFfmpeg([...encoding.split(' '), path]);
  const file = readFileSync(path);
  const { body } = topLevelOf(file).find(({ id }) => id === ID.cues)!;
  const cuesEnd = body.byteOffset - file.byteOffset + body.length;
  const cuesStart = file.lastIndexOf('1c53bb6b', cuesEnd, 'hex');
  const inner = `<BaseURL>v.webm</BaseURL><SegmentBase indexRange="${cuesStart}-${cuesEnd - 1}"/>`;
  const listing = await read(`<MPD><Period>${video(inner)}</Period></MPD>`);
  const { sidx } = listing.renditions[0]!.pictures.runs[0]!;
  const segments = await readSegmentIndex(sidx!.range!, async ({ start, end }) =>
    file.subarray(start, end),
  );
  expect(segments.map(({ seconds }) => seconds)).toEqual([2, 2, 1]);
  for (const { range } of segments)
    expect(file.toString('hex', range.start, range.start + 4)).toBe('1f43b675');
  expect(segments.at(-1)!.range.end).toBe(more ? file.length : sidx!.range!.start);
});

describe('limits', () => {
  test.each([
    ['DASH', () => template(`${'n'.repeat(90)}$Number$`, 499_000), `${'n'.repeat(90)}499000`],
    ['HLS', () => hls('#EXTINF:1,\na\n'.repeat(498_999), '#EXTINF:1,\nz\n#EXT-X-ENDLIST'), 'z'],
  ])('%s with 499,000 segments is read off the event loop', async (_, reading, last) => {
    let turns = 0;
    const counter = setInterval(() => turns++);
    const segments = segmentsOf(await reading().finally(() => clearInterval(counter)));
    expect(turns).toBeGreaterThan(10);
    let [count, address] = [0, ''];
    for ({ address } of segments) count++;
    expect([segments.length, count, address]).toEqual([499_000, 499_000, FOLDER + last]);
  });

  const define = `#EXT-X-DEFINE:NAME="a",VALUE="${'n'.repeat(8000)}"`;
  const keys = Array.from({ length: 50_001 }, (_, i) => `#EXT-X-KEY:URI="${i}"`).join('\n');
  test.each([
    [/addresses come to more than 64 MiB/, () => template(`${'n'.repeat(800)}$Number$`, 499_000)],
    [/addresses come to more than 64 MiB/, () => template('$Number%099d$'.repeat(9), 99_000)],
    [/addresses come to more than 64 MiB/, () => hls(define, '#EXTINF:1,\n{$a}\n'.repeat(9000))],
    [/longer than 8192/, () => hls(define, '#EXTINF:1,', '{$a}'.repeat(20_000))],
    [/more than 500000 segments/, () => hls('#EXTINF:1,\na\n'.repeat(500_001))],
    [/more than 50000 keys/, () => hls(keys)],
    [/larger than 8 MiB/, () => readPlaylist(gzipSync(Buffer.alloc(9 * 2 ** 20)), FOLDER)],
    [/damaged or cut short/, () => readPlaylist(gzipSync('#EXTM3U').subarray(0, 14), FOLDER)],
  ])('a refusal names its cause: %s', async (cause, reading) => {
    await expect(reading()).rejects.toThrow(cause);
  });
});
