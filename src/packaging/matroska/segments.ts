import { giveBack, joinBorrowed } from '../../storage/buffer-pool.js';
import { boxedSamples, type TimedSample, timestampTag } from '../fragments.js';
import { KEYFRAMES, PACKED } from '../resource-names.js';
import { box } from '../write-boxes.js';
import type { Read } from './blocks.js';
import { keyframeFragments, pictureFragments } from './pictures.js';
import { Sound, type ClusterListing, type ClusterPresentation } from './presentation.js';
import { soundFragments } from './sound.js';

export interface ClusterSegment {
  readonly stream: ClusterPresentation;
  readonly listing: ClusterListing;
  /** As the segment's address names it. */
  readonly rendition: string;
  readonly segment: number;
}

/** The rest of a long segment's memory is not kept until its end, and so is never used again. */
const MAX_NOTED_CHUNKS = 16;

function fragmentsOf(read: Read, wanted: ClusterSegment): AsyncGenerator<TimedSample[]> {
  const { stream, listing, rendition, segment } = wanted;
  if (listing instanceof Sound) return soundFragments(read, listing, segment);
  if (rendition === KEYFRAMES) return keyframeFragments(read, stream.video, segment);
  return pictureFragments(read, stream.video, segment, stream.isIndependent);
}

/** A segment's bytes, a fragment at a time. */
export async function* clusterSegment(read: Read, wanted: ClusterSegment): AsyncGenerator<Buffer> {
  const { listing, rendition } = wanted;
  const isPacked = rendition.startsWith(PACKED);
  let isFirst = true;
  // Frames are views of these.
  const chunks: Buffer[] = [];
  const noting: Read = async function* (range) {
    for await (const chunk of read(range)) {
      if (chunks.length < MAX_NOTED_CHUNKS) chunks.push(chunk);
      yield chunk;
    }
  };
  for await (const samples of fragmentsOf(noting, wanted)) {
    if (samples.length === 0) continue;
    const seconds = samples[0]!.decodeTicks / listing.timescale;
    // Sequence numbers only have to ascend, and how many fragments came before is not known.
    const pieces = isPacked
      ? [...(isFirst ? [timestampTag(seconds)] : []), ...samples.flatMap((one) => one.pieces)]
      : boxedSamples(1 + Math.round(1000 * seconds), samples);
    isFirst = false;
    yield joinBorrowed(pieces as Buffer[]);
  }
  for (const chunk of chunks) giveBack(chunk);
  if (isFirst && !isPacked) yield box('free');
}
