// Files that players have refused or stumbled over as streams.
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { frameTiming } from '../../src/ingest/ffmpeg.js';
import { childrenOf, type RawBox } from '../../src/ingest/mp4/boxes.js';
import { box, words } from '../../src/packaging/write-boxes.js';
import { makeMedia } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';

/** Pictures and sound of these lengths, with a keyframe every two seconds. */
export function recording(
  videoSeconds: number,
  audioSeconds: number,
  more = '',
  extension = 'mp4',
) {
  const line =
    `-f lavfi -i testsrc=s=160x90:r=25:d=${videoSeconds} -f lavfi -i sine=r=48000:d=${audioSeconds} ` +
    `-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 50 -c:a aac -aac_coder fast -b:a 32k ${more}`;
  return makeMedia(line.trim().split(' '), extension);
}

/** Thirty seconds in which the picture stands still from 4 s to 14 s. */
export async function paused(extension = 'mp4') {
  const timing = (await frameTiming('vfr')).join(' ');
  return recording(30, 30, `-bf 2 -vf select='not(between(t,4,14))' ${timing}`, extension);
}

export const openGops = (extension = 'mp4') =>
  recording(24, 24, '-x264-params open-gop=1:keyint=50:bframes=3:b-adapt=0', extension);

export function saved(bytes: Buffer, extension = 'mp4') {
  const path = join(tempDir(), `${randomUUID()}.${extension}`);
  writeFileSync(path, bytes);
  return path;
}

/** How many bytes of fields come before the boxes inside. */
const PARENTS: Record<string, number> = {
  ...{ moov: 0, trak: 0, edts: 0, mdia: 0, minf: 0, stbl: 0, stsd: 8 },
  ...{ avc1: 78, hev1: 78, vp09: 78, mp4a: 28 },
};

/** A copy of a file whose index comes last, with the boxes for which `change` gives others. */
export function withBoxes(path: string, change: (box: RawBox) => Buffer | false | undefined) {
  const rebuilt = ({ type, body }: RawBox): Buffer => {
    const fields = PARENTS[type];
    const children = fields === undefined ? [] : childrenOf({ type, body: body.subarray(fields) });
    return (
      change({ type, body }) || box(type, body.subarray(0, fields), ...[...children].map(rebuilt))
    );
  };
  const boxes = [...childrenOf({ type: 'file', body: readFileSync(path) })];
  return saved(Buffer.concat(boxes.map(rebuilt)));
}

type Cuts = [fromSeconds: number, toSeconds: number][];

/** Twenty seconds, of which edit lists keep these parts of the pictures and of the sound. */
export async function edited(video: Cuts, audio: Cuts) {
  const tracks: [Cuts, number][] = [
    [video, 12_800],
    [audio, 48_000],
  ];
  const path = await recording(20, 20, '-bf 2');
  const copy = withBoxes(path, ({ type, body }) => {
    if (type !== 'elst') return;
    const [cuts, timescale] = tracks.shift()!;
    const rows = cuts.flatMap(([from, to]) => [
      Math.round(1000 * (to - from)),
      Math.round(from * timescale) + body.readUInt32BE(12),
      0x10000,
    ]);
    return box(type, words(0, cuts.length, ...rows));
  });
  return { whole: path, path: copy };
}
