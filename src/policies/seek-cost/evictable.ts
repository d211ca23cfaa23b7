import type { Video } from '../../cache/video.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { Leases } from './leases.js';
import type { CanLeave } from './ranked.js';

/** The parts of a range that neither lease holds. */
export function unleased(
  video: Video,
  range: ByteRange,
  first: Leases,
  second: Leases,
): ByteRange[] {
  const gaps = first.in(video).gaps(range);
  const other = second.in(video);
  return other.bytesWithin(range) > 0 ? gaps.flatMap((gap) => other.gaps(gap)) : gaps;
}

export function canLeaveOf(video: Video, first: Leases, second: Leases): CanLeave {
  const { held } = video;
  const [one, other] = [first.in(video), second.in(video)];
  return (range) => {
    const heldBytes = held.bytesWithin(range);
    if (heldBytes === 0 || one.has(range)) return false;
    if (heldBytes > one.bytesWithin(range) + other.bytesWithin(range)) return true;
    return unleased(video, range, first, second).some((free) => held.bytesWithin(free) > 0);
  };
}
