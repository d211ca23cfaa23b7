import { expect } from 'vitest';
import { saved } from '../packaging/odd-files.js';
import { bytesAt, decode, playlistOf } from '../packaging/support.js';
import { serveMkv } from './files.js';

/** One track of a stream, as a file. */
export async function trackFile(mainUrl: string, name: string) {
  const { init, segments } = await playlistOf(mainUrl, name);
  return saved(Buffer.concat(await Promise.all([init, ...segments].map(bytesAt))));
}

const furthest = (a: number[], b: number[]) =>
  Math.max(...a.map((seconds, i) => Math.abs(seconds - b[i]!)));

/** ffmpeg must get the file's own pictures and sound from the stream, at the file's own times. */
export async function expectSameStream(path: string, reference = path) {
  const { urlOf } = await serveMkv(path);
  const [video, audio] = await Promise.all(
    ['video', 'audio1'].map((name) => trackFile(urlOf('hls'), name)),
  );
  const [[own, sent], [ownSound, sentSound]] = await Promise.all([
    decode([reference, video!]),
    decode([reference, audio!], 'a:0'),
  ]);
  expect(sent!.sums).toEqual(own!.sums);
  expect(furthest(sent!.seconds, own!.seconds)).toBeLessThan(0.002);
  // A frame from before time zero is not sent.
  const count = ownSound!.seconds.length;
  expect([count - 1, count]).toContain(sentSound!.seconds.length);
  const [a, b] = [ownSound!, sentSound!].map(({ seconds }) => seconds.slice(2 - count));
  expect(furthest(a!, b!)).toBeLessThan(0.008);
}
