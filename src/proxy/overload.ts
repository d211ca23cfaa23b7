// The one rule for overload. Pressure is how near the scarcest of three things is to running out: time
// on the event loop, memory for bytes on their way to viewers, and memory for bytes on their way to disk.
import { loopBusyShare, loopLagMs } from '../common/lag.js';
import { HttpError } from '../common/errors.js';

const MIB = 1024 * 1024;

/** What gives way, in this order, and the pressure at which it does. Those who are playing never do. */
const STEPS = { background: 0.4, ahead: 0.45, firstTime: 0.5, newViewings: 1 };
/** A pressure of 1. */
const FULL = { lagMs: 20, heldBytes: 192 * MIB, crowd: 128 };

export const COUNTED_MS = 5000;

export type Step = keyof typeof STEPS;

export class Overloaded extends HttpError {
  constructor() {
    // Spread out, or all who were refused would come back together.
    const headers = { 'Retry-After': String(2 + Math.floor(4 * Math.random())) };
    super('unavailable', 'The cache has all the viewers that it can carry.', 503, headers);
  }
}

export class Overload {
  /** In fills, and in sockets that are full. */
  heldBytes = 0;
  /** Reads under way. */
  readers = 0;
  /** The viewings of about the last few seconds, as of a time. */
  #recent = { viewings: 0, atMs: 0 };

  constructor(private readonly store: { readonly backlog: number }) {}

  /** Call it for each viewing that goes on, once in `COUNTED_MS`. */
  countViewing(): void {
    this.#recent = { viewings: this.#recentViewings() + 1, atMs: performance.now() };
  }

  sheds(step: Step): boolean {
    // A few clients can keep the loop busy by reading fast, and shedding would not cure that.
    const crowd = (this.readers + this.#recentViewings()) / FULL.crowd;
    // A busy loop or a slow disk is no reason to turn a viewer away. A late loop is.
    const work = Math.max(Math.min(crowd, loopBusyShare()), this.store.backlog / 2);
    const lag = Math.min(crowd, loopLagMs() / FULL.lagMs);
    return (
      Math.max(Math.min(work, STEPS.firstTime), lag, this.heldBytes / FULL.heldBytes) >= STEPS[step]
    );
  }

  get isShortOfMemory(): boolean {
    return this.heldBytes >= STEPS.ahead * FULL.heldBytes;
  }

  /** How much one reader may hold at a time. It shrinks as readers come and memory fills. */
  get shareBytes(): number {
    const freeBytes = FULL.heldBytes - this.heldBytes;
    const leastBytes = Math.max(MIB / 4, Math.min(MIB, freeBytes / 64));
    return Math.floor(Math.max(leastBytes, freeBytes / Math.max(16, this.readers)));
  }

  #recentViewings(): number {
    return this.#recent.viewings * Math.exp((this.#recent.atMs - performance.now()) / COUNTED_MS);
  }
}
