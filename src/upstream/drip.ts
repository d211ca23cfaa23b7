// A connection can stay open and all but stop, which no timeout notices. A new one is usually well.
import { SeekcacheError } from '../common/errors.js';
import type { OpenBody } from './open-body.js';
import type { LinkMeter } from './link-meter.js';

const STEP_MS = 250;
const LEAST_WINDOW_MS = 2000;
/** A body drips when it gets less than this part of its share of the link… */
const SLOW_SHARE = 1 / 30;
/** …and less than this, since an origin's disk may well be that much slower than a near link. */
const MOST_DRIP_BYTES_PER_SECOND = 32_000;

/** Cuts the dripping bodies of one read. Each cut doubles its patience, in case all are that slow. */
export class DripWatch {
  #cuts = 0;

  constructor(
    private readonly meter: LinkMeter,
    private readonly onCut: ((error: SeekcacheError) => void) | undefined,
  ) {}

  /** Watches a body while it is being read. Returns what stops that. */
  watch(open: OpenBody): () => void {
    // As they were before this body could spoil them.
    const { bytesPerSecond, roundTripMs } = this.meter;
    // An origin that ignores Range would have to send all that has come so far again.
    const againMs = open.isWholeFile ? (1000 * open.position) / bytesPerSecond : 0;
    const windowMs = Math.max(LEAST_WINDOW_MS, 4 * roundTripMs, againMs) * 2 ** this.#cuts;
    let [waitedMs, position] = [0, open.position];
    // Counted in steps, so that a pause of this process is not held against it.
    const timer = setInterval(() => {
      if ((waitedMs += STEP_MS) < windowMs) return;
      const bytes = open.position - position;
      // Silence gets longer, and after one cut it is left to the origin's timeout.
      if (bytes === 0 && (this.#cuts > 0 || waitedMs < 2 * windowMs)) return;
      const share = (SLOW_SHARE * bytesPerSecond) / Math.max(1, this.meter.transfers);
      const isDripping = (1000 * bytes) / waitedMs < Math.min(share, MOST_DRIP_BYTES_PER_SECOND);
      [waitedMs, position] = [0, open.position];
      if (isDripping) this.#cut(open);
    }, STEP_MS).unref();
    return () => clearInterval(timer);
  }

  #cut({ response }: OpenBody): void {
    const message = `A connection to ${response.url.host} is far slower than the link, and is replaced.`;
    const error = new SeekcacheError('origin-failed', message);
    this.#cuts++;
    this.onCut?.(error);
    response.body.destroy(error);
  }
}
