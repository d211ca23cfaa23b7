import type { Logger } from 'pino';
import { messageOf } from '../common/errors.js';
import { isOutage, type OriginRead } from '../upstream/live-origin.js';

/** An origin that fails every other read is in one outage, and not in many. */
const QUIET_MS = 60_000;

/** Logs one warning when an origin begins to fail, and one line when it has been well for a while. */
export function logOutages(log: Logger): (read: OriginRead) => void {
  const outages = new Map<string, { lastMs: number; failedReads: number }>();
  return ({ origin, result, failure }) => {
    const outage = outages.get(origin);
    if (result !== 'cancelled' && isOutage(failure)) {
      if (!outage) log.warn({ origin, cause: messageOf(failure) }, 'An origin is failing');
      const failedReads = (outage?.failedReads ?? 0) + 1;
      outages.set(origin, { lastMs: performance.now(), failedReads });
    } else if (outage && result === 'ok' && performance.now() - outage.lastMs > QUIET_MS) {
      outages.delete(origin);
      log.info({ origin, failedReads: outage.failedReads }, 'An origin is well again');
    }
  };
}
