import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { totalLength } from '../../src/frames/byte-range.js';
import { columnBytes } from '../../src/frames/columns.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { makeClip, makeMedia } from '../support/clips.js';
import { box, ftyp, moov, plainChunks, writeMp4 } from './mp4-writer.js';
import { indexPath, packetsOf, sourceOf } from './sources.js';

/** Two minutes with 1 s GOPs of 100 kB. */
async function longClip(movflags: string) {
  const second = await makeClip({ seconds: 1, width: 640, height: 360, args: ['-qp', '18'] });
  return makeMedia(['-stream_loop', '119', '-i', second, '-c', 'copy', '-movflags', movflags]);
}

function headerTypes(bytes: Buffer, header: readonly { start: number; end: number }[]) {
  const types = [];
  for (const { start, end } of header) {
    for (let at = start; at < end; at += bytes.readUInt32BE(at)) {
      types.push(bytes.toString('latin1', at + 4, at + 8));
    }
  }
  return types.join(' ');
}

const FRAGMENTS = '+frag_keyframe+empty_moov+default_base_moof';

test.each([
  ['index first', '+faststart', 2, 0.02, 'ftyp moov'],
  ['index last', '-faststart', 2, 0.02, 'ftyp moov'],
  // A walk from fragment to fragment would take 120 round trips.
  ['fragments with mfra', FRAGMENTS, 12, 0.15, 'ftyp moov mfra'],
  [
    'fragments with sidx',
    `${FRAGMENTS}+global_sidx+skip_trailer`,
    12,
    0.15,
    'ftyp moov sidx sidx( mfra)?',
  ],
  ['fragments with no table', `${FRAGMENTS}+skip_trailer`, 16, 0.3, 'ftyp moov'],
])('%s: few round trips, and little of the media', async (_, flags, rounds, share, types) => {
  const path = await longClip(flags);
  const bytes = readFileSync(path);
  const source = sourceOf(bytes);
  const index = await indexFile(source);
  expect([...index.video.sizes]).toEqual((await packetsOf(path, 'v')).map(({ size }) => size));
  expect(index.gopStarts).toHaveLength(120);
  expect(source.rounds).toBeLessThanOrEqual(rounds);
  expect(totalLength(source.reads) / bytes.length).toBeLessThan(share);
  expect(headerTypes(bytes, index.header)).toMatch(new RegExp(`^${types}$`));
});

test('a table of fragments that points at the wrong places loses no frame', async () => {
  const { bytes, offsets } = writeMp4(plainChunks(20, 10_000), { tableChunks: 0 });
  const rows = [300_001, 700_003, 1_500_007].flatMap((at) => [0, at, 1, 1, 1]);
  const tfra = box('tfra', [0, 7, 0x3f, 3], rows);
  const mfra = box('mfra', tfra, box('mfro', [0, tfra.length + 24]));
  const { video } = await indexFile(sourceOf(Buffer.concat([bytes, mfra])));
  expect([...video.offsets]).toEqual(offsets);
});

test("a source's failure passes through, and ends the other reads", async () => {
  const source = sourceOf(readFileSync(await longClip(FRAGMENTS)));
  const failure = new Error('the origin is down');
  let calls = 0;
  const read: typeof source.read = (range) =>
    ++calls === 10 ? Promise.reject(failure) : source.read(range);
  await expect(indexFile({ ...source, read })).rejects.toBe(failure);
  // By the time another whole file is indexed, any stray walk would have finished too.
  await indexFile(source);
  expect(calls).toBeLessThan(40);
});

test('an abort rejects with its reason, and leaves room for later files', async () => {
  const { bytes } = writeMp4(plainChunks(3));
  const stopping = new AbortController();
  const all = Array.from({ length: 40 }, () => indexFile(sourceOf(bytes), stopping.signal));
  const settled = Promise.allSettled(all);
  await Promise.race(all);
  stopping.abort('enough');
  expect((await settled).at(-1)).toEqual({ status: 'rejected', reason: 'enough' });
  expect((await indexFile(sourceOf(bytes))).gopStarts).toHaveLength(3);
});

test('seven hours and over a million frames are indexed while the event loop turns', async () => {
  const frames = 7 * 3600 * 50;
  const syncs = Array.from({ length: frames / 50 }, (_, gop) => 1 + 50 * gop);
  const tables = [
    box('stts', [0, 1, frames, 20]),
    box('ctts', [0, 1, frames, 40]),
    box('stss', [0, syncs.length], syncs),
    box('stsz', [0, 0, frames], Array(frames).fill(2)),
    box('stsc', [0, 1, 1, frames, 1]),
    box('stco', [0, 1, ftyp.length + 8]),
  ];
  const source = sourceOf(
    Buffer.concat([ftyp, box('mdat', Buffer.alloc(2 * frames)), moov(tables)]),
  );
  let turnsSinceReading = 0;
  const timer = setInterval(() => (turnsSinceReading += Number(source.rounds === 2)), 1);
  const index = await indexFile(source).finally(() => clearInterval(timer));
  expect(index.video.sizes).toHaveLength(frames);
  expect(index.durationSeconds).toBeCloseTo(7 * 3600 + 0.04);
  expect(columnBytes(index) / frames).toBeLessThanOrEqual(32);
  expect(turnsSinceReading).toBeGreaterThan(1);
});

test('an hour of PCM is kept as chunks, not as 29 million samples', async () => {
  const path = await makeMedia(
    [
      ...'-f lavfi -i color=size=16x16:rate=1 -f lavfi -i anullsrc=r=8000:cl=mono'.split(' '),
      ...'-t 3600 -c:v libx264 -preset ultrafast -c:a pcm_u8'.split(' '),
    ],
    'mov',
  );
  const index = await indexPath(path);
  const [audio] = index.audio;
  expect(audio!.isGrouped).toBe(true);
  expect(audio!.decodeTicks.at(-1)).toBe(3600 * 8000);
  expect(audio!.sizes.reduce((sum, size) => sum + size)).toBe(3600 * 8000);
  expect(columnBytes(index)).toBeLessThan(1e6);
});

test.each([
  ['pcm_s24le', 'moov-last'],
  ['pcm_s16be', 'fragmented'],
  ['adpcm_ima_qt', 'moov-last'],
] as const)('every byte of %s audio is found (%s)', async (codec, layout) => {
  const args = ['-c:a', codec, '-ac', '2'];
  const path = await makeClip({ seconds: 2, extension: 'mov', layout, args });
  const { sizes } = (await indexPath(path)).audio[0]!;
  const packets = await packetsOf(path, 'a');
  expect(sizes.reduce((sum, size) => sum + size)).toBe(
    packets.reduce((sum, p) => sum + p.size!, 0),
  );
  expect(sizes.length).toBeLessThan(2000);
});
