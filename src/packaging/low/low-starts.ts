// Gives the stream player what it starts on: the cache's own low rendition, or a file's smallest sibling.
import type { Cache } from '../../cache/cache.js';
import { renditionsBelow, segmentAt, segmentCount, type Rendition } from '../../cache/ladder.js';
import { lowPriceOf } from '../../cache/low-start.js';
import { countLowSeek, lowUntilSeconds, originalOf } from '../../cache/stream-start.js';
import { hasCode } from '../../common/errors.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { CachedFiles } from '../../proxy/cached-files.js';
import type { FileTrack } from '../../titles/ladders/file-track.js';
import type { LowObjects } from '../../titles/low-objects.js';
import type { Packager } from '../packager.js';
import { bytesOf, FragmentReader, type ReadFragment } from '../read-fragments.js';
import type { LowRenditions } from './low-renditions.js';
import { startsOf, stretchOf } from './source.js';

export interface LowStartsParts {
  readonly cache: Cache;
  readonly files: Pick<CachedFiles, 'get'>;
  readonly packager: Pick<Packager, 'presentation' | 'reader'>;
  readonly lows: Pick<LowObjects, 'read'>;
  readonly lowRenditions: Pick<LowRenditions, 'find' | 'noteMiss'>;
}

export interface LowStart {
  readonly rendition: Rendition;
  readonly untilSeconds: number;
  readonly bytes: Uint8Array;
}

interface Low {
  readonly rendition: Rendition;
  /** Undefined if it is not cached. */
  read(segment: number): Promise<readonly ReadFragment[] | undefined>;
}

/** A seek's answer is short, so that it arrives at once. The player then asks for the rest. */
const LENGTH_SECONDS = { first: 2, more: 6 };
/** In Matroska, a segment may hold this much of the next one's sound. */
const OVERHANG_SECONDS = 0.4;
/** An audio decoder needs the frame before the first that it plays. */
const SOUND_LEAD_SECONDS = 0.1;

/** The rendition of a ladder that this file is. */
export function ownRenditionOf({ video: { place } }: CachedFile): Rendition | undefined {
  return place?.ladder.renditions.find(({ pictures }) => pictures === place.segments?.track);
}

export class LowStarts {
  constructor(private readonly parts: LowStartsParts) {}

  /** Undefined if the seek is to start on the original. */
  async start(file: CachedFile, seconds: number): Promise<LowStart | undefined> {
    const { cache, packager, lowRenditions } = this.parts;
    const source = await packager.presentation(file);
    const original = originalOf(file.video, Float64Array.from(startsOf(source.video)));
    const untilSeconds = lowUntilSeconds(original, seconds, lowPriceOf(cache.settings));
    if (untilSeconds <= seconds) return undefined;
    const low = await this.#lowOf(file);
    const bytes = low && (await readFrom(low, seconds, LENGTH_SECONDS.first));
    if (bytes) return { rendition: low.rendition, untilSeconds, bytes };
    void lowRenditions.noteMiss(file, segmentAt(original, seconds)).catch(() => {});
    return undefined;
  }

  /** Counts a seek for the cache's own low rendition. Returns whether that has the moment. */
  async count(file: CachedFile, seconds: number): Promise<boolean> {
    const low = await this.parts.lowRenditions.find(file);
    return !!low && countLowSeek(this.parts.cache, low.file.video, seconds);
  }

  async hasAny(file: CachedFile): Promise<boolean> {
    const { pictures } = (await this.#lowOf(file))?.rendition ?? {};
    return !!pictures?.starts.subarray(1).some((_, i) => pictures.missingBytesOf(i) === 0);
  }

  async more(file: CachedFile, seconds: number): Promise<Uint8Array | undefined> {
    const low = await this.#lowOf(file);
    return low && readFrom(low, seconds, LENGTH_SECONDS.more);
  }

  async #lowOf(file: CachedFile): Promise<Low | undefined> {
    const { cache, files, lows, lowRenditions, packager } = this.parts;
    if (lowPriceOf(cache.settings) === Infinity) return undefined;
    const own = ownRenditionOf(file);
    if (!own) {
      const track = await lowRenditions.find(file);
      return (
        track && {
          rendition: track.place.ladder.renditions[0]!,
          async read(stretch) {
            const bytes = await lows.read(track, stretch);
            return bytes && new FragmentReader().push(bytes);
          },
        }
      );
    }
    const [rendition] = renditionsBelow(file.video.place!.ladder, own);
    const sibling = rendition && files.get((rendition.pictures as FileTrack).nameOf(0));
    // The viewer has been admitted to this file alone, so the other must be open to all.
    if (!sibling?.home || sibling.isGone || sibling.metadata.denial) return undefined;
    const source = await packager.presentation(sibling);
    return {
      rendition: rendition!,
      read: (segment) =>
        stretchOf(source, segment, packager.reader(sibling, { onlyIfCached: true })).then(
          ({ pictures, sound }) => [...pictures, ...sound],
          (error: unknown) => {
            if (!hasCode(error, 'not-cached')) throw error;
            return undefined;
          },
        ),
    };
  }
}

/** From the keyframe before a moment, for about that long, or as far as it is cached. */
async function readFrom(
  low: Low,
  seconds: number,
  length: number,
): Promise<Uint8Array | undefined> {
  const track = low.rendition.pictures;
  const first = segmentAt(track, seconds);
  const all: ReadFragment[] = [];
  const last = segmentAt(track, seconds + length);
  for (let segment = segmentAt(track, seconds - OVERHANG_SECONDS); segment <= last; segment++) {
    const fragments = await low.read(segment);
    if (!fragments && segment >= first) break;
    all.push(...(fragments ?? []));
  }
  const pictures = all.filter(({ init }) => init.kind === 'video');
  const keys = pictures.filter(({ frames }) => frames[0]!.isStart);
  const from = keys.findLast(({ startSeconds }) => startSeconds <= seconds + 1e-3) ?? keys[0];
  const to = keys.find(({ startSeconds }) => startSeconds >= seconds + length);
  const wanted = pictures.slice(pictures.indexOf(from!), to && pictures.indexOf(to));
  const end = wanted.at(-1)?.endSeconds ?? 0;
  if (!from || end <= seconds || seconds >= track.starts[segmentCount(track)]!) return undefined;
  const sound = all.filter(
    ({ init, startSeconds, endSeconds }) =>
      init.kind === 'audio' && endSeconds > seconds - SOUND_LEAD_SECONDS && startSeconds < end,
  );
  return bytesOf([...wanted, ...sound]);
}
