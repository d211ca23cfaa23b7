// Distortion that `ingest --measure` found by decoding. It is filed under the video's frame sizes,
// so it is found again wherever that video is served from, and a running server may read it.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { SampleTable } from '../frames/sample-table.js';

/** A file is a CRC-32, then a 32-bit float per frame. Its extension is the format's version. */
const EXTENSION = '.v1';

const folderOf = (dataFolder: string): string => join(dataFolder, 'measured');

export function fingerprintOf(index: SampleTable): string {
  return createHash('sha256').update(index.video.sizes).digest('hex').slice(0, 32);
}

/** Stores an index's distortion as the measured one. */
export function saveMeasured(dataFolder: string, index: SampleTable): void {
  const data = Buffer.alloc(4 + 4 * index.distortion.length);
  index.distortion.forEach((value, frame) => data.writeFloatLE(value, 4 + 4 * frame));
  data.writeUInt32LE(crc32(data.subarray(4)));
  mkdirSync(folderOf(dataFolder), { recursive: true });
  const path = join(folderOf(dataFolder), fingerprintOf(index) + EXTENSION);
  writeFileSync(`${path}.${process.pid}`, data);
  renameSync(`${path}.${process.pid}`, path);
}

export function measuredKeys(dataFolder: string): Set<string> {
  try {
    const names = readdirSync(folderOf(dataFolder)).filter((name) => name.endsWith(EXTENSION));
    return new Set(names.map((name) => name.slice(0, -EXTENSION.length)));
  } catch {
    return new Set();
  }
}

export function readMeasured(dataFolder: string, fingerprint: string): Uint8Array | undefined {
  try {
    return readFileSync(join(folderOf(dataFolder), fingerprint + EXTENSION));
  } catch {
    return undefined;
  }
}

/** The index with its measured distortion, if an intact measurement is stored. */
export function withMeasured(dataFolder: string, index: SampleTable): SampleTable | undefined {
  return applyMeasured(readMeasured(dataFolder, fingerprintOf(index)), index);
}

export function applyMeasured(
  file: Uint8Array | undefined,
  index: SampleTable,
): SampleTable | undefined {
  const data = Buffer.from(file ?? []);
  if (data.length !== 4 + 4 * index.distortion.length) return undefined;
  if (data.readUInt32LE() !== crc32(data.subarray(4))) return undefined;
  return { ...index, distortion: index.distortion.map((_, i) => data.readFloatLE(4 + 4 * i)) };
}
