import type { Link } from '../cache/link.js';
import type { Wanted } from '../cache/policy.js';
import type { Video } from '../cache/video.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';

/** What the items lack, in order and up to a budget. One that lacks nothing leaves the set. */
export function missingFrom<Item>(
  items: Set<Item>,
  budgetBytes: number,
  link: Link | undefined,
  describe: (item: Item) => { video: Video; ranges: readonly ByteRange[] },
): Wanted[] {
  const wanted: Wanted[] = [];
  for (const item of items) {
    const { video, ranges } = describe(item);
    if (link && video.link !== link) continue;
    const gaps = ranges.flatMap((range) => video.held.gaps(range));
    if (gaps.length === 0) items.delete(item);
    for (const { start, end } of gaps) {
      const range = { start, end: Math.min(end, start + Math.ceil(budgetBytes)) };
      wanted.push({ video, range });
      budgetBytes -= lengthOf(range);
      if (budgetBytes <= 0) return wanted;
    }
  }
  return wanted;
}
