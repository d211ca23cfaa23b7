import type { Link } from '../cache/link.js';
import { within } from '../common/within.js';
import { hasCode } from '../common/errors.js';

/** An origin that is silent for this long, beyond a few round trips, is taken to be down. */
const PATIENCE_MS = 2000;
/** While it is down, a viewer waits only this long to see whether it is back. */
const RECHECK_PATIENCE_MS = 100;

/** Knows which origins are down, so that only the first request of an outage waits to find out. */
export class OutageWatch {
  readonly #down = new WeakSet<Link>();

  /** `probe` reads something that only the origin has. It may end after the answer is given. */
  async isDown(link: Link, probe: Promise<unknown>): Promise<boolean> {
    const patienceMs = this.#down.has(link)
      ? RECHECK_PATIENCE_MS
      : PATIENCE_MS + 3 * link.roundTripMs;
    const hasFailed = probe.then(
      () => {
        this.#down.delete(link);
        return false;
      },
      (error: unknown) => {
        if (hasCode(error, 'origin-failed', 'origin-timeout', 'unavailable')) return true;
        throw error;
      },
    );
    const isDown = await within(patienceMs, hasFailed, true);
    if (isDown) this.#down.add(link);
    return isDown;
  }
}
