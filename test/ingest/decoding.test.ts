import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sampleRankCorrelation } from 'simple-statistics';
import { describe, expect, test } from 'vitest';
import { type SampleTable, sampleEnd } from '../../src/frames/sample-table.js';
import { decodableFrames } from '../../src/ingest/dependencies.js';
import { shownOrder } from '../../src/ingest/distortion.js';
import { measureDistortion } from '../../src/ingest/measure-distortion.js';
import { makeClip, makeMedia, runFfmpeg } from '../support/clips.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { tempDir } from '../support/temp-dir.js';
import { indexPath, picturesOf, withoutSyncTable } from './sources.js';

/** Decodes just these frames of an H.264 file, with a decoder that has seen no others. */
function decodeAlone(path: string, { video }: SampleTable, frames: number[]) {
  const file = readFileSync(path);
  const spsAt = file.indexOf('avcC') + 12;
  const ppsAt = spsAt + file.readUInt16BE(spsAt - 2) + 3;
  const units = [spsAt, ppsAt].map((at) => file.subarray(at, at + file.readUInt16BE(at - 2)));
  for (const frame of frames) {
    for (let at = video.offsets[frame]!; at < sampleEnd(video, frame);) {
      units.push(file.subarray(at + 4, (at += 4 + file.readUInt32BE(at))));
    }
  }
  const raw = join(tempDir(), 'part.h264');
  writeFileSync(raw, Buffer.concat(units.flatMap((unit) => [Buffer.of(0, 0, 0, 1), unit])));
  return picturesOf('-f', 'h264', '-i', raw);
}

const x264 = (params: string, bFrames = 2) =>
  makeClip({ seconds: 3, audio: false, bFrames, args: ['-x264-params', params] });

async function expectCleanStarts(path: string, count: number) {
  const index = await indexPath(path);
  const order = shownOrder(index.video, 0, index.video.sizes.length);
  const whole = await picturesOf('-ignore_editlist', '1', '-i', path);
  expect(index.gopStarts).toHaveLength(count);
  for (const start of index.gopStarts.subarray(-2)) {
    const rest = order.filter((frame) => frame >= start).sort((a, b) => a - b);
    expect(await decodeAlone(path, index, rest)).toEqual(whole.slice(order.indexOf(start)));
  }
}

describe('playback from a start point shows the same pictures as playing through', () => {
  test('with open GOPs, which are offered only beyond the reach of a closed one', async () => {
    // A GOP of 24 frames ends in two B-frames, which lean on the next keyframe.
    const args = ['-x264-params', 'open-gop=1'];
    const path = await makeClip({ seconds: 13, fps: 24, audio: false, args });
    await expectCleanStarts(path, [0, 10, 11, 12].length);
  });

  test('with intra refresh, whose sync samples are not whole pictures', async () => {
    const path = await x264('intra-refresh=1', 0);
    const bytes = readFileSync(path);
    const listedSyncs = bytes.readUInt32BE(bytes.indexOf('stss') + 8);
    expect(listedSyncs).toBe(3);
    await expectCleanStarts(path, 1);
  });

  test.each([0, 2])('with %i B-frames and no table of sync samples', async (bFrames) => {
    const clip = await makeClip({ seconds: 3, audio: false, bFrames });
    await expectCleanStarts(withoutSyncTable(clip), 3);
  });

  test.skipIf(!hasSharedData)('with sync samples that are not IDR', () =>
    expectCleanStarts(sharedData('media/non-idr-sync-old-lavf.mp4'), 3),
  );
});

test.each([
  // 25 frames: a keyframe, then groups of B-frames with their anchor.
  ['b-pyramid=none', 2, 9],
  ['b-pyramid=normal', 2, 17],
  ['b-pyramid=normal', 3, 13],
])(
  'with %s and %i B-frames, %i frames of a GOP decode without the rest',
  async (mode, b, count) => {
    const path = await x264(mode, b);
    const index = await indexPath(path);
    const order = shownOrder(index.video, 0, 25);
    const isNeeded = (frame: number) =>
      !decodableFrames(index, 0, (f) => f !== frame).includes(frame + 1);
    // The last frame has no successor to tell by, and is a B-frame in all three.
    const kept = decodableFrames(index, 0, (frame) => frame < 24 && isNeeded(frame));
    const whole = await picturesOf('-i', path);
    expect(kept).toHaveLength(count);
    expect(await decodeAlone(path, index, kept)).toEqual(
      whole.filter((_, place) => kept.includes(order[place]!)),
    );
  },
);

describe('measured distortion', () => {
  test('matches a worked example', async () => {
    // Three flat pictures, at full range 85, 170 and 255. Losing the second holds 85: 85² + 170².
    const source = 'color=size=32x32:rate=3:duration=1,format=yuv420p,geq=89+73*N:128:128';
    const path = await makeMedia([
      '-f',
      'lavfi',
      '-i',
      source,
      '-c:v',
      'libx264',
      '-qp',
      '0',
      '-sc_threshold',
      '0',
    ]);
    expect([...(await measureDistortion(path, await indexPath(path)))]).toEqual([
      14 * 85 ** 2,
      5 * 85 ** 2,
      85 ** 2,
    ]);
  });

  test('matches losing each frame in turn and comparing what is on screen', async () => {
    const path = await x264('b-pyramid=normal', 3);
    const index = await indexPath(path);
    const pixels = 160 * 90;
    const raw = await runFfmpeg(['-i', path, '-f', 'rawvideo', '-pix_fmt', 'gray', '-']);
    const error = (a: number, b: number) => {
      let sum = 0;
      for (let i = 0; i < pixels; i++) sum += (raw[a * pixels + i]! - raw[b * pixels + i]!) ** 2;
      return sum / pixels;
    };
    const order = shownOrder(index.video, 0, 50);
    const lossOf = (lost: number) => {
      const kept = decodableFrames(index, 1, (frame) => frame !== lost);
      let sum = 0;
      for (let place = 25, held = 24; place < 50; place++) {
        if (kept.includes(order[place]!)) held = place;
        else sum += error(place, held);
      }
      return sum;
    };
    const losses = Array.from({ length: 25 }, (_, i) => lossOf(25 + i));
    const measured = await measureDistortion(path, index);
    losses.forEach((loss, i) => {
      const kept = decodableFrames(index, 1, (frame) => frame !== 25 + i);
      const expected = Math.max(loss, ...losses.filter((_, j) => !kept.includes(25 + j)));
      expect(measured[25 + i]! / expected).toBeCloseTo(1, 4);
    });
  });

  test('stays in order along a GOP too long to hold in memory', async () => {
    const path = await makeClip({
      seconds: 90,
      gopSeconds: 90,
      width: 32,
      height: 18,
      bFrames: 0,
      audio: false,
    });
    const measured = [...(await measureDistortion(path, await indexPath(path)))];
    expect(measured).toEqual(measured.toSorted((a, b) => b - a));
    expect(measured[2200]).toBeGreaterThan(0);
  });

  test.skipIf(!hasSharedData)('is ranked well by the estimate on real footage', async () => {
    const path = sharedData('media/two-video-two-audio-tx3g.mp4');
    const index = await indexPath(path);
    const measured = [...(await measureDistortion(path, index))];
    expect(sampleRankCorrelation([...index.distortion], measured)).toBeGreaterThan(0.9);
  });
});
