import type { Link } from '../cache/link.js';
import type { Viewing } from '../cache/video.js';
import { WARM_SHARE } from './fetch-sizes.js';
import type { Fetcher } from './fetcher.js';
import type { Metrics } from './metrics.js';

/** On a busy server some viewer is always waiting, though the link may be nearly empty. */
const STARVED_MS = 10_000;

/** `free`: no viewer waits on the link. `roomy`: some always do, and leave most of it empty. */
export type LinkState = 'free' | 'roomy' | 'taken';

/** Says whether a prefetch would be in a viewer's way. */
export class LinkGate {
  readonly #samples = new WeakMap<Link, { atMs: number; bytes: number; isRoomy: boolean }>();

  constructor(
    private readonly fetcher: Pick<Fetcher, 'isBusy'>,
    private readonly metrics: Pick<Metrics, 'counts'>,
    private readonly nowMs: () => number = Date.now,
  ) {}

  /** The fetches of `beside` do not count as in the way. */
  stateOf(link: Link, beside?: Viewing): LinkState {
    const now = { atMs: this.nowMs(), bytes: this.metrics.counts.originBytes, isRoomy: false };
    let sample = this.#samples.get(link);
    const fewBytes = (WARM_SHARE * link.bytesPerSecond * STARVED_MS) / 1000;
    const isQuiet = sample !== undefined && now.bytes - sample.bytes < fewBytes;
    if (!sample || !this.fetcher.isBusy(link)) sample = now;
    else if (now.atMs - sample.atMs >= STARVED_MS) {
      const isRecent = now.atMs - sample.atMs < 2 * STARVED_MS;
      sample = { ...now, isRoomy: isQuiet && isRecent && now.bytes > sample.bytes };
    }
    this.#samples.set(link, sample);
    if (sample.isRoomy && isQuiet) return 'roomy';
    return this.fetcher.isBusy(link, beside) ? 'taken' : 'free';
  }
}
