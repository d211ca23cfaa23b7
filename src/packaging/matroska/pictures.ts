// A segment of a Matroska file's pictures, made as its clusters are read.
import type { ClusterIndex } from '../../frames/cluster-index.js';
import type { Block, Wanted } from '../../ingest/matroska/blocks.js';
import type { TimedSample } from '../fragments.js';
import { withoutRecoveryPoint } from '../open-gops.js';
import { decodeTimesOf, REORDER_FRAMES } from '../timeline.js';
import { blocksFrom, restored, type Read, type Start } from './blocks.js';
import type { Cuts } from './cuts.js';
import { FRAGMENT_SECONDS, type Pictures } from './presentation.js';
import { hasStartCodes, withLengths } from './video-entry.js';

interface Frame {
  readonly bytes: Buffer;
  readonly shownTicks: number;
  readonly isStart: boolean;
}

/** Bounds what is held if a file's times are absurd. */
const MAX_HELD = { frames: 256, bytes: 32 * 2 ** 20 };
/** A keyframe lies at most this far into its cluster. */
const KEYFRAME_BYTES = 64 * 1024;

function bytesOf({ frames }: Block, { video }: ClusterIndex): Buffer {
  const bytes = restored(frames.length === 1 ? frames[0]! : Buffer.concat(frames), video);
  return hasStartCodes(video) ? withLengths(bytes) : bytes;
}

/** Cues and blocks may round a time differently. */
function isKeyframeFrom(seconds: number, { video, tickSeconds }: ClusterIndex): Wanted {
  const least = seconds / tickSeconds - 1.5;
  return ({ track, isKeyframe, ticks }) => track === video.number && isKeyframe && ticks >= least;
}

export async function keyframeAt(
  read: Read,
  clusters: ClusterIndex,
  { seconds, cluster }: Start,
): Promise<Buffer | undefined> {
  const isWanted = isKeyframeFrom(seconds, clusters);
  const expected = { start: cluster, end: cluster + KEYFRAME_BYTES };
  for await (const blocks of blocksFrom(read, clusters, expected, isWanted)) {
    const block = blocks.find(isWanted);
    if (block) return bytesOf(block, clusters);
  }
  return undefined;
}

/** From the segment's keyframe up to the next one's. A cue that points too far on is read around. */
async function* blocksOf(read: Read, cuts: Cuts, segment: number): AsyncGenerator<Block[]> {
  const { clusters, starts } = cuts;
  const isFirst = isKeyframeFrom(segment === 0 ? -Infinity : cuts.seconds(segment), clusters);
  const isNext = isKeyframeFrom(starts[segment + 1]?.seconds ?? Infinity, clusters);
  const isWanted: Wanted = (block) => block.track === clusters.video.number && !isNext(block);
  const latestTicks = cuts.seconds(segment) / clusters.tickSeconds + 1.5;
  for (const first of new Set([segment, Math.max(0, segment - 2)])) {
    let state: 'opening' | 'before' | 'inside' =
      first === segment && first > 0 ? 'opening' : 'before';
    const expected = cuts.bytes(segment, first);
    reading: for await (const blocks of blocksFrom(read, clusters, expected, isWanted)) {
      const own: Block[] = [];
      for (const block of blocks) {
        if (block.track !== clusters.video.number) continue;
        if (state === 'opening' && block.ticks > latestTicks) break reading;
        if (isNext(block)) return yield own;
        state = state === 'inside' || isFirst(block) ? 'inside' : 'before';
        if (state === 'inside') own.push(block);
      }
      yield own;
    }
    if (state !== 'opening') return;
  }
}

/** Matroska has no decode times. They follow from when the frames around each one are shown. */
class DecodeClock {
  #held: Frame[] = [];
  #heldBytes = 0;
  #latestTicks = -Infinity;
  /** The place of the last held frame that is shown after all that came before it. */
  #anchor = 0;
  #nextTicks: number | undefined;

  constructor(
    private readonly pictures: Pictures,
    private readonly segment: number,
  ) {}

  /** Gives a fragment's samples, once no frame that is still to come can change their times. */
  add(frame: Frame): TimedSample[] {
    const held = this.#held;
    const isFull = held.length >= MAX_HELD.frames || this.#heldBytes >= MAX_HELD.bytes;
    let ready: TimedSample[] = [];
    if (frame.shownTicks > this.#latestTicks || isFull) {
      const ticks = (held[this.#anchor]?.shownTicks ?? 0) - (held[0]?.shownTicks ?? 0);
      const isLong = ticks >= FRAGMENT_SECONDS * this.pictures.timescale;
      if (isLong || isFull) ready = this.#take(isFull ? held.length - 1 : this.#anchor);
      this.#anchor = held.length;
      this.#latestTicks = frame.shownTicks;
    }
    held.push(frame);
    this.#heldBytes += frame.bytes.length;
    return ready;
  }

  finish(isIndependent: boolean): TimedSample[] {
    const { pictures, segment } = this;
    const samples = this.#take(this.#held.length);
    const last = samples.pop();
    if (!last) return [];
    const { frameTicks } = pictures;
    const isLast = segment === pictures.segmentCount - 1;
    const untilNext =
      pictures.startTicks(segment + 1) - (isLast ? this.#latestTicks : last.decodeTicks);
    // The frames that lead an open GOP are decoded in the time before its keyframe is shown.
    const isShared = !isIndependent && !isLast && untilNext <= (REORDER_FRAMES + 1) * frameTicks;
    const durationTicks = isShared ? Math.min(frameTicks, untilNext) : untilNext;
    return [...samples, { ...last, durationTicks: durationTicks > 0 ? durationTicks : frameTicks }];
  }

  #take(count: number): TimedSample[] {
    if (count === 0) return [];
    const { pictures, segment } = this;
    const shown = this.#held.map(({ shownTicks }) => shownTicks);
    const times = decodeTimesOf(shown, pictures.timescale, pictures.leadTicks);
    const ownStart =
      segment === 0 ? pictures.startTicks(0) : Math.min(...shown) - pictures.leadTicks;
    times[0] = this.#nextTicks ?? Math.max(0, ownStart);
    for (let i = 1; i < times.length; i++) times[i] = Math.max(times[i]!, times[i - 1]! + 1);
    this.#nextTicks = times[count];
    return this.#held.splice(0, count).map(({ bytes, shownTicks, isStart }, i) => {
      this.#heldBytes -= bytes.length;
      const durationTicks = (times[i + 1] ?? Infinity) - times[i]!;
      const decodeTicks = times[i]!;
      const shown = Math.max(shownTicks, decodeTicks);
      return { pieces: [bytes], decodeTicks, shownTicks: shown, durationTicks, isStart };
    });
  }
}

/** The samples of each fragment. Some lists may be empty. */
export async function* pictureFragments(
  read: Read,
  pictures: Pictures,
  segment: number,
  isIndependent: boolean,
): AsyncGenerator<TimedSample[]> {
  const { cuts, timescale } = pictures;
  const { clusters } = cuts;
  const clock = new DecodeClock(pictures, segment);
  let isFirst = true;
  for await (const blocks of blocksOf(read, cuts, segment)) {
    for (const block of blocks) {
      const isHidden = block.isKeyframe && cuts.hidesOpenGops && !isFirst;
      const bytes = bytesOf(block, clusters);
      isFirst = false;
      const samples = clock.add({
        bytes: isHidden ? withoutRecoveryPoint(bytes) : bytes,
        shownTicks: Math.round(block.ticks * clusters.tickSeconds * timescale),
        isStart: block.isKeyframe && !isHidden,
      });
      if (samples.length > 0) yield samples;
    }
  }
  yield clock.finish(isIndependent);
}

/** A segment's keyframe alone, lasting as long as the segment. */
export async function* keyframeFragments(
  read: Read,
  pictures: Pictures,
  segment: number,
): AsyncGenerator<TimedSample[]> {
  const { clusters, starts } = pictures.cuts;
  const bytes = await keyframeAt(read, clusters, starts[segment]!);
  const [decodeTicks, shownTicks] = [pictures.startTicks(segment), pictures.shownTicks(segment)];
  const durationTicks = pictures.startTicks(segment + 1) - decodeTicks;
  if (bytes) yield [{ pieces: [bytes], decodeTicks, shownTicks, durationTicks, isStart: true }];
}
