import fc from 'fast-check';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { hasCode } from '../../src/common/errors.js';
import {
  descriptionOf,
  gopSeconds,
  isSyncSample,
  sampleEnd,
} from '../../src/frames/sample-table.js';
import { referenceFlags } from '../../src/ingest/dependencies.js';
import { decodeColumns, encodeColumns } from '../../src/frames/columns.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { buildIndex } from '../../src/ingest/mp4/build-index.js';
import { readIndex } from '../../src/ingest/mp4/read-index.js';
import { makeClip } from '../support/clips.js';
import { box, ftyp, moov, plainChunks, words, writeMp4 } from './mp4-writer.js';
import { sourceOf } from './sources.js';

const indexHere = async (bytes: Buffer) => buildIndex({ raw: await readIndex(sourceOf(bytes)) });

const sample = fc.record({
  size: fc.nat(255),
  duration: fc.constantFrom(1, 40, 40, 1000),
  composition: fc.constantFrom(0, 0, 80, -40),
  isSync: fc.boolean(),
});
const chunk = fc.record({
  gapBytes: fc.constantFrom(0, 3, 70_000),
  description: fc.constantFrom(1, 2),
  samples: fc.array(sample, { minLength: 1, maxLength: 6 }),
});
const files = fc.record({
  chunks: fc.array(chunk, { minLength: 1, maxLength: 12 }),
  tableChunks: fc.nat(12),
  isWide: fc.boolean(),
  isCompact: fc.boolean(),
  hasTfdt: fc.boolean(),
});
const seeded = { seed: 20, numRuns: 200 };

test('any mix of tables and fragments gives back the samples that were written', async () => {
  const property = fc.asyncProperty(files, async ({ chunks, ...style }) => {
    const { bytes, offsets } = writeMp4(chunks, style);
    const { video } = decodeColumns(encodeColumns(await indexHere(bytes)));
    const found = Array.from(video.sizes, (size, i) => ({
      size,
      duration: video.decodeTicks[i + 1]! - video.decodeTicks[i]!,
      composition: video.compositionTicks?.[i] ?? 0,
      isSync: isSyncSample(video, i),
      description: descriptionOf(video, i),
    }));
    expect(found).toEqual(
      chunks.flatMap(({ samples, description }) => samples.map((s) => ({ ...s, description }))),
    );
    expect([...video.offsets]).toEqual(offsets);
    expect(video.id).toBe(7);
  });
  await fc.assert(property, seeded);
});

function expectSound(index: ReturnType<typeof buildIndex>) {
  const { video, gopStarts, distortion } = index;
  expect(gopStarts[0]).toBe(0);
  expect(Number.isFinite(index.durationSeconds)).toBe(true);
  expect(sampleEnd(video, video.sizes.length - 1)).toBeLessThanOrEqual(index.sizeBytes);
  expect(distortion.every((value) => value >= 0 && value < Infinity)).toBe(true);
  gopStarts.forEach((start, gop) => {
    expect(gopSeconds(index, gop)).toBeLessThanOrEqual(gopSeconds(index, gop + 1));
    const end = gopStarts[gop + 1] ?? video.sizes.length;
    const outranked = referenceFlags(video, start, end).some(
      (isReference, i) =>
        isReference && Math.max(...distortion.subarray(start + i, end)) > distortion[start + i]!,
    );
    expect(outranked).toBe(false);
  });
}

test('start points ascend, and no frame ranks below one that depends on it', async () => {
  const property = fc.asyncProperty(files, async ({ chunks, ...style }) => {
    expectSound(await indexHere(writeMp4(chunks, style).bytes));
  });
  await fc.assert(property, seeded);
});

test.each(['moov-first', 'fragmented'] as const)(
  'a %s file with damaged bytes is indexed soundly or refused',
  async (layout) => {
    const clean = readFileSync(await makeClip({ seconds: 2, layout }));
    const harm = fc.tuple(fc.nat(clean.indexOf('mdat')), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff));
    let refusals = 0;
    const property = fc.asyncProperty(fc.array(harm, { minLength: 1 }), async (harms) => {
      const bytes = Buffer.from(clean);
      for (const [at, value] of harms) bytes[at] = value;
      await indexHere(bytes).then(expectSound, (error) => {
        if (!hasCode(error, 'not-indexable')) throw error;
        refusals++;
      });
    });
    await fc.assert(property, { ...seeded, numRuns: 500 });
    expect(refusals).toBeGreaterThan(50);
  },
);

describe('times that mp4box misreads', () => {
  test.each([
    // The step back is made up for, so the fourth frame is at 100 - 30 + 100.
    ['a negative duration', [100, -30, 100, 100], [0, 100, 101, 170, 270]],
    ['a duration over 2³¹', [3e9, 100], [0, 3e9, 3e9 + 100]],
  ])('%s', async (_, durations, ticks) => {
    const samples = durations.map((duration) => ({ ...plainChunks(1)[0]!.samples[0]!, duration }));
    const { video } = await indexHere(writeMp4([{ gapBytes: 0, description: 1, samples }]).bytes);
    expect([...video.decodeTicks]).toEqual(ticks);
  });

  test('a fragment that starts before zero', async () => {
    const { bytes } = writeMp4(plainChunks(1), { tableChunks: 0 });
    const fragment = (ticks: number) => {
      const tfdt = box('tfdt', [1 << 24, ticks < 0 ? -1 : 0, ticks]);
      return box('moof', box('traf', box('tfhd', [8, 7, 40]), tfdt, box('trun', [0, 1])));
    };
    const head = bytes.subarray(0, bytes.indexOf('moof') - 4);
    const { video } = await indexHere(
      Buffer.concat([head, fragment(-40), fragment(0), box('mdat')]),
    );
    expect([...video.decodeTicks]).toEqual([-40, 0, 40]);
  });
});

describe('edit lists', () => {
  const starts = async (edits: number[][]) => {
    const index = await indexHere(writeMp4(plainChunks(5), { edits }).bytes);
    const seconds = Array.from(index.gopStarts, (_, gop) => gopSeconds(index, gop));
    return { seconds, end: index.durationSeconds, hasCuts: index.video.hasCuts };
  };

  test('a delay and a trim move the start points, and those past the end go', async () => {
    // 10 s of nothing, then 3 s from 0.5 s into the media.
    const edits = [
      [10_000, -1],
      [3000, 500],
    ];
    expect(await starts(edits)).toEqual({ seconds: [9.5, 10.5, 11.5, 12.5], end: 13 });
  });

  test('edits that continue one another are one edit', async () => {
    expect(
      await starts([
        [2000, 0],
        [3000, 2000],
      ]),
    ).toEqual({ seconds: [0, 1, 2, 3, 4], end: 5 });
  });

  test('after a cut no start point is offered, since its time would be wrong', async () => {
    expect(
      await starts([
        [2000, 0],
        [1000, 4000],
      ]),
    ).toEqual({ seconds: [0, 1], end: 3, hasCuts: true });
  });
});

describe('a recording that ended badly keeps its whole fragments', () => {
  const { bytes } = writeMp4(plainChunks(3), { tableChunks: 0 });
  const last = bytes.lastIndexOf('moof') - 4;
  const followedBy = (more: Buffer) => Buffer.concat([bytes, more]);

  test.each([
    ['a cut in the media', bytes.subarray(0, -1), 20, /truncated: its 'mdat' box lacks 1 bytes/],
    ['a cut before the media', bytes.subarray(0, bytes.lastIndexOf('mdat') - 4), 20, /no media/],
    ['a cut in a moof', bytes.subarray(0, last + 30), 20, /truncated: its 'moof'/],
    ['a moof of noise', Buffer.from(bytes).fill(0xee, last + 8, last + 40), 20, /damaged/],
    ['zeros at the end', followedBy(Buffer.alloc(5000)), 30, /no box starts/],
    ['text at the end', followedBy(Buffer.from('Transfer complete.')), 30, /truncated/],
  ])('%s', async (_, file, frames, flaw) => {
    const index = await indexHere(file);
    expect(index.video.sizes).toHaveLength(frames);
    expect(index).toMatchObject({
      durationSeconds: frames / 10,
      flaw: expect.stringMatching(flaw),
    });
  });
});

describe('refusals', () => {
  const file = (...boxes: Buffer[]) => Buffer.concat([ftyp, ...boxes]);
  const times = box('stts', [0, 1, 1, 40]);
  const whole = writeMp4(plainChunks(3)).bytes;
  const fragmented = writeMp4(plainChunks(3), { tableChunks: 0 }).bytes;
  const nested = Array.from({ length: 20 }).reduce<Buffer>(
    (inner) => box('trak', inner),
    box('free'),
  );
  const chunkTables = [box('stsc', [0, 1, 1, 1, 1]), box('stco', [0, 2, 20, 10])];

  test.each([
    ['no bytes', Buffer.alloc(0), /empty/],
    ['a web page', Buffer.from('<!doctype html><title>404</title>'), /not an MP4/],
    ['an unfinished recording', file(box('mdat', [1, 2])), /no index/],
    ['a cut in the media', whole.subarray(0, 100), /truncated: its 'mdat' box lacks 224 bytes/],
    ['a cut in the index', whole.subarray(0, -9), /truncated: its 'moov' box lacks 9 bytes/],
    [
      'a cut in the first fragment',
      fragmented.subarray(0, fragmented.indexOf('moof') + 250),
      /truncated/,
    ],
    ['a lone fragment', file(box('moof')), /without its init segment/],
    ['a compressed index', file(box('moov', box('cmov'))), /compressed/],
    ['deep nesting', file(box('moov', nested)), /limit of 16 levels/],
    ['too many tracks', file(box('moov', ...Array(257).fill(box('trak')))), /256 tracks/],
    [
      'an absurd length',
      writeMp4(plainChunks(3), {
        edits: [
          [4e9, -1],
          [100, 0],
        ],
      }).bytes,
      /1,000 hours/,
    ],
    ['endless padding', file(...Array(5000).fill(box('free'))), /4,096 boxes/],
    ['4 billion samples', file(moov([times, box('stsz', [0, 1, 4e9])])), /10,000,000 samples/],
    ['a false count', file(moov([times, box('stsz', [0, 0, 9e6, 1])])), /'stsz' box is shorter/],
    [
      'unplaced samples',
      file(moov([times, box('stsz', [0, 1, 5]), ...chunkTables])),
      /3 of .* in no chunk/,
    ],
    [
      'shuffled frames',
      file(moov([times, box('stsz', [0, 1, 2]), ...chunkTables])),
      /out of order/,
    ],
  ])('%s', async (_, bytes, message) => {
    await expect(indexFile(sourceOf(bytes))).rejects.toMatchObject({
      code: 'not-indexable',
      message: expect.stringMatching(message),
    });
  });

  test('an index over the size limit is refused unread', async () => {
    const head = sourceOf(file(words([2 ** 28]), Buffer.from('moov'), Buffer.alloc(2 ** 16)));
    await expect(indexFile({ ...head, sizeBytes: 2 ** 30 })).rejects.toThrow(/bytes of index/);
    expect(head.reads).toHaveLength(1);
  });
});

describe('the stored form', () => {
  const stored = async () => encodeColumns(await indexHere(writeMp4(plainChunks(3)).bytes));

  test('reads the same from any place in a buffer', async () => {
    const bytes = await stored();
    const shifted = Buffer.concat([Buffer.of(0), bytes]).subarray(1);
    expect(decodeColumns(shifted)).toEqual(await indexHere(writeMp4(plainChunks(3)).bytes));
  });

  test('is refused when newer, cut short or changed in any byte', async () => {
    const bytes = await stored();
    expect(() => decodeColumns(Buffer.from(bytes).fill(2, 4, 5))).toThrow(/newer seekcache/);
    for (let at = 0; at < bytes.length; at += 7) {
      const changed = Buffer.from(bytes).fill(bytes[at]! ^ 1, at, at + 1);
      expect(() => decodeColumns(changed)).toThrow(/stored/);
      expect(() => decodeColumns(bytes.subarray(0, at))).toThrow(/stored/);
    }
  });
});
