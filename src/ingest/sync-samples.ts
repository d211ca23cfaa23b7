// Some writers mark frames as sync samples although decoding cannot begin there: they leave the
// table out, or count intra-refresh points and any I-frame as keyframes. Looking at every one would
// cost a request per GOP, so only those that look odd in the index have their first bytes read.
import type { SampleTable, Track } from '../frames/sample-table.js';
import type { ByteSource } from './byte-source.js';
import { hasLeadingFrame, isH264 } from './gop-starts.js';
import { Turns } from './turns.js';

export interface Doubts {
  /** A few doubtful frames from all over the video. If they are sound, so is the file's list. */
  readonly sample: readonly number[];
  /** Otherwise, these are the doubtful frames most likely to be true keyframes. */
  readonly hopeful: readonly number[];
  /** Those that are plainly keyframes even then. */
  readonly trusted: Iterable<number>;
}

const HEVC = /^(hvc1|hev1|dvh[1e])$/;
const SAMPLE_FRAMES = 6;
const HOPEFUL_FRAMES = 128;
const PARALLEL_READS = 16;
/** Enough to get past parameter sets and an encoder's banner to the first slice. */
const PEEK_BYTES = 2048;
/** Encoders code a scene change this soon after a keyframe as a plain I-frame. */
const CLOSE_FRAMES = 25;

/** A picture coded alone is larger than the next, which can lean on it. These are such ratios. */
const STATURE = { odd: 1.2, hopeful: 2, plain: 3 };

export function doubtsOf(video: Track): Doubts {
  const { codec = '', sizes, syncSamples } = video;
  if (!isH264(video) && !HEVC.test(codec)) return { sample: [], hopeful: [], trusted: [] };
  const claimed = syncSamples ?? sizes.map((_, frame) => frame);
  const stature = (frame: number): number => sizes[frame]! / (sizes[frame + 1] || Infinity);
  const closeFrames = Math.min(CLOSE_FRAMES, sizes.length / claimed.length / 2);
  const isBelow = (least: number, frame: number, i: number): boolean =>
    frame > 0 &&
    (!syncSamples || frame - (claimed[i - 1] ?? 0) < closeFrames || stature(frame) < least);
  const odd = claimed.filter((frame, i) => isBelow(STATURE.odd, frame, i));
  const hopeful = claimed.filter(
    (frame, i) =>
      isBelow(STATURE.plain, frame, i) && (syncSamples || stature(frame) > STATURE.hopeful),
  );
  return {
    sample: spreadOver(odd),
    hopeful: [...hopeful.sort((a, b) => stature(b) - stature(a)).subarray(0, HOPEFUL_FRAMES)],
    trusted: claimed.filter((frame, i) => !isBelow(STATURE.plain, frame, i)),
  };
}

/** Where an H.264 message unit says that the picture is whole at once: an open GOP's I-frame. */
function instantRecoveryAt(unit: Buffer): number | undefined {
  const [MESSAGES, RECOVERY_POINT] = [6, 6];
  for (let at = 1; (unit[0]! & 0x1f) === MESSAGES && at + 2 < unit.length;) {
    const start = at++;
    let size = 0;
    while (unit[at] === 255) size += unit[at++]!;
    size += unit[at++]!;
    // The count of frames until recovery comes first, and zero is coded as one set bit.
    if (unit[start] === RECOVERY_POINT) return unit[at]! >= 0x80 ? start : undefined;
    at += size;
  }
  return undefined;
}

/** The byte of an H.264 frame that names such a message, if it has one. */
export function recoveryPointAt(frame: Buffer): number | undefined {
  for (let at = 4; at < frame.length;) {
    const end = at + frame.readUInt32BE(at - 4);
    const place = instantRecoveryAt(frame.subarray(at, end));
    if (place !== undefined) return at + place;
    at = end + 4;
  }
  return undefined;
}

/** `open` is a whole H.264 picture that is no IDR, so the frames after it may refer to earlier ones. */
type FrameKind = 'start' | 'open' | 'dependent';

/** What a frame's first bytes prove it to be. One that they leave in doubt is taken as a start. */
export function kindOf(head: Buffer, frameBytes: number, isHevc: boolean): FrameKind {
  let isRecovery = false;
  for (let at = 0; at + 5 <= head.length;) {
    const end = at + 4 + head.readUInt32BE(at);
    if (end > frameBytes) break;
    const unit = head.subarray(at + 4, end);
    const type = isHevc ? (unit[0]! >> 1) & 0x3f : unit[0]! & 0x1f;
    // Slices are types 0 to 31 in HEVC, with random access from 16; in H.264, 1 to 5, with IDR 5.
    const isSlice = isHevc ? type < 32 : type >= 1 && type <= 5;
    if (isSlice) return type < (isHevc ? 16 : 5) ? (isRecovery ? 'open' : 'dependent') : 'start';
    isRecovery ||= !isHevc && instantRecoveryAt(unit) !== undefined;
    at = end;
  }
  return 'start';
}

async function peekAt(source: ByteSource, video: Track, frame: number): Promise<FrameKind> {
  const start = video.offsets[frame]!;
  const frameBytes = video.sizes[frame]!;
  if (frameBytes === 0) return 'dependent';
  const head = await source.read({ start, end: start + Math.min(PEEK_BYTES, frameBytes) });
  return kindOf(head, frameBytes, HEVC.test(video.codec!));
}

function spreadOver(frames: Uint32Array): number[] {
  const step = Math.ceil(frames.length / SAMPLE_FRAMES);
  return [...frames.filter((_, i) => i % step === 0)];
}

/**
 * Chromium's own H.264 decoder can stop with an error when a seek lands in an open GOP. The index
 * shows one only if it has frames from before its keyframe, so a few keyframes are read as well.
 */
export async function hasOpenH264Gops(source: ByteSource, index: SampleTable): Promise<boolean> {
  const { video, gopStarts, isEncrypted } = index;
  if (!isH264(video) || isEncrypted) return false;
  if (video.syncSamples?.some((frame) => frame > 0 && hasLeadingFrame(video, frame))) return true;
  const peeks = spreadOver(gopStarts.subarray(1)).map((frame) => peekAt(source, video, frame));
  return (await Promise.all(peeks)).includes('open');
}

/** The sync samples to go by, if some that the file lists turn out not to be. */
export async function correctedSyncSamples(
  source: ByteSource,
  video: Track,
  { sample, hopeful, trusted }: Doubts,
): Promise<Uint32Array | undefined> {
  const turns = new Turns(PARALLEL_READS);
  const isSound = async (frame: number): Promise<boolean> =>
    (await turns.run(() => peekAt(source, video, frame))) !== 'dependent';
  if ((await Promise.all(sample.map(isSound))).every(Boolean)) return undefined;
  const verdicts = await Promise.all(hopeful.map(isSound));
  return Uint32Array.from([...trusted, ...hopeful.filter((_, i) => verdicts[i])]).sort();
}
