// Matroska files as their writers really leave them.
import { execFile, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Element, headerAt, ID, type Header } from '../../src/ingest/matroska/ebml.js';
import type { GivenSettings } from '../../src/config/settings.js';
import { recording, saved } from '../packaging/odd-files.js';
import { ENTRIES } from '../packaging/support.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

// Under CI a missing mkvmerge is not skipped, so its tests fail.
export const lacksMkvmerge = spawnSync('mkvmerge', ['-V']).status !== 0 && !process.env.CI;

/** Twelve seconds with B-frames, and a keyframe every two. */
export const film = (more = '', extension = 'mkv') => recording(12, 12, `-bf 2 ${more}`, extension);

export async function merged(...args: string[]) {
  const path = join(tempDir(), `${randomUUID()}.mkv`);
  await promisify(execFile)('mkvmerge', ['-q', '-o', path, ...args]);
  return path;
}

/** The elements directly inside the segment. Their bodies are views of `bytes`. */
export function topLevelOf(bytes: Buffer) {
  const ebml = headerAt(bytes, 0) as Header;
  const at = ebml.headerBytes + ebml.bodyBytes;
  const start = at + (headerAt(bytes, at) as Header).headerBytes;
  return [...new Element(ID.segment, bytes.subarray(start)).children()];
}

/** A copy with some of its cue points' fields changed in place. */
export function withCues(path: string, change: (cluster: Buffer, time: Buffer, i: number) => void) {
  const bytes = readFileSync(path);
  const cues = topLevelOf(bytes).find(({ id }) => id === ID.cues)!;
  for (const [i, point] of [...cues.children(0xbb)].entries()) {
    change(point.child(0xb7)!.child(0xf1)!.body, point.child(0xb3)!.body, i);
  }
  return saved(bytes, 'mkv');
}

/** As MediaRecorder writes: no cluster states its size. The file must have no Cues. */
export function withUnknownSizes(path: string) {
  const bytes = readFileSync(path);
  const mark = Buffer.from('1f43b675', 'hex');
  for (let at = bytes.indexOf(mark); at >= 0; at = bytes.indexOf(mark, at)) {
    const { headerBytes, bodyBytes } = headerAt(bytes, at) as Header;
    bytes.fill(0xff, at + 4, at + headerBytes)[at + 4] = 0x1ff >> (headerBytes - 4);
    at += headerBytes + bodyBytes;
  }
  return saved(bytes, 'mkv');
}

/** A cache in front of an origin that has `a.mkv`, and perhaps more. */
export async function serveMkv(path: string, settings: GivenSettings = {}, beside = {}) {
  const origin = await startOrigin({ 'a.mkv': readFileSync(path), ...beside });
  const cache = await startCache({ origin: origin.url, ...settings });
  const urlOf = (format: keyof typeof ENTRIES) => `${cache.url}/${format}/a.mkv/${ENTRIES[format]}`;
  return { origin, cache, urlOf };
}
