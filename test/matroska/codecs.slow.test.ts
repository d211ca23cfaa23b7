import { readFileSync } from 'node:fs';
import { test } from 'vitest';
import { openGops, recording, saved } from '../packaging/odd-files.js';
import { withStrippedHeaders } from './ebml-writer.js';
import { film, lacksMkvmerge, merged } from './files.js';
import { expectSameStream } from './same-stream.js';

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
  ['block groups', '', '--engage no_simpleblocks --cluster-length 32000ms'],
  ['clusters that do not begin at keyframes', '', '--cluster-length 7 --timestamp-scale 100000'],
])('mkvmerge: %s', async (_, more, options) => {
  await expectSameStream(await merged(...options.split(' ').filter(Boolean), await film(more)));
});
