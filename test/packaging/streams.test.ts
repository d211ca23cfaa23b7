import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeClip, makeMedia, runFfmpeg } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { ALWAYS_CHECKED, NEAR, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import {
  bytesAt,
  decode,
  makeChangingClip,
  makeLateClip,
  playlistOf,
  serve,
  textAt,
} from './support.js';

const clip = await makeClip();
const remux = (...args: string[]) => makeMedia([...args, '-c', 'copy']);

async function decodeAll(path: string, stream?: string) {
  const { urlOf } = await serve(path);
  const [file, ...streams] = await decode([path, urlOf('hls'), urlOf('dash')], stream);
  return { file: file!, streams };
}

test.each([
  ['B-frames', () => clip],
  ['QuickTime descriptions', () => makeClip({ seconds: 2, extension: 'mov' })],
  ['negative composition offsets', () => remux('-i', clip, '-movflags', 'negative_cts_offsets')],
  ['late sound', () => makeLateClip('sound')],
  ['late pictures', () => makeLateClip('pictures')],
])('pictures and sound keep their times: %s', async (_, make) => {
  const path = await make();
  const [pictures, sound] = await Promise.all([decodeAll(path), decodeAll(path, 'a:0')]);
  for (const stream of pictures.streams) expect(stream).toEqual(pictures.file);
  // The first frames lack the priming that lies before time zero, so later ones are compared.
  const middle = ({ seconds }: typeof sound.file) => seconds.filter((at) => at > 1.7 && at < 9);
  for (const stream of sound.streams) {
    expect(middle(stream)).toEqual(middle(sound.file));
    // Silence stands where there are pictures but no sound.
    expect(stream.seconds[0]).toBeLessThan(pictures.file.seconds[0]! + 0.05);
    expect(stream.seconds.at(-1)).toBeGreaterThan(pictures.file.seconds.at(-1)! - 0.05);
  }
});

test('late sound is heard at the same moment as in the file', async () => {
  const path = await makeLateClip('sound');
  const { urlOf } = await serve(path);
  const onsetOf = async (input: string) => {
    const filter = '-af aresample=8000:async=1:first_pts=0:min_hard_comp=0.001 -f s16le -';
    const bytes = await runFfmpeg(['-copyts', '-i', input, ...filter.split(' ')]);
    return new Int16Array(new Uint8Array(bytes).buffer).findIndex((level) => level > 1000) / 8000;
  };
  const [file, ...streams] = await Promise.all([path, urlOf('hls'), urlOf('dash')].map(onsetOf));
  expect(file).toBeCloseTo(1.6, 1);
  for (const onset of streams) expect(onset).toBeCloseTo(file!, 2);
});

test('frames that an edit list hides pass in the first instant, and the rest keep their times', async () => {
  const { file, streams } = await decodeAll(await remux('-ss', '2.4', '-i', clip));
  for (const { sums, seconds } of streams) {
    expect(sums.slice(10)).toEqual(file.sums);
    expect(seconds.slice(10).map((s) => s.toFixed(2))).toEqual(
      file.seconds.map((s) => s.toFixed(2)),
    );
  }
});

test('a change of codec configuration gives the same pictures', async () => {
  const { urlOf } = await serve(await makeChangingClip());
  const options = { seconds: 2, audio: false, bFrames: 0, layout: 'fragmented' } as const;
  const { init, segments } = await playlistOf(urlOf('hls'));
  // Each half alone, since ffmpeg scales what follows a change to the size before it.
  for (const [half, size] of [{}, { width: 320, height: 180 }].entries()) {
    const links = [init, ...segments.slice(2 * half, 2 * half + 2)];
    const joined = join(tempDir(), 'half.mp4');
    writeFileSync(joined, Buffer.concat(await Promise.all(links.map(bytesAt))));
    const [file, stream] = await decode([await makeClip({ ...options, ...size }), joined]);
    expect(stream!.sums).toEqual(file!.sums);
  }
});

test('further audio tracks are alternates, and one that players cannot take is left out', async () => {
  const tracks = '-map 0:v -map 0:a -map 0:a -map 0:a -c copy -c:a:1 pcm_s16le';
  const languages = '-metadata:s:a:0 language=eng -metadata:s:a:2 language=deu';
  const { urlOf } = await serve(
    await makeMedia(['-i', clip, ...`${tracks} ${languages}`.split(' ')], 'mov'),
  );
  const response = await fetch(urlOf('hls'));
  expect(response.headers.get('seekcache-left-out')).toMatch(/track 2 is left out: .*PCM/);
  const media = (await response.text()).match(/#EXT-X-MEDIA:.*/g);
  expect(media).toEqual([
    expect.stringMatching(/DEFAULT=YES.*audio1/),
    expect.stringMatching(/DEFAULT=NO.*audio3/),
  ]);
  expect((await textAt(urlOf('dash'))).match(/contentType="audio"/g)).toHaveLength(2);
  const [first] = await decode([urlOf('hls')], 'a:0');
  expect((await decode([urlOf('hls')], 'a:1'))[0]).toEqual(first);

  const tagged = await remux('-i', clip, '-metadata:s:a:0', 'language=deu');
  expect(await textAt((await serve(tagged)).urlOf('hls'))).toContain('LANGUAGE="de"');
});

test('a segment is its parts end to end, and the I-frame playlist has each keyframe', async () => {
  const { urlOf } = await serve(clip);
  const { segments, parts, seconds } = await playlistOf(urlOf('hls'));
  const joined = async (urls: string[]) => Buffer.concat(await Promise.all(urls.map(bytesAt)));
  expect([segments.length, parts.length]).toEqual([10, 30]);
  expect((await joined(parts)).equals(await joined(segments))).toBe(true);
  expect(seconds.reduce((a, b) => a + b)).toBeCloseTo(10, 6);
  expect((await playlistOf(`${urlOf('hls')}?parts=off`)).parts).toEqual([]);

  const keyframes = await playlistOf(urlOf('hls'), 'keyframes');
  expect(keyframes.text).toContain('#EXT-X-I-FRAMES-ONLY');
  const [file, stream] = await decode([clip, keyframes.url]);
  expect(stream!.sums).toEqual(file!.sums.filter((_, frame) => frame % 25 === 0));
});

test('parts are not listed where their lengths would break the rules', async () => {
  const { urlOf } = await serve(await makeClip({ fps: 2, gopSeconds: 5 }));
  expect((await playlistOf(urlOf('hls'))).text).not.toContain('PART');
});

test('every link carries the query, under any file name', async () => {
  const name = 'Übung 1/a+b #2 100%.MP4';
  const origin = await startOrigin({ [name]: readFileSync(clip) });
  const cache = await startCache({ origin: origin.url });
  const base = cache.mediaUrl(name);
  const query = '?expires=1&signature=a%2Fb$Time$';
  const carried = '?expires=1&signature=a%2Fb%24Time%24';
  const hls = `${base.replace('/media/', '/hls/')}/index.m3u8${query}`;
  const dash = `${base.replace('/media/', '/dash/')}/manifest.mpd${query}`;
  const texts = [await textAt(hls), (await textAt(dash)).replaceAll('&#38;', '&')];
  for (const track of ['video', 'audio1', 'keyframes'])
    texts.push((await playlistOf(hls, track)).text);
  const queries = [...texts.join().matchAll(/\.(?:m3u8|m4s|mp4)([^"\n]*)/g)].map(
    (match) => match[1],
  );
  expect(new Set(queries)).toEqual(new Set([carried]));
  expect((await bytesAt((await playlistOf(hls)).parts[4]!)).length).toBeGreaterThan(1000);
});

test('links to a replaced file stop working, so two versions never mix', async () => {
  const { origin, urlOf } = await serve(clip, ALWAYS_CHECKED);
  const before = await playlistOf(urlOf('hls'));
  await bytesAt(before.segments[0]!);
  // The same size and index, with one byte of media changed.
  const changed = Buffer.from(origin.files['a.mp4']!);
  changed[changed.length - 1]! ^= 1;
  origin.files['a.mp4'] = changed;
  for (const url of [before.segments[1]!, before.init, before.url]) {
    await expect(bytesAt(url)).rejects.toThrow(/404.*has changed/);
  }
  const after = await playlistOf(urlOf('hls'));
  expect(after.segments[1]).not.toBe(before.segments[1]);
  await bytesAt(after.segments[1]!);
});

test('playback is one viewing, and fetches each byte once although the cache keeps few', async () => {
  const path = await makeClip({ seconds: 40, videoKbps: 800 });
  const { origin, cache, urlOf } = await serve(path, { cacheSize: '200kB', ...NEAR });
  cache.holdFetches();
  const [video, audio] = [await playlistOf(urlOf('hls')), await playlistOf(urlOf('hls'), 'audio1')];
  for (const [i, part] of video.parts.entries()) {
    await bytesAt(part);
    if (audio.segments[i]) await bytesAt(audio.segments[i]);
  }
  expect(origin.sentBytes / readFileSync(path).length).toBeLessThan(1.05);
  expect(cache.service.metrics.counts.viewings).toBe(1);
});

test('what follows a part is asked for at once, and a seek cancels it', async () => {
  const { origin, cache, urlOf } = await serve(await makeClip({ seconds: 40, videoKbps: 800 }));
  const { parts } = await playlistOf(urlOf('hls'));
  await cache.read('a.mp4', 0, 150_000);
  await cache.read('a.mp4', 3_000_000);
  await expect.poll(() => origin.open).toBe(0);
  origin.hold();
  await bytesAt(parts[0]!);
  await expect.poll(() => origin.open).toBeGreaterThan(0);
  await bytesAt(parts.at(-3)!);
  await expect.poll(() => origin.open).toBe(0);
});

test('what does not exist is a 404 that says why', async () => {
  const { cache, urlOf } = await serve(clip);
  const [first] = (await playlistOf(urlOf('hls'))).segments;
  for (const [url, cause] of [
    [first!.replace('-0.', '-10.'), /no such segment/],
    [first!.replace('-0.', '-0.3.'), /no such segment/],
    [first!.replace('video', 'audio2'), /no such track/],
    [`${cache.url}/hls/a.mp4`, /PATH\/index.m3u8/],
    [`${cache.url}/dash/b.mp4/manifest.mpd`, /b\.mp4/],
  ] as const) {
    await expect(bytesAt(url)).rejects.toThrow(new RegExp(`404.*${cause.source}`));
  }
});

test('a preview is the nearest cached keyframe, and never asks the origin', async () => {
  const path = await makeClip({ seconds: 40, videoKbps: 800 });
  const { origin, cache } = await serve(path, { policy: 'lru' });
  const urlOf = (seconds: number) => `${cache.url}/api/preview?video=a.mp4&t=${seconds}`;
  expect((await fetch(urlOf(20))).status).toBe(404);
  expect(origin.requests).toEqual([]);
  const file = await cache.service.titles.openIndexed('a.mp4');
  await cache.read('a.mp4', file.video.index().video.offsets[30 * 25]!);
  await expect.poll(() => origin.open).toBe(0);
  const asked = origin.requests.length;

  const timeAt = async (seconds: number) =>
    (await fetch(urlOf(seconds))).headers.get('seekcache-time');
  expect([await timeAt(35.4), await timeAt(35.6), await timeAt(1e6)]).toEqual(['35', '36', '39']);
  expect(Number(await timeAt(24))).toBeGreaterThanOrEqual(28);
  expect((await fetch(urlOf(15))).status).toBe(404);
  const [whole, still] = await decode([path, urlOf(35.4)]);
  expect(still!.sums).toEqual([whole!.sums[35 * 25]]);
  expect(origin.requests).toHaveLength(asked);
});

test("after a restart, previews and playlists need neither the origin nor the file's header", async () => {
  const path = await makeClip({ seconds: 40, videoKbps: 800 });
  const settings = { policy: 'lru', cacheSize: '1MB', data: tempDir() };
  const { origin, cache } = await serve(path, settings);
  await cache.service.titles.openIndexed('a.mp4');
  await cache.read('a.mp4', 1_000_000);
  await cache.close();
  await origin.stop();

  const { url, service } = await startCache({ origin: origin.url, ...settings });
  const file = service.files.get('a.mp4')!;
  expect(file.present.has(file.video.index().header[0]!)).toBe(false);
  const still = await fetch(`${url}/api/preview?video=a.mp4&t=38.2`);
  expect(still.headers.get('seekcache-time')).toBe('38');
  const { init, segments } = await playlistOf(`${url}/hls/a.mp4/index.m3u8`);
  await Promise.all([init, segments[38]!].map(bytesAt));
});
