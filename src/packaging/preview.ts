import type { CachedFile } from '../delivery/cached-file.js';
import { hasCode } from '../common/errors.js';
import { RangeSet } from '../frames/range-set.js';
import { gopAt, gopSeconds, sampleEnd, type SampleTable } from '../frames/sample-table.js';
import { readAll } from '../origin/origin.js';
import { piecesOfSample } from './fragments.js';
import { stillFile } from './movie-header.js';
import type { Packager } from './packager.js';

export interface Preview {
  /** When the keyframe is shown, on the player's timeline. */
  readonly seconds: number;
  readonly mp4: Buffer;
}

/** A picture from further away would mislead. The moment's own GOP is always near enough. */
const NEAR_SECONDS = 10;

function nearestCachedGop(
  file: CachedFile,
  index: SampleTable,
  seconds: number,
): number | undefined {
  // A full cache may decline what a hint brought, which then stays at hand in its fetch.
  const arrived = new RangeSet();
  for (const fetch of file.fetches) arrived.add({ start: fetch.start, end: fetch.arrived });
  const own = gopAt(index, seconds);
  const distance = (gop: number): number => Math.abs(gopSeconds(index, gop) - seconds);
  const isCached = (gop: number): boolean => {
    const frame = index.gopStarts[gop]!;
    const range = { start: index.video.offsets[frame]!, end: sampleEnd(index.video, frame) };
    return file.present.gaps(range).every((gap) => arrived.has(gap));
  };
  const found: number[] = [];
  for (const step of [-1, 1]) {
    for (
      let gop = step < 0 ? own : own + 1;
      gop >= 0 && gop < index.gopStarts.length;
      gop += step
    ) {
      if (gop !== own && distance(gop) > NEAR_SECONDS) break;
      if (isCached(gop) && found.push(gop)) break;
    }
  }
  return found.sort((a, b) => distance(a) - distance(b))[0];
}

/** The cached keyframe nearest to a moment, as a file of its own. Only `mayFetch` asks the origin. */
export async function previewOf(
  packager: Packager,
  file: CachedFile,
  seconds: number,
  mayFetch = false,
): Promise<Preview | undefined> {
  if (!file.isIndexed) return undefined;
  const { video } = await packager.presentation(file);
  const { index } = video;
  const near = nearestCachedGop(file, index, Math.min(seconds, index.durationSeconds));
  const gop = near ?? (mayFetch ? gopAt(index, seconds) : undefined);
  if (gop === undefined) return undefined;
  const pieces = piecesOfSample(video, index.gopStarts[gop]!);
  const onlyIfCached =
    !mayFetch && pieces.every((piece) => Buffer.isBuffer(piece) || file.present.has(piece));
  try {
    const keyframe = await readAll(packager.read(file, pieces, { onlyIfCached }));
    return { seconds: gopSeconds(index, gop), mp4: stillFile(video.description, keyframe) };
  } catch (error) {
    if (hasCode(error, 'not-cached')) return undefined;
    throw error;
  }
}
