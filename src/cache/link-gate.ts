import type { Link } from './link.js';
import type { Viewing } from './video.js';

/** The part of a link that prefetch takes unless it is given a budget. */
export const PREFETCH_SHARE = 0.25;
/** On a busy server some viewer is always waiting, though the link may be nearly empty. */
const STARVED_MS = 10_000;

/** `free`: no viewer waits on the link. `roomy`: some always do, and leave most of it empty. */
export type LinkState = 'free' | 'roomy' | 'taken';

/** What goes over the link to one origin. */
export interface LinkTraffic {
  readonly link: Link;
  /** All that has come so far. */
  readonly receivedBytes: number;
  /** Whether a viewer, other than the one given, is waiting for bytes. */
  isBusy(except?: Viewing): boolean;
  /** Calls back once, when no viewer is waiting any more. It replaces an earlier callback. */
  whenFree(callback: () => void): void;
}

/** Says whether a prefetch would be in a viewer's way. */
export class LinkGate {
  #sample: { atMs: number; bytes: number; isRoomy: boolean } | undefined;

  constructor(private readonly traffic: Omit<LinkTraffic, 'whenFree'>) {}

  /** The fetches of `beside` do not count as in the way. */
  stateAt(atMs: number, beside?: Viewing): LinkState {
    const { traffic } = this;
    const now = { atMs, bytes: traffic.receivedBytes, isRoomy: false };
    let sample = this.#sample;
    const fewBytes = (PREFETCH_SHARE * traffic.link.bytesPerSecond * STARVED_MS) / 1000;
    const isQuiet = sample !== undefined && now.bytes - sample.bytes < fewBytes;
    if (!sample || !traffic.isBusy()) sample = now;
    else if (atMs - sample.atMs >= STARVED_MS) {
      const isRecent = atMs - sample.atMs < 2 * STARVED_MS;
      sample = { ...now, isRoomy: isQuiet && isRecent && now.bytes > sample.bytes };
    }
    this.#sample = sample;
    if (sample.isRoomy && isQuiet) return 'roomy';
    return traffic.isBusy(beside) ? 'taken' : 'free';
  }
}
