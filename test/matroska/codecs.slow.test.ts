import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ID } from '../../src/ingest/matroska/ebml.js';
import { textAt } from '../packaging/support.js';
import { openGops, recording, saved } from '../packaging/odd-files.js';
import { withStrippedHeaders } from './ebml-writer.js';
import { film, lacksMkvmerge, merged, serveMkv, topLevelOf } from './files.js';
import { expectSameStream, trackFile } from './same-stream.js';

const short = (more: string, extension = 'mkv') => recording(5, 5, more, extension);

test.each([
  [
    'HEVC with open GOPs, and AC-3',
    '-c:v libx265 -x265-params log-level=0:keyint=30 -c:a ac3',
    'mkv',
  ],
  [
    '10-bit VP9 and Opus',
    '-c:v libvpx-vp9 -pix_fmt yuv420p10le -deadline realtime -cpu-used 8 -c:a libopus',
    'webm',
  ],
  ['AV1 and FLAC', '-c:v libaom-av1 -usage realtime -cpu-used 8 -c:a flac', 'mkv'],
  ['E-AC-3', '-c:a eac3', 'mkv'],
  ['ALAC', '-c:a alac', 'mkv'],
  ['a start at 10 s', '-output_ts_offset 10', 'mkv'],
])('%s', async (_, more, extension) => expectSameStream(await short(more, extension)));

test.each(['yuv420p', 'yuv444p10le -aom-params timing-info=model', 'yuv422p12le', 'gray'])(
  'AV1 in %s without CodecPrivate is described by its keyframe',
  async (format) => {
    const more = `-c:v libaom-av1 -usage realtime -cpu-used 8 -pix_fmt ${format} -c:a libopus`;
    const path = await recording(2, 2, more, 'webm');
    const bytes = readFileSync(path);
    const config = topLevelOf(bytes)
      .find(({ id }) => id === ID.tracks)!
      .child(0xae)!
      .child(0x63a2)!;
    const fields = Buffer.from(config.body.subarray(0, 4));
    // The element, with its header of three bytes, becomes padding.
    const at = config.body.byteOffset - bytes.byteOffset - 3;
    bytes.set([ID.void, 0x40, config.body.length], at);
    const stripped = saved(bytes, 'webm');
    await expectSameStream(stripped, path);
    const { urlOf } = await serveMkv(stripped);
    expect(await textAt(urlOf('hls'))).toContain('av01.');
    expect(
      readFileSync(await trackFile(urlOf('hls'), 'video')).includes(
        Buffer.concat([Buffer.from('av1C'), fields]),
      ),
    ).toBe(true);
  },
);

test('stripped headers', async () => {
  const path = await short('-c:a ac3');
  const stripped = withStrippedHeaders(readFileSync(path), [
    Buffer.of(0, 0),
    Buffer.of(0x0b, 0x77),
  ]);
  await expectSameStream(saved(stripped, 'mkv'), path);
});

test('open H.264 GOPs', async () => expectSameStream(await openGops('mkv')));

test.skipIf(lacksMkvmerge).each([
  ['deflated frames, and MP3', '-c:a libmp3lame', '--compression -1:zlib'],
  ['laced FLAC', '-c:a flac', ''],
  ['laced Opus', '-c:a libopus', ''],
  ['a changed frame rate', '', '--default-duration 0:30000/1001fps'],
  ['no lacing', '', '--disable-lacing --disable-track-statistics-tags'],
  ['delayed sound', '', '--sync 1:120'],
  ['sound first', '', '--track-order 0:1,0:0'],
  ['cues for every frame', '', '--cues 0:all --cues 1:all --clusters-in-meta-seek'],
  ['times in samples', '', '--timestamp-scale -1 --enable-durations'],
  ['EBML lacing and no cue places', '', '--engage lacing_ebml --engage no_cue_relative_position'],
  ['block groups', '', '--engage no_simpleblocks --cluster-length 32000ms'],
  ['clusters that do not begin at keyframes', '', '--cluster-length 7 --timestamp-scale 100000'],
])('mkvmerge: %s', async (_, more, options) => {
  await expectSameStream(await merged(...options.split(' ').filter(Boolean), await film(more)));
});
