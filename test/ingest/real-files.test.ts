import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { descriptionOf, shownSeconds } from '../../src/frames/sample-table.js';
import { ffmpegPath } from '../../src/ingest/ffmpeg-path.js';
import { withAllFrames } from '../../src/ingest/matroska/format.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { indexPath, packetsOf, sourceOf } from './sources.js';

const REFUSED: Record<string, RegExp> = {
  // Its index lists 745 frames, and the file ends inside the sixth.
  'annexb-inside-mp4.mp4': /truncated: it has 100000 bytes, but its index puts sample 6 /,
  'audio-only-aac.m4a': /no video track/,
  'audio-only-opus.mp4': /no video track/,
  'mpegts-h264-mpeg-audio.ts': /MPEG-TS/,
  'raw-annexb.h264': /raw H\.264/,
};
// Its edit list is empty, so ffmpeg reads nothing from it.
const UNLIKE_FFMPEG = ['no-stss-but-not-intra.mp4'];
// The packaged ffmpeg reads these two differently from today's.
if (ffmpegPath().includes('@ffmpeg-installer'))
  UNLIKE_FFMPEG.push('cenc-encrypted-frag.mp4', 'frag-sidx.mp4');

const media = (name: string) => sharedData('media', name);
const manifest = hasSharedData ? readFileSync(media('manifest.tsv'), 'utf8') : '';
const names = manifest.match(/(?<=\n)[^\t\n]+/g) ?? [];

describe.skipIf(!hasSharedData)('public test files', () => {
  test.each(
    names.filter(
      (name) => !REFUSED[name] && !name.endsWith('.mkv') && !UNLIKE_FFMPEG.includes(name),
    ),
  )('%s has the frames and times that ffmpeg finds', async (name) => {
    const [{ video }, packets] = await Promise.all([
      indexPath(media(name)),
      packetsOf(media(name), 'v:0'),
    ]);
    expect([...video.sizes]).toEqual(packets.map(({ size }) => size));
    const errors = packets.map(({ seconds }, i) => Math.abs(seconds - shownSeconds(video, i)));
    expect(Math.max(...errors)).toBeLessThan(0.001);
  });

  test.each(['bframes-editlist-faststart.mp4', 'frag-partial-moov-samples.mp4', 'mp3-audio.mp4'])(
    '%s has its audio where ffmpeg puts it',
    async (name) => {
      const [audio] = (await indexPath(media(name))).audio;
      const packets = await packetsOf(media(name), 'a');
      expect([...audio!.sizes]).toEqual(packets.map(({ size }) => size));
      expect(shownSeconds(audio!, 9)).toBeCloseTo(packets[9]!.seconds, 3);
    },
  );

  test.each(Object.entries(REFUSED))('%s is refused with its cause', async (name, cause) => {
    await expect(indexPath(media(name))).rejects.toThrow(cause);
  });

  test.each([
    // Of its six sync samples, 303, 304 and 305 are not IDR pictures.
    ['non-idr-sync-old-lavf.mp4', 333, 3],
    ['no-stss-but-not-intra.mp4', 524, 7],
    ['no-stss-all-intra.mp4', 30, 30],
    ['gen-open-gop.mp4', 150, 1],
    ['open-gop-editlist.mp4', 13, 2],
  ])('%s has %i frames and %i start points', async (name, frames, starts) => {
    const { video, gopStarts } = await indexPath(media(name));
    expect([video.sizes.length, gopStarts.length]).toEqual([frames, starts]);
  });

  test('a Matroska file has the frame times that ffmpeg finds', async () => {
    const path = media('matroska-h264.mkv');
    const { video } = await withAllFrames(sourceOf(readFileSync(path)), await indexPath(path));
    expect([...video.sizes].map((_, i) => shownSeconds(video, i).toFixed(3))).toEqual(
      (await packetsOf(path, 'v:0')).map(({ seconds }) => seconds.toFixed(3)),
    );
  });

  test('what packaging needs is kept', async () => {
    const { video, isEncrypted } = await indexPath(media('gen-two-sample-descriptions.mp4'));
    expect([0, 149, 150, 299].map((frame) => descriptionOf(video, frame))).toEqual([1, 1, 2, 2]);
    expect(isEncrypted).toBeUndefined();
    expect((await indexPath(media('cenc-encrypted-frag.mp4'))).isEncrypted).toBe(true);
    const several = await indexPath(media('two-video-two-audio-tx3g.mp4'));
    expect([several.video, ...several.audio].map(({ id }) => id)).toEqual([1, 2, 5]);
  });
});
