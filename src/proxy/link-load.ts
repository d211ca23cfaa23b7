import type { LinkTraffic } from '../cache/link-gate.js';
import type { Link } from '../cache/link.js';
import type { Viewing } from '../cache/video.js';
import type { FileFill } from './cached-file.js';
import type { Subscriber } from './fill.js';

/** The fills that are under way to one origin. */
export class LinkLoad implements LinkTraffic {
  receivedBytes = 0;
  /** Each with whoever started it. */
  readonly running = new Map<FileFill, Subscriber>();
  /** Viewers' first requests for new files, which become fills only once they are answered. */
  #openings = 0;
  #onFree: (() => void) | undefined;

  constructor(readonly link: Link) {}

  isBusy(except?: Viewing): boolean {
    if (this.#openings > 0) return true;
    for (const fill of this.running.keys()) {
      if (!fill.isBackground && !(except && fill.viewing === except)) return true;
    }
    return false;
  }

  whenFree(callback: () => void): void {
    this.#onFree = callback;
  }

  /** Ends the prefetches that must give way to a viewer's request. */
  makeWayFor(viewing: Viewing | undefined): void {
    for (const [fill, starter] of this.running) {
      if (!starter.isBackground || !fill.isBackground || starter.outlasts?.(viewing)) continue;
      fill.file.fills.delete(fill);
      fill.controller.abort();
    }
  }

  /** Keeps prefetch off the link while a viewer waits for this. */
  async openFor<Result>(open: () => Promise<Result>): Promise<Result> {
    this.makeWayFor(undefined);
    this.#openings++;
    try {
      return await open();
    } finally {
      this.#openings--;
      this.#tellIfFree();
    }
  }

  finish(fill: FileFill): void {
    this.running.delete(fill);
    this.#tellIfFree();
  }

  #tellIfFree(): void {
    const onFree = this.#onFree;
    if (!onFree || this.isBusy()) return;
    this.#onFree = undefined;
    onFree();
  }
}
