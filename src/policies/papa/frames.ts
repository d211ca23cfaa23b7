// The frames of one segment: the order in which they leave, and what each is worth.
import type { Appraisal, Worth } from '../../cache/appraisal.js';
import type { Layout } from '../../cache/layout.js';
import type { Video } from '../../cache/video.js';
import { lengthOf, totalLength, type ByteRange } from '../../frames/byte-range.js';

/** The file's header is ranked like a one-frame prefix that every request for the video needs. */
export const HEADER = -1;

export interface Requested {
  readonly video: Video;
  readonly number: number;
  requests: number;
}

const ordersOf = new WeakMap<Layout, Map<number, Uint32Array>>();

/** Suffix frames by distortion, then prefix frames by size. On a tie the later frame goes first. */
export function dropOrder(layout: Layout, number: number): Uint32Array {
  let orders = ordersOf.get(layout);
  if (!orders) ordersOf.set(layout, (orders = new Map()));
  let order = orders.get(number);
  if (order) return order;
  const { distortion } = layout.index;
  const first = layout.firstFrame(number);
  const end = layout.firstFrame(number + 1);
  const suffixCount = end - layout.suffixFrame[number]!;
  const sizeOf = (frame: number): number => lengthOf(layout.frameRange(number, frame));
  order = Uint32Array.from({ length: end - first }, (_, i) => end - 1 - i);
  order.subarray(0, suffixCount).sort((a, b) => distortion[a]! - distortion[b]! || b - a);
  order.subarray(suffixCount).sort((a, b) => sizeOf(a) - sizeOf(b) || b - a);
  orders.set(number, order);
  return order;
}

export function prefixFrames({ video, number }: Requested): ByteRange[] {
  const layout = video.layout();
  const frames: ByteRange[] = [];
  for (let frame = layout.firstFrame(number); frame < layout.suffixFrame[number]!; frame++)
    frames.push(layout.frameRange(number, frame));
  return frames;
}

/** A segment's frames in the order that they leave. */
export function piecesOf(segment: Requested): (Appraisal & { worth: Worth })[] {
  const { video, number } = segment;
  const layout = video.layout();
  if (number === HEADER) {
    const worth = worthOf(segment, false, totalLength(layout.outside));
    return layout.outside.map((range) => ({ video, range, worth }));
  }
  return Array.from(dropOrder(layout, number), (frame) => {
    const range = layout.frameRange(number, frame);
    const isSuffix = frame >= layout.suffixFrame[number]!;
    const weight = isSuffix ? layout.index.distortion[frame]! : lengthOf(range);
    return { video, range, worth: worthOf(segment, isSuffix, weight, frame) };
  });
}

/** `given` is a suffix frame's distortion, or a prefix frame's size. */
export function worthOf(
  segment: Requested,
  isSuffix: boolean,
  given: number,
  frame?: number,
): Worth {
  const { requests } = segment;
  const weight = isSuffix ? given : (1000 * given) / rateOf(segment);
  const measure = isSuffix ? 'weighted-distortion' : 'weighted-waiting-time';
  return { measure, value: requests * weight, requests, weight, frame };
}

export function rateOf(segment: Requested): number {
  return segment.video.link.bytesPerSecond;
}
