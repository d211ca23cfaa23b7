// Looks into a few clusters. That shows whether the Cues are right, and gives what they leave out.
import type { ByteRange } from '../../frames/byte-range.js';
import type { ClusterTrack } from '../../frames/cluster-index.js';
import { BlockParser, type Block } from './blocks.js';
import type { Cue } from './cues.js';
import { headerAt, ID } from './ebml.js';
import type { Windows } from './read-head.js';

export interface Probe {
  /** Whether a cluster lies where the cue says, and may hold a keyframe of that time. */
  readonly isRight: boolean;
  /** Those whose headers were seen, with the frames of those that were seen whole. */
  readonly blocks: readonly Block[];
  readonly clusterSeconds: number | undefined;
  readonly keyframe: Block | undefined;
  readonly keyframeHead: Buffer | undefined;
}

const PROBE_BYTES = 24 * 1024;
const KEYFRAME_HEAD_BYTES = 2048;
const TAIL_BYTES = [256 * 1024, 8 * 2 ** 20];
/** A block's time is at most this far from its cluster's. */
const MAX_BLOCK_TICKS = 2 ** 15;

/** A cue without a time stands for the first cluster, whatever is in it. */
export async function probe(
  windows: Windows,
  video: ClusterTrack,
  tickSeconds: number,
  { cluster, seconds }: Pick<Cue, 'cluster'> & Partial<Cue>,
): Promise<Probe> {
  const bytes = await windows.bytesAt(cluster, PROBE_BYTES);
  const whole = new BlockParser(cluster, () => true).push(bytes);
  const blocks = [...whole, ...new BlockParser(cluster).push(bytes).slice(whole.length)];
  const opening = new BlockParser(cluster);
  opening.push(bytes.subarray(0, 40));
  const header = headerAt(bytes, 0);
  const isCluster = typeof header === 'object' && header.id === ID.cluster;
  const { clusterTicks } = opening;
  const ticks = seconds === undefined ? undefined : Math.round(seconds / tickSeconds);
  const pictures = blocks.filter(({ track }) => track === video.number);
  const keyframe = pictures.find((one) => one.isKeyframe && one.ticks >= (ticks ?? -Infinity) - 1);
  const [first] = pictures;
  const isMissed =
    ticks !== undefined &&
    (keyframe
      ? keyframe.ticks > ticks + 1
      : blocks.some(({ clusterStart }) => clusterStart !== cluster) || (first?.ticks ?? 0) > ticks);
  const isNear = Math.abs((ticks ?? clusterTicks ?? NaN) - (clusterTicks ?? NaN)) < MAX_BLOCK_TICKS;
  return {
    isRight: isCluster && isNear && !isMissed,
    blocks,
    clusterSeconds: clusterTicks === undefined ? undefined : clusterTicks * tickSeconds,
    keyframe,
    keyframeHead:
      keyframe && !video.encoding
        ? headOf(keyframe, bytes.subarray(keyframe.start - cluster), video)
        : undefined,
  };
}

function headOf({ frames }: Block, element: Buffer, { strippedBytes }: ClusterTrack): Buffer {
  // The frame follows the track's number, the time and the flags. A group's first child is its block.
  let at = 0;
  for (let header; typeof (header = headerAt(element, at)) === 'object';) {
    at += header.headerBytes;
    if (header.id !== ID.blockGroup) break;
  }
  const frame = frames[0] ?? element.subarray(at + 4);
  return Buffer.concat([strippedBytes, frame.subarray(0, KEYFRAME_HEAD_BYTES)]);
}

/** The time of the last whole block, for a file that does not say how long it is. */
export async function lastTicksOf(windows: Windows, media: ByteRange): Promise<number | undefined> {
  for (const length of TAIL_BYTES) {
    const start = Math.max(media.start, media.end - length);
    const blocks = new BlockParser(start).push(await windows.bytesAt(start, media.end - start));
    const whole = blocks.filter(({ end }) => end <= media.end);
    if (whole.length > 0) return whole.reduce((last, { ticks }) => Math.max(last, ticks), 0);
  }
  return undefined;
}
