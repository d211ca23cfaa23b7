import { DailyBudget } from '../../cache/daily-budget.js';
import { planFetches } from '../../cache/fetch-plan.js';
import { Prefetcher } from '../../cache/prefetcher.js';
import type { ReaderParts } from './link-reader.js';

/** The server's prefetcher, on the simulated link. */
export function prefetcherOn(
  { clock, cache, link }: Omit<ReaderParts, 'meter'>,
  bytesPerSecond: number | undefined,
): Prefetcher {
  return new Prefetcher({
    clock,
    cache,
    traffic: link,
    budget: { spentUntilMs: 0 },
    daily: new DailyBudget(),
    bytesPerSecond: cache.policy.wanted ? bytesPerSecond : 0,
    // So that a long idle stretch takes few steps.
    longestIdleMs: Infinity,
    wanted: (budgetBytes) => cache.wanted(budgetBytes),
    plan: ({ video, range }) =>
      planFetches(link.needOf(video, range, [], Infinity)).filter(({ joins }) => !joins),
    fetch({ video, range }, outlasts, done) {
      let isTold = false;
      const notify = (): void => {
        if (!transfer.isOver || isTold) return;
        isTold = true;
        const { start, arrived, end } = transfer;
        const isKept = video.held.bytesWithin(transfer) > 0;
        done({ bytes: arrived - start, isKept, isCut: arrived < end });
      };
      const transfer = link.request(video, range, { outlasts, notify });
    },
  });
}
