import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startCache } from '../support/server.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { tempDir } from '../support/temp-dir.js';
import { bytesAt, decode, ENTRIES, playlistOf } from './support.js';

const REFUSED: Record<string, RegExp> = {
  'annexb-inside-mp4.mp4': /truncated.*sample 6 /,
  'audio-only-aac.m4a': /no video track/,
  'audio-only-opus.mp4': /no video track/,
  'cenc-encrypted-frag.mp4': /encrypted/,
  'mpegts-h264-mpeg-audio.ts': /MPEG-TS.*ingest/,
  'raw-annexb.h264': /raw H\.264.*ingest/,
};
/** Each has one picture that its edit list hides but others need. No fragment can hide it. */
const HIDDEN: Record<string, number> = {
  'editlist-long-preroll.mp4': 0,
  'open-gop-editlist.mp4': 0,
  'phone-samsung-slow-motion.mp4': -1,
};
/** Enough to pass a segment's end in most files. FULL_DECODE=1 decodes them all to the end. */
const LIMIT = process.env.FULL_DECODE ? [] : ['-t', '1.3'];

/** This file's edit list is empty, so ffmpeg reads it only once that is renamed to padding. */
function readablePath(name: string) {
  const path = sharedData('media', name);
  if (name !== 'no-stss-but-not-intra.mp4') return path;
  const [bytes, copy] = [readFileSync(path), join(tempDir(), name)];
  bytes.write('free', bytes.indexOf('edts'));
  writeFileSync(copy, bytes);
  return copy;
}

describe.skipIf(!hasSharedData)('public test files', () => {
  const folder = sharedData('media');
  const names = hasSharedData ? readdirSync(folder).filter((name) => name !== 'manifest.tsv') : [];
  const urlsOf = async (name: string) => {
    const { url } = await startCache({ origin: folder });
    return Object.entries(ENTRIES).map(([format, entry]) => `${url}/${format}/${name}/${entry}`);
  };

  test.each(Object.keys(REFUSED))('%s is refused with its cause', async (name) => {
    for (const url of await urlsOf(name)) {
      await expect(bytesAt(url)).rejects.toThrow(new RegExp(`^422.*${REFUSED[name]!.source}`));
    }
  });

  test.each(names.filter((name) => !REFUSED[name]))('%s gives the same pictures', async (name) => {
    const inputs = [readablePath(name), ...(await urlsOf(name))];
    const isWhole = name in HIDDEN || name.startsWith('gen-two');
    const [file, ...streams] = await decode(inputs, 'v:0', isWhole ? [] : LIMIT);
    expect(file!.sums.length).toBeGreaterThan(0);
    for (const { sums } of streams) {
      expect(name in HIDDEN ? sums.toSpliced(HIDDEN[name]!, 1) : sums).toEqual(file!.sums);
    }
    expect(Math.min(...(await playlistOf(inputs[1]!)).seconds)).toBeGreaterThan(0);
  });
});
