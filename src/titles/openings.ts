// What it takes to start a video: at its beginning, or where a viewer left it.
import type { Cache } from '../cache/cache.js';
import { bytesToPlay, toBlocks } from '../cache/playback.js';
import type { PrefetchJob } from '../cache/prefetcher.js';
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import { pointAt } from '../frames/seek-map.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Asked, ResolveOptions, Resolver } from '../proxy/resolver.js';

export const OPENING_SECONDS = 5;
/** Players look at the end of a file for tags, and for the length of one that has no index. */
const TAIL_BYTES = { indexed: 1024 * 1024, other: 256 * 1024 };

/** The header, the index, and this many seconds from a moment. */
export function openingOf(
  { settings: { blockBytes } }: Pick<Cache, 'settings'>,
  file: CachedFile,
  seconds = OPENING_SECONDS,
  fromSeconds = 0,
): ByteRange[] {
  const map = file.video.map();
  const { sizeBytes, frames } = map;
  const tailStart = file.isIndexed
    ? Math.max(frames.end, sizeBytes - TAIL_BYTES.indexed)
    : Math.max(0, sizeBytes - TAIL_BYTES.other);
  const around = [
    { start: 0, end: frames.start },
    ...map.header,
    { start: tailStart, end: sizeBytes },
  ];
  return joinRanges([
    ...around
      .filter(({ start, end }) => start < end)
      .map((range) => toBlocks(range, blockBytes, sizeBytes)),
    ...bytesToPlay(map, pointAt(map, fromSeconds), fromSeconds + seconds, blockBytes),
  ]);
}

export function jobsFor(file: CachedFile, ranges: readonly ByteRange[]): PrefetchJob[] {
  const gaps = ranges.flatMap((range) => file.present.gaps(range));
  return gaps.map((range) => ({ video: file.video, range }));
}

/** Call it before a title is opened for nobody. If it is new, prefetch leaves it alone until it is watched. */
export async function openDormant(
  {
    files,
    resolver,
  }: { files: Pick<CachedFiles, 'load' | 'save'>; resolver: Pick<Resolver, 'open'> },
  asked: Asked | string,
  options: ResolveOptions = {},
): Promise<void> {
  if (await files.load(typeof asked === 'string' ? asked : asked.address.name)) return;
  const { file } = await resolver.open(asked, options);
  if (file.isPlaylist || !file.stored) return;
  file.metadata.isDormant = true;
  files.save(file);
}
