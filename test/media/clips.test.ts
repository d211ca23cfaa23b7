import { readFileSync, statSync } from 'node:fs';
import { createFile, MP4BoxBuffer } from 'mp4box';
import { describe, expect, test } from 'vitest';
import { movie } from '../../media/generator/movie.js';
import { news } from '../../media/generator/news.js';
import { sport } from '../../media/generator/sport.js';
import { packagePath } from '../../src/common/package-path.js';

const clips = [sport, news, movie];
const videoPath = (name: string) => packagePath(`media/${name}.mp4`);

test('the clips take under 20 MB together', () => {
  const sizeBytes = clips.reduce((sum, { name }) => sum + statSync(videoPath(name)).size, 0);
  expect(sizeBytes).toBeLessThan(20_000_000);
});

describe.each(clips)('$name', (clip) => {
  const bytes = readFileSync(videoPath(clip.name));
  const file = createFile();
  file.appendBuffer(MP4BoxBuffer.fromArrayBuffer(new Uint8Array(bytes).buffer, 0));
  const info = file.getInfo();
  const video = info.videoTracks[0]!;
  const samples = file.getTrackSamplesInfo(video.id);
  const seconds = info.duration / info.timescale;
  const gops = Array.from({ length: samples.length / 25 }, (_, i) =>
    samples.slice(i * 25, i * 25 + 25),
  );

  test('is two minutes or more of 360p H.264 with AAC sound throughout', () => {
    expect(seconds).toBeGreaterThanOrEqual(120);
    expect(video).toMatchObject({
      codec: expect.stringMatching(/^avc1/),
      video: { width: 640, height: 360 },
    });
    const audio = info.audioTracks[0]!;
    expect(audio.codec).toBe('mp4a.40.2');
    expect(audio.duration / audio.timescale).toBeCloseTo(seconds, 0);
  });

  test('has its index first, and says there that it is synthetic', () => {
    expect(file.boxes.slice(0, 2).map((box) => box.type)).toEqual(['ftyp', 'moov']);
    expect(bytes.subarray(0, samples[0]!.offset).includes(`${clip.title} (synthetic)`)).toBe(true);
  });

  test('has closed GOPs of one second with two B-frames', () => {
    // In decoding order each P-frame comes before the two B-frames that are shown ahead of it.
    const shownOrder = [0, ...[3, 6, 9, 12, 15, 18, 21, 24].flatMap((p) => [p, p - 2, p - 1])];
    expect(gops.length).toBe(Math.round(seconds));
    gops.forEach((gop, second) => {
      expect(gop[0]!.dts).toBe(second * video.timescale);
      expect(gop.map((sample) => sample.is_sync)).toEqual(shownOrder.map((frame) => frame === 0));
      expect(gop.map((sample) => ((sample.cts - gop[0]!.cts) * 25) / video.timescale)).toEqual(
        shownOrder,
      );
    });
  });

  test('has no second so cheap that a slow link would go unnoticed', () => {
    const sizes = gops.map((gop) => gop.reduce((sum, sample) => sum + sample.size, 0));
    expect(Math.min(...sizes)).toBeGreaterThan(15_000);
  });

  test('lists the moments that were drawn, in order and far enough in to need a seek', () => {
    const listed = JSON.parse(readFileSync(packagePath(`media/${clip.name}.moments.json`), 'utf8'));
    const moments = clip.moments.map(({ seconds, label }) => ({ seconds, label }));
    expect(listed).toEqual({ title: clip.title, synthetic: true, moments });
    const times = moments.map((moment) => moment.seconds);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
    expect(times[1]).toBeGreaterThan(20);
    expect(times.at(-1)).toBeLessThan(seconds);
  });
});
