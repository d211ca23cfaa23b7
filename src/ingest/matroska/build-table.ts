// A Matroska file's sample table. It has the frames of those clusters that have been read, and
// between them estimates that are pinned to the Cues, so the rest of the cache has no second case.
import { joinRanges, lengthOf } from '../../frames/byte-range.js';
import { FRAME_FLAGS, isScanned, type ClusterIndex } from '../../frames/cluster-index.js';
import type { CompactMap } from '../../frames/compact-map.js';
import { RangeSet } from '../../frames/range-set.js';
import { sampleEnd, shownTicks, type SampleTable, type Track } from '../../frames/sample-table.js';
import { floorIndex } from '../../frames/search.js';
import { compactMap } from '../../frames/table-map.js';
import { estimateDistortion } from '../distortion.js';
import { checkLimit, notIndexable } from '../limits.js';
import { packCues, unpackCues } from './cues.js';
import { FRAME_FIELDS, type Scan } from './scanner.js';

/** A sample table, less its samples. */
export type Outline = Pick<SampleTable, 'sizeBytes' | 'header' | 'chapters' | 'flaw'> & {
  readonly clusters: Omit<ClusterIndex, 'frameFlags'>;
};

export interface Built {
  readonly table: SampleTable;
  readonly map: CompactMap;
}

interface Frame {
  readonly start: number;
  readonly end: number;
  readonly ticks: number;
  readonly flags: number;
}

/** The names that MP4 gives the same codecs. */
export const VIDEO_TYPES = new Map([
  ['V_MPEG4/ISO/AVC', 'avc1'],
  ['V_MPEGH/ISO/HEVC', 'hev1'],
  ['V_AV1', 'av01'],
  ['V_VP8', 'vp08'],
  ['V_VP9', 'vp09'],
]);
/** Estimates need be no closer than this, and bound the table if a file's times are absurd. */
const ESTIMATE = { leastSeconds: 1 / 30, mostSeconds: 1, leastBytes: 16, mostFrames: 1_000_000 };
/** A prefix that lacks one frame costs a round trip, so a keyframe is rather taken for too large. */
const KEYFRAME_MARGIN = 1.1;
/** In case the few keyframes that were seen are blank pictures. */
const LEAST_KEYFRAME_SHARE = 0.15;
const USUAL_GOP_SECONDS = 2;
/** A recording that claims to go on for longer than this after its last block has lost its end. */
const LAST_BLOCK_SECONDS = 2;
const { real, keyframe, opensCluster } = FRAME_FLAGS;

function* framesIn(scans: readonly Scan[]): Generator<Frame> {
  for (const { frames: rows } of scans) {
    for (let at = 0; at < rows.length; at += FRAME_FIELDS) {
      yield { start: rows[at]!, end: rows[at + 1]!, ticks: rows[at + 2]!, flags: rows[at + 3]! };
    }
  }
}

function* realFramesOf({ video, clusters }: SampleTable): Generator<Frame> {
  for (const [i, flags] of clusters!.frameFlags.entries()) {
    const [start, end] = [video.offsets[i]!, sampleEnd(video, i)];
    if (flags & real) yield { start, end, ticks: shownTicks(video, i), flags };
  }
}

/** The frames that have been read, and the keyframes that only the Cues tell of, in stored order. */
function anchorsOf({ clusters }: Outline, known: Frame[], scanned: RangeSet): Frame[] {
  const { media, tickSeconds, cues } = clusters;
  const keyTicks = new Set(known.flatMap(({ flags, ticks }) => (flags & keyframe ? ticks : [])));
  const cued = unpackCues(cues).flatMap(({ seconds, cluster, place }, i, all) => {
    const ticks = Math.round(seconds / tickSeconds);
    const start = cluster === all[i - 1]?.cluster ? cluster + place : cluster;
    const isRead = keyTicks.has(ticks) || scanned.has({ start, end: cluster + place + 64 });
    return isRead ? [] : { start, end: cluster + place + 1, ticks, flags: keyframe };
  });
  let end = media.start;
  return [...known, ...cued]
    .sort((a, b) => a.start - b.start)
    .filter((frame) => frame.start >= end && frame.end <= media.end && (end = frame.end));
}

/** What the indexer's looks found, or nine in ten of the keyframes read since if that is more. */
function keyframeSizeOf({ clusters }: Outline, anchors: Frame[]): ClusterIndex['keyframe'] {
  const sizes = anchors.flatMap((one) =>
    one.flags & real && one.flags & keyframe ? lengthOf(one) : [],
  );
  const usual = Float64Array.from(sizes).sort()[Math.floor(0.9 * sizes.length)] ?? 0;
  return { ...clusters.keyframe, bytes: Math.max(clusters.keyframe.bytes, usual) };
}

function withEstimates(outline: Outline, anchors: Frame[], scanned: RangeSet): Frame[] {
  const { media, tickSeconds, durationSeconds, video } = outline.clusters;
  const seen = keyframeSizeOf(outline, anchors);
  const stepSeconds = Math.max(
    ESTIMATE.leastSeconds,
    Math.min(ESTIMATE.mostSeconds, video.frameSeconds ?? 0),
    durationSeconds / ESTIMATE.mostFrames,
  );
  const frames: Frame[] = [];
  let latestTicks = -Infinity;
  for (const [i, anchor] of anchors.entries()) {
    const next = anchors[i + 1] ?? { start: media.end, ticks: durationSeconds / tickSeconds };
    let { end } = anchor;
    if (!(anchor.flags & real)) {
      // Keyframes of a still scene keep their size, and those of a lively one their share.
      const gopBytes = next.start - end;
      const gopSeconds = Math.max(1, next.ticks - anchor.ticks) * tickSeconds;
      const bytes =
        KEYFRAME_MARGIN * Math.min(2 * seen.bytes, Math.max(seen.bytes, seen.share * gopBytes));
      const least =
        LEAST_KEYFRAME_SHARE * Math.min(gopBytes, (gopBytes * USUAL_GOP_SECONDS) / gopSeconds);
      end += Math.floor(Math.min(Math.max(least, bytes), Math.max(seen.share, 0.5) * gopBytes));
    }
    frames.push({ ...anchor, end });
    latestTicks = Math.max(latestTicks, anchor.ticks);
    if (scanned.has({ start: end, end: next.start })) continue;
    const [spanTicks, spanBytes] = [next.ticks - latestTicks, next.start - end];
    const count = Math.min(
      Math.round((spanTicks * tickSeconds) / stepSeconds) - 1,
      Math.floor(spanBytes / ESTIMATE.leastBytes),
    );
    const byteAt = (place: number): number => end + Math.floor((spanBytes * place) / count);
    for (let place = 0; place < count; place++) {
      const ticks = latestTicks + Math.floor((spanTicks * (place + 1)) / (count + 1));
      checkLimit(
        'samples',
        frames.push({ start: byteAt(place), end: byteAt(place + 1), ticks, flags: 0 }),
      );
    }
    if (count > 0) latestTicks = frames.at(-1)!.ticks;
  }
  return frames;
}

/** Players begin only where the Cues say. Without any, they may begin at every keyframe. */
function gopStartsOf({ clusters }: Outline, frames: readonly Frame[]): Uint32Array {
  const { cues, cuesFault, tickSeconds } = clusters;
  const cued = new Set(cues.seconds.map((seconds) => Math.round(seconds / tickSeconds)));
  const starts = [0];
  for (const [i, { flags, ticks }] of frames.entries()) {
    const isStart = flags & keyframe && (cuesFault || cued.has(ticks));
    if (isStart && ticks > frames[starts.at(-1)!]!.ticks) starts.push(i);
  }
  return Uint32Array.from(starts);
}

/** The file gives only the times at which frames are shown. They are decoded in the same rhythm. */
function trackOf({ clusters }: Outline, frames: readonly Frame[], syncSamples: Uint32Array): Track {
  const { video, tickSeconds } = clusters;
  const decodeTicks = new Float64Array(frames.length + 1);
  const inOrder = Float64Array.from(frames, ({ ticks }) => ticks).sort();
  const leadTicks = frames.reduce((lead, { ticks }, i) => Math.max(lead, inOrder[i]! - ticks), 0);
  decodeTicks.set(inOrder.map((ticks) => ticks - leadTicks));
  const lastTicks = Math.ceil((video.frameSeconds ?? ESTIMATE.leastSeconds) / tickSeconds);
  decodeTicks[frames.length] = decodeTicks[frames.length - 1]! + lastTicks;
  const offsets = Int32Array.from(frames, ({ ticks }, i) => ticks - decodeTicks[i]!);
  return {
    id: video.number,
    codec: VIDEO_TYPES.get(video.codecId) ?? video.codecId.replace(/[^\w/]/g, '?'),
    timescale: 1 / tickSeconds,
    shiftSeconds: 0,
    offsets: Float64Array.from(frames, ({ start }) => start),
    sizes: Uint32Array.from(frames, (frame) => Math.min(2 ** 32 - 1, lengthOf(frame))),
    decodeTicks,
    compositionTicks: leadTicks > 0 ? offsets : undefined,
    syncSamples,
  };
}

/** `before` is a table of the same file, whose frames are kept. */
export function buildTable(outline: Outline, scans: readonly Scan[], before?: SampleTable): Built {
  const { tickSeconds, video: picture, cues, cuesFault } = outline.clusters;
  const ranges = joinRanges([...outline.clusters.scanned, ...scans]);
  const scanned = new RangeSet();
  for (const range of ranges) scanned.add(range);
  const known = [...(before ? realFramesOf(before) : []), ...framesIn(scans)];
  const frames = withEstimates(outline, anchorsOf(outline, known, scanned), scanned);
  if (frames.length === 0)
    throw notIndexable(outline.flaw ?? "the file's video track has no frames");
  const gopStarts = gopStartsOf(outline, frames);
  const video = trackOf(outline, frames, gopStarts.slice());
  const secondsOf = (frame: number): number => frames[frame]!.ticks * tickSeconds;
  const openers = cuesFault
    ? frames.flatMap(({ flags }, i) => (flags & opensCluster || !(flags & real) ? i : []))
    : [];
  const clusterOf = (frame: number): number => {
    if (!cuesFault)
      return cues.clusters[Math.max(0, floorIndex(cues.seconds, secondsOf(frame) + 1e-6))]!;
    return frames[openers[Math.max(0, floorIndex(openers, frame))] ?? 0]!.start;
  };
  const starts = Float64Array.from(gopStarts, clusterOf);

  // What the clusters hold outranks what the head says.
  const lastTicks = scans.reduce(
    (last, scan) => Math.max(last, scan.lastTicks),
    outline.clusters.lastTicks ?? 0,
  );
  const lastSeconds = lastTicks * tickSeconds;
  const { media, durationSeconds: stated } = outline.clusters;
  const isShort =
    cuesFault && isScanned({ scanned: ranges, media }) && stated > lastSeconds + LAST_BLOCK_SECONDS;
  const durationSeconds = isShort
    ? lastSeconds + ESTIMATE.leastSeconds
    : Math.max(stated, lastSeconds);
  checkLimit('hours', durationSeconds / 3600);
  const clusters = { ...outline.clusters, durationSeconds, lastTicks, scanned: ranges };
  if (cuesFault && isScanned(clusters)) {
    const found = [...gopStarts].map((frame, gop) => ({
      seconds: secondsOf(frame),
      cluster: starts[gop]!,
      place: frames[frame]!.start - starts[gop]!,
      duration: 0,
    }));
    clusters.cues = packCues(found);
  }
  const table: SampleTable = {
    ...outline,
    kind: 'frames',
    durationSeconds,
    video,
    audio: [],
    gopStarts,
    distortion: estimateDistortion(video, gopStarts, picture.width * picture.height),
    ...(picture.encoding === 'encrypted' && { isEncrypted: true }),
    clusters: { ...clusters, frameFlags: Uint8Array.from(frames, ({ flags }) => flags) },
  };
  const map = compactMap(table);
  // A keyframe in the middle of a cluster can only be reached from that cluster's start.
  return { table, map: { ...map, tracks: [{ ...map.tracks[0]!, starts }] } };
}

/** The same table, with the frames that some more of its clusters hold. */
export function withScans(table: SampleTable, scans: readonly Scan[]): Built {
  return buildTable({ ...table, clusters: table.clusters! }, scans, table);
}
