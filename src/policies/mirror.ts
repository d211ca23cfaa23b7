// Mirror segmentation, after Cobârzan. A video comes in by segments that double in length. When it
// leaves, its second half is cut as the mirror image of its first, so it loses little at first and
// is cheap to complete if it becomes popular again.
import { z } from 'zod';
import type { PolicyContext } from '../cache/policy.js';
import type { PastViewing, Video } from '../cache/video.js';
import { byteSize } from '../common/units.js';
import { listedCuts, type Cuts } from './cuts.js';
import { definePolicy } from './definition.js';
import { Counted, utilityOptions, UtilityPolicy } from './utility-policy.js';

const options = utilityOptions.extend({
  /** Which videos are mirrored. With `none` this is the paper's exponential baseline. */
  objects: z.enum(['all', 'conditions', 'none']).default('all'),
  /** The paper's S and j: the size of the first segments, and how many there are. */
  segment: byteSize.refine((bytes) => bytes > 0, 'must be above 0').default(1_000_000),
  'equal-segments': z.coerce.number().int().min(1).max(1000).default(1),
});

class Entry extends Counted {
  /** When its present stay in the cache began. */
  storedMs = 0;
  /** Whether it has been whole during this stay. */
  wasWhole = false;
  rising: Cuts | undefined;
  mirrored: Cuts | undefined;
}

class Mirror extends UtilityPolicy<Entry> {
  #endedStays = 0;
  #stayedMs = 0;

  constructor(
    context: PolicyContext,
    private readonly given: z.output<typeof options>,
  ) {
    super(context, given['size-weight']);
  }

  protected describe(video: Video, past: readonly PastViewing[]): Entry {
    const head = new Entry(video, this.context.settings.blockBytes);
    for (const { atMs } of past) head.count(atMs);
    return head;
  }

  protected nextEnd(head: Entry): number {
    return this.#cuts(head, false).after(head.claimedBytes);
  }

  protected trim(head: Entry): void {
    this.claim(head, this.#cuts(head, this.#isMirrored(head)).before(head.claimedBytes));
    if (head.claimedBytes > 0) return;
    this.#endedStays++;
    this.#stayedMs += this.context.nowMs() - head.storedMs;
  }

  protected override account(head: Entry, bytes: number): void {
    if (head.claimedBytes === 0) head.storedMs = this.context.nowMs();
    super.account(head, bytes);
    head.wasWhole = head.isWhole || (head.wasWhole && bytes > 0);
  }

  #isMirrored({ wasWhole, recentMs }: Entry): boolean {
    if (this.given.objects !== 'conditions') return wasWhole && this.given.objects === 'all';
    if (recentMs.length < 3) return false;
    const [lastMs, secondMs, thirdMs] = recentMs as [number, number, number];
    const isSpeedingUp = secondMs - thirdMs > lastMs - secondMs;
    const meanStayMs = this.#endedStays ? this.#stayedMs / this.#endedStays : Infinity;
    return isSpeedingUp && this.context.nowMs() - lastMs <= meanStayMs;
  }

  #cuts(head: Entry, isMirrored: boolean): Cuts {
    return (head[isMirrored ? 'mirrored' : 'rising'] ??= this.#cut(head, isMirrored));
  }

  #cut({ headerBytes, video: { sizeBytes } }: Entry, isMirrored: boolean): Cuts {
    const limit = (sizeBytes - headerBytes) / (isMirrored ? 2 : 1);
    const lengths: number[] = [];
    for (let step = this.given.segment, length = step; length < limit; length += step) {
      if (lengths.push(length) >= this.given['equal-segments']) step *= 2;
    }
    const rising = lengths.map((length) => headerBytes + length);
    const falling = [limit, ...lengths].map((length) => sizeBytes - length);
    return listedCuts(isMirrored ? [...rising, ...falling] : rising, sizeBytes);
  }
}

export const mirror = definePolicy({
  name: 'mirror',
  summary: 'Segments that double up to the middle of a video, then halve',
  options,
  create: (context, given) => new Mirror(context, given),
});
