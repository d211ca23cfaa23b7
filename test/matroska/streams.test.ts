import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { picturesOf } from '../ingest/sources.js';
import { paused, recording, saved } from '../packaging/odd-files.js';
import { bytesAt, decode, playlistOf, textAt } from '../packaging/support.js';
import { film, lacksMkvmerge, merged, serveMkv, withCues, withUnknownSizes } from './files.js';
import { expectSameStream, trackFile } from './same-stream.js';

test("ffmpeg's file streams as it plays", async () => expectSameStream(await film()));

test.skipIf(lacksMkvmerge)("so does mkvmerge's, with laced sound", async () => {
  await expectSameStream(await merged(await film()));
});

test('so does a recording without Cues or sizes', async () => {
  await expectSameStream(withUnknownSizes(await film('-live 1')));
});

test('one cue that points too far on loses no frame', async () => {
  const path = await recording(40, 40, '-bf 2', 'mkv');
  // Into the middle of its cluster. None of the indexer's looks falls on this one.
  const wrong = withCues(path, (cluster, _, i) => {
    if (i === 4)
      cluster.writeUIntBE(cluster.readUIntBE(0, cluster.length) + 999, 0, cluster.length);
  });
  await expectSameStream(wrong, path);
});

test('a pause lasts from the picture before it to the one after', async () => {
  await expectSameStream(await paused('mkv'));
});

test('sound that ends early is made up with silence', async () => {
  const { urlOf } = await serveMkv(await recording(12, 3, '', 'mkv'));
  const [sound] = await decode([await trackFile(urlOf('hls'), 'audio1')], 'a:0');
  expect(sound!.seconds.at(-1)).toBeCloseTo(12, 1);
  expect(sound!.seconds.length).toBeGreaterThan((11.9 * 48_000) / 1024);
});

test('sound keeps its language and name, and a track that is left out is named', async () => {
  const tracks =
    '-map 0 -map 1 -map 1 -map 1 -c:a:1 pcm_s16le -disposition:a 0 -metadata:s:a:0 language=ger ' +
    '-metadata:s:a:2 language=fre -metadata:s:a:2 title=Say"<b>"';
  const { urlOf } = await serveMkv(await recording(2, 2, tracks, 'mkv'));
  const response = await fetch(urlOf('hls'));
  expect(response.headers.get('seekcache-left-out')).toBe(
    'Audio track 2 is left out: HLS and DASH players do not take its codec, PCM.',
  );
  const text = await response.text();
  expect(text).toContain('NAME="Audio 1 (de)",LANGUAGE="de",DEFAULT=YES');
  expect(text).toContain(`NAME="Say'<b>'",LANGUAGE="fr"`);
  expect(await textAt(urlOf('dash'))).toContain("<Label>Say'&#60;b&#62;'</Label>");
});

test('VP8 is refused as a stream with its cause, yet has previews', async () => {
  const path = await recording(2, 2, '-c:v libvpx -deadline realtime -c:a libvorbis', 'webm');
  const { urlOf, cache } = await serveMkv(path);
  await expect(textAt(urlOf('hls'))).rejects.toThrow(/422.*do not take its codec.*vp08/);
  expect(await cache.read('a.mkv')).toEqual(readFileSync(path));
  const still = saved(await bytesAt(`${cache.url}/api/preview?video=a.mkv&t=0`));
  expect(await picturesOf('-i', still)).toEqual((await picturesOf('-i', path)).slice(0, 1));
});

test('a preview and the I-frame playlist give keyframes', async () => {
  const path = await film();
  const { urlOf, cache } = await serveMkv(path);
  const keyframes = (await picturesOf('-i', path)).filter((_, i) => i % 50 === 0);
  expect(await picturesOf('-i', await trackFile(urlOf('hls'), 'keyframes'))).toEqual(keyframes);
  await cache.read('a.mkv');
  const still = saved(await bytesAt(`${cache.url}/api/preview?video=a.mkv&t=4.5`));
  expect(await picturesOf('-i', still)).toEqual([keyframes[2]]);
});

test('stated rates, which are estimates, are near those of the bytes sent', async () => {
  const { urlOf } = await serveMkv(await film());
  const files = await Promise.all(['video', 'audio1'].map((name) => trackFile(urlOf('hls'), name)));
  const bits = files.reduce((sum, path) => sum + 8 * readFileSync(path).length, 0);
  const stated = Number(/AVERAGE-BANDWIDTH=(\d+)/.exec(await textAt(urlOf('hls')))![1]);
  expect(Math.abs(stated / (bits / 12) - 1)).toBeLessThan(0.1);
  const { seconds } = await playlistOf(urlOf('hls'));
  expect(seconds.reduce((a, b) => a + b)).toBeCloseTo(12, 1);
});
