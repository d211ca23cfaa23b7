import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { totalLength } from '../../src/frames/byte-range.js';
import { gopSeconds, shownSeconds, type SampleTable } from '../../src/frames/sample-table.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { BlockParser } from '../../src/ingest/matroska/blocks.js';
import { ID } from '../../src/ingest/matroska/ebml.js';
import { withAllFrames } from '../../src/ingest/matroska/format.js';
import { clusterPresentationOf } from '../../src/packaging/matroska/presentation.js';
import { packetsOf, sourceOf } from '../ingest/sources.js';
import { saved } from '../packaging/odd-files.js';
import { playlistOf, textAt } from '../packaging/support.js';
import { runCli } from '../support/cli.js';
import { NEAR, noise } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { block, element, LACINGS, uint } from './ebml-writer.js';
import { film, lacksMkvmerge, merged, serveMkv, withCues, withUnknownSizes } from './files.js';

const startsOf = (table: SampleTable) =>
  [...table.gopStarts].map((_, gop) => gopSeconds(table, gop));
/** Over the size up to which a file without Cues is read whole. */
const LARGE = '-b:v 1M -minrate 1M -maxrate 1M -bufsize 1M -nal-hrd cbr';

async function expectIndexed(path: string, mostRounds: number) {
  const source = sourceOf(readFileSync(path));
  const table = await indexFile(source);
  expect(source.rounds).toBeLessThanOrEqual(mostRounds);
  expect(source.reads.length).toBeLessThanOrEqual(4);
  expect(totalLength(source.reads)).toBeLessThan(350_000);
  const frames = (await packetsOf(path, 'v:0')).map(({ seconds }) => seconds.toFixed(3));
  expect(startsOf(table).map((seconds) => seconds.toFixed(3))).toEqual(
    frames.filter((_, i) => i % 50 === 0),
  );
  const { video } = await withAllFrames(source, table);
  expect([...video.sizes].map((_, i) => shownSeconds(video, i).toFixed(3))).toEqual(frames);
  return table;
}

describe('start points come from a few reads, and frames from the clusters', () => {
  test('Cues at the end', async () => void (await expectIndexed(await film(LARGE), 3)));

  test('Cues at the front', async () => {
    await expectIndexed(await film(`${LARGE} -reserve_index_space 2000`), 2);
  });

  test.skipIf(lacksMkvmerge)(
    'fonts before the first cluster are neither read nor kept',
    async () => {
      const font = [
        '--attachment-mime-type',
        'font/ttf',
        '--attach-file',
        saved(noise(3e6), 'ttf'),
      ];
      const { header } = await expectIndexed(await merged(...font, await film(LARGE)), 3);
      expect(totalLength(header)).toBeLessThan(20_000);
    },
  );
});

test('blocks are found whatever their lacing, and however the bytes are cut', () => {
  const laced = fc.record({
    lacing: fc.constantFrom(...LACINGS),
    sizes: fc.array(fc.integer({ min: 0, max: 600 }), { minLength: 1, maxLength: 5 }),
    ticks: fc.integer({ min: -500, max: 500 }),
    isGrouped: fc.boolean(),
  });
  const property = fc.property(
    fc.array(laced),
    fc.integer({ min: 1, max: 900 }),
    (blocks, step) => {
      const frames = blocks.map(({ lacing, sizes }) =>
        (lacing === 'none' ? sizes.slice(0, 1) : sizes).map((size, i) =>
          Buffer.alloc(lacing === 'fixed' ? sizes[0]! : size, i),
        ),
      );
      const elements = blocks.map(({ lacing, ticks, isGrouped }, i) => {
        const body = block(1, ticks, true, lacing, frames[i]!);
        return isGrouped
          ? element(ID.blockGroup, element(ID.block, body))
          : element(ID.simpleBlock, body);
      });
      const bytes = element(ID.cluster, element(ID.timestamp, uint(1000)), ...elements);
      const parser = new BlockParser(0, () => true);
      const found = [];
      for (let at = 0; at < bytes.length; at += step)
        found.push(...parser.push(bytes.subarray(at, at + step)));
      const hex = (all: readonly Buffer[]) => all.map((frame) => frame.toString('hex'));
      expect(found.map((one) => [one.ticks, hex(one.frames)])).toEqual(
        blocks.map(({ ticks }, i) => [1000 + ticks, hex(frames[i]!)]),
      );
    },
  );
  fc.assert(property, { seed: 16, numRuns: 60 });
});

test('a file without Cues is served, and its start points are learnt as it passes', async () => {
  const path = withUnknownSizes(await film(`${LARGE} -live 1`));
  const { cache } = await serveMkv(path, { ...NEAR, cacheSize: 400_000 });
  const file = await cache.service.titles.openIndexed('a.mkv');
  expect(file.video.map().pointCount).toBe(1);
  expect(file.video.durationSeconds).toBeCloseTo(12, 0);
  // In short ranges, so that blocks lie across reads.
  const parts = [];
  for (let at = 0; at < file.sizeBytes; at += 200_000)
    parts.push(await cache.read('a.mkv', at, at + 200_000));
  expect(Buffer.concat(parts).equals(readFileSync(path))).toBe(true);
  await expect.poll(() => file.video.map().pointCount, { timeout: 60_000 }).toBe(6);
  await expect.poll(() => file.metadata.unscanned, { timeout: 60_000 }).toBeUndefined();
  expect(file.video.index().video.sizes.length).toBe(300);
});

test('a file whose Cues are all wrong is read through for its stream', async () => {
  const path = withCues(
    await film(LARGE),
    (cluster) => void (cluster[cluster.length - 1]! ^= 0x55),
  );
  const { urlOf } = await serveMkv(path);
  expect((await playlistOf(urlOf('hls'))).segments).toHaveLength(6);
});

test('a recording whose end is zeros streams as far as it is whole', async () => {
  const bytes = readFileSync(await film(LARGE));
  const { urlOf } = await serveMkv(saved(bytes.fill(0, Math.round(0.6 * bytes.length)), 'mkv'));
  const { seconds } = await playlistOf(urlOf('hls'));
  expect(Math.abs(seconds.reduce((a, b) => a + b) - 0.6 * 12)).toBeLessThan(0.8);
});

test('a file that must be read first says so, and the next request reads on', async () => {
  const { urlOf, origin, cache } = await serveMkv(await film(`${LARGE} -live 1`), NEAR);
  await cache.service.titles.openIndexed('a.mkv');
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now');
  onTestFinished(() => clock.mockRestore());
  origin.behave = ({ answer }) => {
    clock.mockImplementation(() => now() + 16_000);
    return answer();
  };
  await expect(textAt(urlOf('hls'))).rejects.toThrow(/^503.*no Cues. \d+% has been.*ffmpeg -i/);
  expect((await playlistOf(urlOf('hls'))).segments).toHaveLength(6);
});

test('what is learnt leaves the addresses of a stream as they are', async () => {
  const { urlOf, cache } = await serveMkv(await film(LARGE));
  const before = await playlistOf(urlOf('hls'));
  await cache.read('a.mkv');
  const file = await cache.service.titles.openIndexed('a.mkv');
  await cache.service.learner.flush(file);
  expect(file.metadata.unscanned).toBeUndefined();
  expect(await playlistOf(urlOf('hls'))).toEqual(before);
});

test('ingest counts every frame, and says what is wrong and how to repair it', async () => {
  const whole = readFileSync(await film(LARGE));
  const paths = [
    await film(LARGE),
    await film(`${LARGE} -live 1`),
    saved(whole.subarray(0, whole.length >> 1), 'mkv'),
  ];
  const { stdout } = await runCli(['ingest', ...paths, '--json', '--data', tempDir()]);
  const [good, live, cut] = JSON.parse(stdout).videos;
  expect(good).toMatchObject({ frames: 300, gops: 6, warnings: [] });
  expect(live).toMatchObject({ frames: 300, gops: 6 });
  expect(live.warnings.join()).toMatch(/it has no Cues.*ffmpeg -i FILE -map 0 -c copy/);
  expect(cut.frames).toBeGreaterThan(125);
  expect(cut.warnings.join()).toMatch(/Only its first \d\.\d s are whole.*truncated/);
});

/** A file with a cluster and a cue point for each second. */
function withCuePoints(count: number) {
  const frame = element(ID.simpleBlock, block(1, 0, true, 'none', [Buffer.alloc(24)]));
  const cluster = element(ID.cluster, element(ID.timestamp, uint(0, 4)), frame);
  const place = element(0xb7, element(0xf7, uint(1, 1)), element(0xf1, uint(0, 4)));
  const point = element(0xbb, element(0xb3, uint(0, 4)), place);
  const track = [
    element(0xd7, uint(1)),
    element(0x83, uint(1)),
    element(0x86, Buffer.from('V_VP8')),
  ];
  const tracks = element(ID.tracks, element(0xae, ...track));
  const [clusters, points] = [cluster, point].map((one) =>
    Buffer.alloc(count * one.length, one),
  ) as [Buffer, Buffer];
  for (let i = 0; i < count; i++) {
    clusters.writeUInt32BE(1000 * i, i * cluster.length + 13);
    points.writeUInt32BE(1000 * i, i * point.length + 10);
    const at = tracks.length + 8 + points.length + i * cluster.length;
    points.writeUInt32BE(at, (i + 1) * point.length - 4);
  }
  return Buffer.concat([
    element(ID.ebml, element(ID.docType, Buffer.from('webm'))),
    element(ID.segment, tracks, element(ID.cues, points), clusters),
  ]);
}

test('a million cue points are indexed but not streamed, and more are refused', async () => {
  const table = await indexFile(sourceOf(withCuePoints(1e6)));
  expect([table.gopStarts.length, gopSeconds(table, 999_999)]).toEqual([1e6, 999_999]);
  expect(() => clusterPresentationOf('a', table.clusters!)).toThrow(/100,000 segments/);
  await expect(indexFile(sourceOf(withCuePoints(1e6 + 1)))).rejects.toThrow(/1,000,000 cue points/);
});
