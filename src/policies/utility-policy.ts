// The proxy of the mirror segmentation paper. Every request brings in one more segment, and the
// video of least utility gives up its last one. Utility weighs requests and cached size.
import { z } from 'zod';
import { Heap } from '../common/heap.js';
import type { PolicyContext } from '../cache/policy.js';
import type { Viewing } from '../cache/video.js';
import { HeadPolicy } from './head-policy.js';
import { Head } from './head.js';

export const utilityOptions = z.object({
  'size-weight': z.coerce.number().min(0).max(1).default(0.5),
});

export class Counted extends Head {
  requests = 0;
  /** The times of the last three requests, latest first. */
  recentMs: number[] = [];

  count(atMs: number): void {
    this.requests++;
    this.recentMs = [atMs, ...this.recentMs.slice(0, 2)];
  }
}

export abstract class UtilityPolicy<Entry extends Counted> extends HeadPolicy<Entry> {
  readonly #byUtility = new Heap<Entry>();

  constructor(
    context: PolicyContext,
    private readonly sizeWeight: number,
  ) {
    super(context);
  }

  /** The length of a claim with one more segment. */
  protected abstract nextEnd(head: Entry): number;

  protected request(head: Entry, { atMs }: Viewing): void {
    head.count(atMs);
    const end = this.nextEnd(head);
    const neededBytes = end - head.claimedBytes;
    if (neededBytes === 0 || neededBytes > this.obtainableBytes) return;
    while (this.unclaimedBytes < neededBytes) this.trim(this.victim()!);
    this.claim(head, end);
  }

  /** A weighted product, as logarithms: a sum would depend on the unit that sizes are in. */
  protected rank(head: Entry, mayLeave: boolean): void {
    if (!mayLeave) return this.#byUtility.delete(head);
    const utility =
      (1 - this.sizeWeight) * Math.log(head.requests || 1) -
      this.sizeWeight * Math.log(head.claimedBytes);
    this.#byUtility.set(head, utility, head.recentMs[0]);
  }

  protected victim(): Entry | undefined {
    return this.#byUtility.least;
  }
}
