import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SiblingNames } from '../../src/titles/ladders/sibling-names.js';
import { gopSeconds } from '../../src/frames/sample-table.js';
import { withFileSource } from '../../src/ingest/file-source.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { readPlaylist } from '../../src/ingest/playlists/read-playlist.js';
import { describeTracks } from '../../src/packaging/descriptions.js';
import { runCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { clipOf, startLadder } from './support.js';

const ladder = '_\\d+p';
const adminToken = 'a-token-for-the-tests';

async function talks() {
  const [low, high, short] = await Promise.all([clipOf(90, 40), clipOf(180, 400), makeClip()]);
  const paths = { 'a/talk_144p.mp4': low, 'a/talk_720p.mp4': high, 'a/talk_360p.mp4': short };
  return Object.fromEntries(
    Object.entries(paths).map(([name, path]) => [name, readFileSync(path)]),
  );
}

test.each([
  ['_\\d+p', 'a/talk_720p.mp4', 'a/talk_240p.mp4'],
  ['_\\d+p', 'a/talk.mp4', 'a/talk_240p.mp4'],
  ['-(360|720)(?=\\.)', 'talk.mp4', 'talk-360.mp4'],
  ['[0-9]{3,4}p/', 'a/1080p/talk.mp4', 'a/480p/talk.mp4'],
])('under %s, the siblings of %s are looked for at %s', (pattern, name, sibling) => {
  expect(new SiblingNames(pattern).guessesFor(name)).toContain(sibling);
});

test.each(['hls/a/talk_720p.mp4/index.m3u8', 'dash/a/talk_144p.mp4/manifest.mpd'])(
  '/%s offers every sibling of the same length',
  async (path) => {
    const { cache } = await startLadder(await talks(), { ladder, subtitleLanguages: 'none' });
    const read = async (address: string) => {
      const response = await fetch(address);
      expect(response.status, address).toBe(200);
      return Buffer.from(await response.arrayBuffer());
    };
    const { renditions } = await readPlaylist(
      await read(`${cache.url}/${path}`),
      `${cache.url}/${path}`,
    );
    expect(renditions.map(({ height }) => height).sort()).toEqual([180, 90]);
    for (const { pictures, sounds } of renditions) {
      for (const { runs } of [pictures, ...sounds]) {
        const { playlist, segments } = runs[0]!;
        const inner = playlist && (await readPlaylist(await read(playlist), playlist));
        const listed = inner ? inner.renditions[0]!.pictures.runs[0]!.segments : segments;
        expect((await read([...listed!][3]!.address)).includes('moof')).toBe(true);
      }
    }
  },
);

test('siblings share their seeks, start on the smallest, and are purged together', async () => {
  const given = { ladder, adminToken, originRate: '800kbit', cacheSize: '1.5MB' };
  const { cache, seek, admin } = await startLadder(await talks(), given);
  await seek('a/talk_720p.mp4', 5);
  await cache.warm();
  expect(await seek('a/talk_720p.mp4', 41, '&bandwidth=500000&height=180')).toMatchObject({
    start: 41,
    cached: true,
    rendition: { height: 90 },
  });
  expect(cache.service.history.of('a/talk.mp4')).toHaveLength(2);
  expect(await admin('purge', { videos: ['a/talk_144p.mp4'] })).toMatchObject({
    videos: [{ name: 'a/talk.mp4' }],
  });
  expect([...cache.service.files.names()]).toEqual(['a/talk_360p.mp4']);
});

test('ingest --low-rendition writes one sibling, with the same keyframes, codec and range', async () => {
  const folder = tempDir();
  const hdr = '-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc'.split(' ');
  const keyframes = ['-g', '250', '-keyint_min', '1', '-force_key_frames', '0.4,1.6,3'];
  const clip = await makeClip({
    seconds: 4,
    width: 640,
    height: 360,
    args: [...hdr, ...keyframes],
  });
  copyFileSync(clip, join(folder, 'talk.mp4'));
  for (let run = 0; run < 2; run++) {
    const { stdout } = await runCli([
      'ingest',
      '--low-rendition',
      folder,
      '--json',
      '--data',
      tempDir(),
    ]);
    expect(JSON.parse(stdout).videos.find(({ name }: any) => name === 'talk.mp4')).toMatchObject({
      lowRendition: expect.stringMatching(/talk_180p\.mp4$/),
      warnings: [],
    });
  }
  expect(readdirSync(folder)).toEqual(['talk.mp4', 'talk_180p.mp4']);
  const low = await withFileSource(join(folder, 'talk_180p.mp4'), indexFile);
  expect(Array.from(low.gopStarts, (_, gop) => +gopSeconds(low, gop).toFixed(3))).toEqual([
    0, 0.4, 1.6, 3,
  ]);
  expect(describeTracks('low', low).video).toMatchObject({
    codec: expect.stringMatching(/^avc1/),
    entry: { height: 180, transfer: 16 },
  });
  const cache = await startCache({ origin: folder, ladder });
  const main = await (await fetch(`${cache.url}/hls/talk.mp4/index.m3u8`)).text();
  expect(main.match(/(?<=#EXT-X-STREAM-INF.*RESOLUTION=)\d+x\d+/g)).toEqual(['640x360', '320x180']);
});
