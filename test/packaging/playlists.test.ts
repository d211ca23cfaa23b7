import { expect, test } from 'vitest';
import { peakRate, steadyRate } from '../../src/packaging/bit-rates.js';
import { makeClip, makeMedia } from '../support/clips.js';
import { bytesAt, playlistOf, serve, textAt } from './support.js';

const clip = await makeClip({ seconds: 6.04, gopSeconds: 3 });
const withOptions = (options: string) => makeMedia(['-i', clip, ...options.split(' ')]);
const mainOf = async (options: string) =>
  textAt((await serve(await withOptions(options))).urlOf('hls'));

test.each(['', '?parts=off'])('stated rates are those of the bytes sent%s', async (query) => {
  const url = (await serve(clip)).urlOf('hls') + query;
  const measure = async (name: string) => {
    const { text, segments, seconds } = await playlistOf(url, name);
    expect(text).toContain('#EXT-X-TARGETDURATION:3\n');
    const bodies = await Promise.all(segments.map(bytesAt));
    const sent = bodies.map(({ length }, i) => ({ bits: 8 * length, seconds: seconds[i]! }));
    return peakRate(sent, 3);
  };
  const [video, audio, keyframes] = await Promise.all(
    ['video', 'audio1', 'keyframes'].map(measure),
  );
  const stated = [...(await textAt(url)).matchAll(/:BANDWIDTH=(\d+)/g)].map((m) => Number(m[1]));
  expect(stated).toEqual([video! + audio!, keyframes]);
});

test('a peak rate passes over a sliver of a segment', () => {
  // The last two together last 2.1 s. The sliver alone, at 4,100 bit/s, is too short to count.
  const segments = [2, 2, 0.1].map((seconds, i) => ({ seconds, bits: [100, 10, 410][i]! }));
  expect(peakRate(segments, 2)).toBe(200);
});

test("DASH's rate covers a start at the heaviest segment", () => {
  const segment = (bits: number) => Array(4).fill({ bits, seconds: 1 });
  // The fourth heavy part is due after 2 s of buffering and 3 s of play: 4,000 bits in 5 s.
  const rate = steadyRate([segment(10), segment(1000), segment(10)], 2);
  expect(rate).toBeGreaterThanOrEqual(800);
  expect(rate).toBeLessThan(820);
});

test('the same sound in two codecs makes two groups with the same members', async () => {
  const text = await mainOf('-map 0 -map 0:a -c:v copy -c:a:0 aac -c:a:1 ac3 -ac 6');
  expect(text.match(/GROUP-ID=.*CHANNELS="\d+"/g)).toEqual(
    ['aac', 'ac-3'].map(
      (id) =>
        `GROUP-ID="${id}",NAME="Audio 1",LANGUAGE="und",DEFAULT=YES,AUTOSELECT=YES,CHANNELS="6"`,
    ),
  );
  expect(text.match(/#EXT-X-STREAM-INF/g)).toHaveLength(2);
});

test('sound that some players lack comes first, and then the pictures alone', async () => {
  const text = await mainOf('-c:v copy -c:a eac3');
  expect(text).toContain('CHANNELS="1"');
  expect(text.match(/#EXT-X-STREAM-INF.*/g)).toEqual([
    expect.stringMatching(/,ec-3".*FRAME-RATE=25.000,AUDIO=/),
    expect.stringMatching(/CODECS="avc1\.\w+".*25.000$/),
  ]);
});

test('the shape of the pixels is stated', async () => {
  const { urlOf } = await serve(await makeClip({ seconds: 1, args: ['-aspect', '32:9'] }));
  expect(await textAt(urlOf('hls'))).toContain('RESOLUTION=320x90');
  expect(await textAt(urlOf('dash'))).toContain('width="160" height="90" sar="2:1"');
});
