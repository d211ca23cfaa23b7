import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ByteRange } from '../../src/frames/byte-range.js';
import { frameTiming } from '../../src/ingest/ffmpeg.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { runFfmpeg } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';

/** Answers reads in rounds, so that `rounds` counts round trips however many run side by side. */
export function sourceOf(bytes: Buffer) {
  let round: Promise<void> | undefined;
  const source = {
    sizeBytes: bytes.length,
    reads: [] as ByteRange[],
    rounds: 0,
    async read(range: ByteRange) {
      if (!(range.start >= 0 && range.start < range.end && range.end <= bytes.length)) {
        throw new Error(`A read of ${range.start}-${range.end} is outside the file`);
      }
      source.reads.push(range);
      await (round ??= new Promise((resolve) =>
        setImmediate(() => {
          source.rounds++;
          round = undefined;
          resolve();
        }),
      ));
      return bytes.subarray(range.start, range.end);
    },
  };
  return source;
}

export const indexPath = (path: string) => indexFile(sourceOf(readFileSync(path)));

/** A copy in which every frame claims to be a keyframe. */
export function withoutSyncTable(clip: string) {
  const bytes = readFileSync(clip);
  bytes.write('free', bytes.indexOf('stss'));
  const path = join(tempDir(), 'no-stss.mp4');
  writeFileSync(path, bytes);
  return path;
}

/** The time and size of each packet of one stream, as ffmpeg's own demuxer finds them. */
export async function packetsOf(path: string, stream: string) {
  const args = ['-copyts', '-i', path, '-map', `0:${stream}`, '-c', 'copy', '-copyinkf'];
  const text = String(await runFfmpeg([...args, '-f', 'framecrc', '-']));
  const [, count, per] = /^#tb 0: (\d+)\/(\d+)/m.exec(text)!;
  return (text.match(/^0,.*/gm) ?? []).map((line) => {
    const [, , ticks, , size] = line.split(',').map(Number);
    return { seconds: (ticks! * Number(count)) / Number(per), size };
  });
}

/** A checksum of each decoded picture, in the order shown. */
export async function picturesOf(...input: string[]) {
  const args = ['-map', '0:v:0', ...(await frameTiming('passthrough')), '-f', 'framemd5', '-'];
  return String(await runFfmpeg([...input, ...args])).match(/(?<=, )[\da-f]{32}$/gm) ?? [];
}
