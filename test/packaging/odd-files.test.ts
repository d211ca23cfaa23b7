import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { childrenOf, find, parseChild } from '../../src/ingest/mp4/boxes.js';
import { aacOf } from '../../src/packaging/audio-config.js';
import { box } from '../../src/packaging/write-boxes.js';
import { packetsOf } from '../ingest/sources.js';
import { makeMedia } from '../support/clips.js';
import { edited, openGops, paused, recording, saved, withBoxes } from './odd-files.js';
import { bytesAt, decode, playlistOf, serve, textAt } from './support.js';

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

async function textsOf(path: string) {
  const { urlOf } = await serve(path);
  return { hls: await textAt(urlOf('hls')), dash: await textAt(urlOf('dash')), url: urlOf('hls') };
}

/** From when until when each picture of a stream says that it is shown, in seconds. */
async function spansOf(url: string) {
  const { init, segments } = await playlistOf(url);
  const mdia = find({ type: 'file', body: await bytesAt(init) }, 'moov', 'trak', 'mdia')!;
  const { timescale } = parseChild(mdia, 'mdhd');
  const body = Buffer.concat(await Promise.all(segments.map(bytesAt)));
  const moofs = [...childrenOf({ type: 'file', body })].filter(({ type }) => type === 'moof');
  return moofs.flatMap((moof) => {
    const trun = parseChild(find(moof, 'traf')!, 'trun');
    let ticks = parseChild(find(moof, 'traf')!, 'tfdt').baseMediaDecodeTime;
    return trun.sample_duration.map((duration, i) => {
      const start = ticks + trun.sample_composition_time_offset[i]!;
      ticks += duration;
      return [start / timescale, (start + duration) / timescale] as const;
    });
  });
}

describe('times', () => {
  test('a pause lasts from the picture before it to the one after', async () => {
    const path = await paused();
    const { url } = await textsOf(path);
    const spans = await spansOf(url);
    expect(spans.filter(([start, end]) => end - start > 1)).toEqual([
      [expect.closeTo(4, 0.5), expect.closeTo(14, 0.5)],
    ]);
    expect(Math.max(...spans.map(([, end]) => end))).toBeCloseTo(30, 0.5);
    const { seconds } = await playlistOf(url);
    expect(seconds.slice(0, 3).map(Math.round)).toEqual([2, 12, 2]);
    const [file, stream] = await decode([path, url]);
    expect(stream).toEqual(file);
  });

  test('the last picture is held for as long as there is sound', async () => {
    const { url } = await textsOf(await recording(5, 20));
    expect((await spansOf(url)).at(-1)).toEqual([4.96, expect.closeTo(20, 1)]);
    expect(sum((await playlistOf(url)).seconds)).toBeCloseTo(20, 1);
  });

  test.each([
    ['in fragments', 'frag_keyframe+empty_moov+default_base_moof', 400, 400],
    ['with its index first', '+faststart', 401, 449],
  ])('a file %s that was cut off streams as far as it is whole', async (_, flags, least, most) => {
    const path = await recording(20, 20, `-movflags ${flags}`);
    const bytes = readFileSync(path);
    const { url } = await textsOf(saved(bytes.subarray(0, 0.85 * bytes.length)));
    const [file, stream] = await decode([path, url]);
    expect(stream!.sums.length).toBeGreaterThanOrEqual(least);
    expect(stream!.sums.length).toBeLessThanOrEqual(most);
    expect(stream!.sums).toEqual(file!.sums.slice(0, stream!.sums.length));
  });

  test('a skip of 20 ms in the sound alone drops one frame of it', async () => {
    const { whole, path } = await edited(
      [[0, 20]],
      [
        [0, 8],
        [8.02, 20],
      ],
    );
    const { url } = await textsOf(path);
    const [before, after] = await Promise.all([packetsOf(whole, 'a'), packetsOf(url, 'a')]);
    // The first frame lies before zero, and the 375th after it begins at 8 s.
    const kept = before.slice(1).toSpliced(375, 1);
    expect(after.slice(0, 900).map(({ size }) => size)).toEqual(
      kept.slice(0, 900).map(({ size }) => size),
    );
  });

  test.each([
    ['at keyframes', 6, 10, 0],
    // Frames from the keyframe at 10 s are needed to decode the one at 11 s.
    ['inside GOPs', 5, 11, 25],
  ])('a cut %s streams as edited', async (_, from, to, hidden) => {
    const cuts: [number, number][] = [
      [0, from],
      [to, 20],
    ];
    const { whole, path } = await edited(cuts, cuts);
    const { url } = await textsOf(path);
    const [file, stream] = await decode([whole, url]);
    const shown = stream!.sums.length - 25 * (20 - to);
    expect(stream!.sums.slice(0, 25 * from)).toEqual(file!.sums.slice(0, 25 * from));
    expect(stream!.sums.slice(shown)).toEqual(file!.sums.slice(25 * to));
    expect(shown - 25 * from - hidden).toBeOneOf([0, 1, 2]);
    expect(stream!.seconds[shown]).toBeCloseTo(from, 2);
    for (const name of ['video', 'audio1']) {
      expect(sum((await playlistOf(url, name)).seconds)).toBeCloseTo(20 - to + from, 1);
    }
  });

  test('open GOPs are no starts, and give the same pictures', async () => {
    const path = await openGops();
    const { url } = await textsOf(path);
    expect((await playlistOf(url)).seconds).toEqual([24]);
    const [file, stream] = await decode([path, url]);
    expect(stream).toEqual(file);
  });
});

describe('codecs', () => {
  const encoded = (options: string) =>
    makeMedia(`-f lavfi -i testsrc=s=160x90:r=25:d=0.2 -pix_fmt yuv420p ${options}`.split(' '));
  const X265 = '-c:v libx265 -preset ultrafast -x265-params log-level=none';

  test.each([
    ['1210', 2, 44_100],
    ['131056e598', 5, 48_000],
    ['131056e500', 2, 24_000],
    ['130856e59d4880', 29, 48_000],
    ['2b118800', 5, 48_000],
  ])('the AAC configuration %s has object type %i at %i Hz', (hex, objectType, sampleRate) => {
    expect(aacOf(Buffer.from(hex, 'hex'))).toMatchObject({ objectType, sampleRate });
  });

  test('HE-AAC that an extension announces is named so', async () => {
    const bytes = readFileSync(await recording(1, 1, '-ar 24000 -ac 2'));
    bytes[bytes.indexOf('131056e500', 'hex') + 4] = 0x98;
    const { hls, dash } = await textsOf(saved(bytes));
    expect(hls).toContain(',mp4a.40.5"');
    expect(dash).toMatch(/codecs="mp4a.40.5".* audioSamplingRate="48000"/);
  });

  test('hev1 with its parameter sets becomes hvc1', async () => {
    const path = await encoded(X265);
    const { hls, url } = await textsOf(path);
    expect(hls).toContain('CODECS="hvc1.1.6.L');
    expect(hls).not.toContain('VIDEO-RANGE');
    const [file, stream] = await decode([path, url]);
    expect(stream).toEqual(file);
  });

  test.each([
    ['PQ', '-c:v libx264 -color_trc smpte2084'],
    ['PQ', `${X265}:transfer=smpte2084`],
    ['HLG', `${X265} -color_trc arib-std-b67 -color_primaries bt2020 -colorspace bt2020nc`],
    ['HLG', '-c:v libvpx-vp9 -color_trc arib-std-b67'],
    ['PQ', '-c:v libaom-av1 -cpu-used 8 -color_trc smpte2084'],
  ])('VIDEO-RANGE is %s with %s', async (range, options) => {
    const { hls, dash } = await textsOf(await encoded(options));
    expect(hls.match(/VIDEO-RANGE=\w+/g)).toEqual(Array(2).fill(`VIDEO-RANGE=${range}`));
    expect(dash).toContain(`TransferCharacteristics" value="${range === 'PQ' ? 16 : 18}"`);
  });

  test.each([
    ['dvhe', '01000a3500', /CODECS="dvh1.05.06".*VIDEO-RANGE=PQ/],
    ['hev1', '0100103540', /CODECS="hvc1.*SUPPLEMENTAL-CODECS="dvh1.08.06\/db4h".*RANGE=HLG/],
  ])('Dolby Vision in %s has its profile and level', async (name, config, expected) => {
    const dvcC = box('dvcC', Buffer.from(config.padEnd(48, '0'), 'hex'));
    const path = withBoxes(
      await encoded(X265),
      (one) => one.type === 'hev1' && box(name, one.body, dvcC),
    );
    expect((await textsOf(path)).hls).toMatch(expected);
  });

  test('VP9 without a level gets the one that its size and rate need', async () => {
    const path = withBoxes(
      await encoded('-c:v libvpx-vp9 -deadline realtime -s 1280x720'),
      ({ type, body }) => type === 'vpcC' && box(type, Buffer.from(body).fill(0, 5, 6)),
    );
    expect((await textsOf(path)).hls).toContain('CODECS="vp09.00.31.08"');
  });

  test.each([
    ['flac', 'fLaC', 'flac'],
    ['libopus', 'Opus', 'opus'],
  ])('%s is %s in HLS and %s in DASH', async (encoder, inHls, inDash) => {
    const { hls, dash } = await textsOf(await recording(1, 1, `-c:a ${encoder} -strict -2`));
    expect(hls).toContain(`,${inHls}"`);
    expect(dash).toContain(`codecs="${inDash}"`);
  });

  test('MP3 is offered in fragments, and then as packed audio', async () => {
    const path = await recording(6, 6, '-c:a libmp3lame');
    const { hls, url } = await textsOf(path);
    expect(hls.match(/AUDIO=".*"/g)).toEqual(['AUDIO="mp4a.6b"', 'AUDIO="packed"']);
    const sizesOf = async (input: string) => (await packetsOf(input, 'a')).map(({ size }) => size);
    const packed = await playlistOf(`${url}?parts=off`, 'packedaudio1');
    expect(await sizesOf(packed.url)).toEqual((await sizesOf(path)).slice(1));
    const second = await bytesAt(packed.segments[1]!);
    expect(second.readUInt32BE(69) / 90_000).toBeCloseTo(packed.seconds[0]!, 3);
  });
});

test('every media playlist says the same about holding back', async () => {
  const { url } = await textsOf(await recording(6, 6));
  for (const name of ['video', 'audio1', 'keyframes']) {
    expect((await playlistOf(url, name)).text).toContain(
      '#EXT-X-SERVER-CONTROL:PART-HOLD-BACK=2\n',
    );
    expect((await playlistOf(`${url}?parts=off`, name)).text).not.toContain('SERVER-CONTROL');
  }
});

test('sound keeps its name, as text', async () => {
  const name = ['-metadata:s:a', 'title=Say "<hi>"\n#EXT', '-metadata:s:a', 'language=fra'];
  const path = await makeMedia(['-i', await recording(1, 1), '-c', 'copy', ...name]);
  const { hls, dash } = await textsOf(path);
  expect(hls).toContain(`NAME="Say '<hi>' #EXT",LANGUAGE="fr"`);
  expect(dash).toContain("<Label>Say '&#60;hi&#62;' #EXT</Label>");
});
