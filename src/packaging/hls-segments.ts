// Which segments and parts an HLS playlist lists, and how long it says they are.
import { PART_SECONDS } from './rendition.js';
import type { Listing, Part } from './stream.js';
import { LATE_START_SECONDS } from './timeline.js';

/** A playlist has a rendition's segments, or those with their parts, or only their keyframes. */
export type Detail = 'segments' | 'parts' | 'keyframes';

export interface Listed {
  /** Absent for the gap before a late track. */
  readonly number?: number;
  /** Set if it is one part of the segment with that number. */
  readonly part?: number | undefined;
  readonly micros: number;
}

/** Beyond this, parts cost a player more in loading the playlist than they save it in seeks. */
const MAX_PARTS_SECONDS = 4 * 3600;
/** A seek deep into a longer segment would fetch all the parts before it, one after another. */
const MAX_PARTS_IN_SEGMENT = 64;
/** Only an independent part, or a segment's last, may be shorter than this share of the target. */
const LEAST_PART_SHARE = 0.85;

/** Whether parts keep the rules on their length, which a slow or uneven frame rate can break. */
function areListable(parts: readonly Part[]): boolean {
  const isEven = ({ seconds, isIndependent }: Part, i: number): boolean => {
    const share = seconds / PART_SECONDS;
    const mayBeShort = i === parts.length - 1 || isIndependent;
    return share <= 1 + 1e-6 && (mayBeShort || share >= LEAST_PART_SHARE);
  };
  return parts.length <= MAX_PARTS_IN_SEGMENT && parts.every(isEven);
}

/** Each segment's parts, if they are wanted and can be listed. */
export function listedParts(listing: Listing, detail: Detail): Part[][] | undefined {
  if (detail !== 'parts' || listing.endSeconds > MAX_PARTS_SECONDS || !listing.parts(0)) return;
  const parts = listing.numbers().map((number) => listing.parts(number)!);
  return listing.description.kind === 'audio' || parts.every(areListable) ? parts : undefined;
}

/** hls.js moves a segment to where the playlist has it, so a late track must be listed late. */
export function gapMicrosOf(listing: Listing): number {
  const seconds = listing.startTicks(0) / listing.timescale;
  return seconds > LATE_START_SECONDS ? Math.round(1e6 * seconds) : 0;
}

/** With `parts`, each of those is listed as a segment. */
export function listedSegments(listing: Listing, parts?: readonly Part[][]): Listed[] {
  let listedMicros = gapMicrosOf(listing);
  const list: Listed[] = listedMicros > 0 ? [{ micros: listedMicros }] : [];
  for (const number of listing.numbers()) {
    const ends = parts?.[number]!.map(({ endTicks }) => endTicks);
    for (const [part, endTicks] of (ends ?? [listing.startTicks(number + 1)]).entries()) {
      // Lengths are differences of rounded times, so their errors do not add up.
      const micros = Math.round((1e6 * endTicks) / listing.timescale) - listedMicros;
      list.push({ micros, number, part: parts && part });
      listedMicros += micros;
    }
  }
  return list;
}
