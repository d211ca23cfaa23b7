import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { frameTiming } from '../../src/ingest/ffmpeg.js';
import { childrenOf, find } from '../../src/ingest/mp4/boxes.js';
import { box, words } from '../../src/packaging/write-boxes.js';
import type { GivenSettings } from '../../src/config/settings.js';
import { makeClip, makeMedia, runFfmpeg } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

export const ENTRIES = { hls: 'index.m3u8', dash: 'manifest.mpd' };

/** A cache in front of an origin that has one file, `a.mp4`. */
export async function serve(path: string, settings: GivenSettings = {}) {
  const origin = await startOrigin({ 'a.mp4': readFileSync(path) });
  const cache = await startCache({ origin: origin.url, ...settings });
  const urlOf = (format: keyof typeof ENTRIES) => `${cache.url}/${format}/a.mp4/${ENTRIES[format]}`;
  return { origin, cache, urlOf };
}

export async function textAt(url: string) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
  return response.text();
}

export async function bytesAt(url: string) {
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
  return Buffer.from(await response.arrayBuffer());
}

/** One of the playlists that a main playlist names, with its links made absolute. */
export async function playlistOf(mainUrl: string, name = 'video') {
  const main = await textAt(mainUrl);
  const url = new URL(new RegExp(`\\w+-${name}\\.m3u8[^"\\n]*`).exec(main)![0], mainUrl).href;
  const text = await textAt(url);
  const links = (pattern: RegExp) =>
    [...text.matchAll(pattern)].map((m) => new URL(m[1]!, url).href);
  return {
    url,
    text,
    init: links(/MAP:URI="(.*)"/g)[0]!,
    segments: links(/^([^#\n].*)$/gm),
    parts: links(/PART:.*URI="(.*?)"/g),
    seconds: [...text.matchAll(/EXTINF:(.*),/g)].map((match) => Number(match[1])),
  };
}

/** What ffmpeg decodes from each input, in one run: the time and checksum of every frame. */
export async function decode(inputs: string[], stream = 'v:0', inputOptions: string[] = []) {
  const output = await runFfmpeg([
    '-copyts',
    ...inputs.flatMap((input) => ['-threads', '1', ...inputOptions, '-i', input]),
    ...inputs.flatMap((_, i) => ['-map', `${i}:${stream}`]),
    ...[...(await frameTiming('passthrough')), '-f', 'framecrc', '-'],
  ]);
  const lines = output.toString().split('\n');
  const rows = lines.filter((line) => /^\d/.test(line)).map((line) => line.split(/, */));
  return inputs.map((_, i) => {
    const [, ticks, perSecond] = new RegExp(`#tb ${i}: (\\d+)/(\\d+)`).exec(lines.join())!;
    const own = rows.filter((row) => row[0] === String(i));
    return {
      seconds: own.map((row) => (Number(row[2]) * Number(ticks)) / Number(perSecond)),
      sums: own.map((row) => row[5]!),
    };
  });
}

/** A cache that papa has left with three quarters of a file, and whose origin has then gone. */
export async function serveCutOff(path: string, settings: GivenSettings = { outage: 'hold' }) {
  const cacheSize = Math.round(0.75 * readFileSync(path).length);
  const link = { roundTrip: 0, originRate: '100Mbit' };
  const served = await serve(path, {
    policy: 'papa',
    maxEarly: 2,
    cacheSize,
    ...link,
    ...settings,
  });
  await served.cache.service.titles.openIndexed('a.mp4');
  await served.cache.read('a.mp4');
  served.origin.behave = ({ response }) => response.writeHead(503).end();
  return served;
}

/** A clip of ten seconds in which one track begins 1.6 s late. */
export async function makeLateClip(late: 'pictures' | 'sound') {
  const clip = await makeClip();
  const maps = late === 'sound' ? '-map 0:v -map 1:a' : '-map 1:v -map 0:a';
  return makeMedia(['-i', clip, '-itsoffset', '1.6', '-i', clip, ...`${maps} -c copy`.split(' ')]);
}

/** Two seconds at 160×90, then two at 320×180 under a second sample description. */
export async function makeChangingClip() {
  const options = { seconds: 2, audio: false, bFrames: 0, layout: 'fragmented' } as const;
  const halves = await Promise.all([
    makeClip(options),
    makeClip({ ...options, width: 320, height: 180 }),
  ]);
  const [small, large] = halves.map((path) => ({ type: 'file', body: readFileSync(path) }));
  const entryOf = (file: typeof small) =>
    find(file!, 'moov', 'trak', 'mdia', 'minf', 'stbl', 'stsd')!.body.subarray(8);
  const rebuilt = ({ type, body }: { type: string; body: Buffer }): Buffer => {
    if (type === 'stsd') return box(type, words(0, 2), entryOf(small), entryOf(large));
    const isParent = /moov|trak|mdia|minf|stbl/.test(type);
    return box(type, ...(isParent ? [...childrenOf({ type, body })].map(rebuilt) : [body]));
  };
  const second = [...childrenOf(large!)].filter(({ type }) => /moof|mdat/.test(type));
  for (const moof of second.filter(({ type }) => type === 'moof')) {
    // The description's number takes the place of the default size, which the run overrides.
    const { body } = find(moof, 'traf', 'tfhd')!;
    words(body.readUInt32BE(0) ^ 0x12, 1, 2, body.readUInt32BE(8)).copy(body);
  }
  const first = [...childrenOf(small!)].filter(({ type }) => type !== 'mfra');
  const path = join(tempDir(), 'changing.mp4');
  writeFileSync(path, Buffer.concat([...first, ...second].map(rebuilt)));
  return path;
}
