import type { Cache } from '../../cache/cache.js';
import { planFetches } from '../../cache/fetch-plan.js';
import { inFlightBytes } from '../../cache/link.js';
import { allowanceOf } from '../../cache/pace.js';
import type { Viewing } from '../../cache/video.js';
import type { ByteRange } from '../../frames/byte-range.js';
import type { Clock } from './clock.js';
import type { Meter } from './meter.js';
import type { Holder, SharedLink, Transfer } from './shared-link.js';

export interface ReaderParts {
  readonly clock: Clock;
  readonly cache: Cache;
  readonly link: SharedLink;
  readonly meter: Meter;
}

/** The player's side of a read. */
export interface Consumer {
  /** Bytes whose arrival it wants to hear of at once, ascending. */
  readonly milestones: readonly number[];
  receive(end: number, arrivalMs: (byte: number) => number): void;
  /** More may be there to take. */
  wake(): void;
}

/** One range request, as the server's reader handles it: gaps ahead are fetched within a window. */
export class LinkReader implements Holder {
  /** The consumer has the bytes before this one. */
  at: number;
  #announced: number;
  #transfers: Transfer[] = [];
  readonly #pipeBytes: number;
  #firstSentMs: number | undefined;
  readonly #resume = (): void => this.notify();

  constructor(
    private readonly parts: ReaderParts,
    readonly viewing: Viewing,
    private readonly range: ByteRange,
    private readonly consumer: Consumer,
    private readonly pace = 0,
  ) {
    this.at = this.#announced = range.start;
    this.#pipeBytes = Math.floor(inFlightBytes(parts.link.link));
  }

  awaitedByte({ arrived, end }: Transfer): number {
    const milestone = this.consumer.milestones.find((byte) => byte > arrived) ?? end;
    const askAgainByte = end - this.#pipeBytes;
    return askAgainByte > arrived ? Math.min(milestone, askAgainByte) : milestone;
  }

  notify(): void {
    this.consumer.wake();
  }

  /** Hands over what is there, up to a limit. Returns false if it has to wait for the origin. */
  take(limitByte: number): boolean {
    const { clock, meter } = this.parts;
    const limit = Math.min(limitByte, this.range.end);
    for (this.#plan(); this.at < limit; this.#plan()) {
      const { at } = this;
      const transfer = this.#covering(at);
      const heldEnd = this.viewing.video.held.firstGapFrom(at);
      if (transfer && transfer.arrived > at) {
        this.at = Math.min(limit, transfer.arrived);
        meter.counts.missBytes += this.at - at;
        this.consumer.receive(this.at, (byte) => transfer.arrivalMs(byte));
        if (this.at === transfer.end) this.#release(transfer);
      } else if (!transfer && heldEnd > at) {
        const ahead = this.#transfers.filter(({ start }) => start > at);
        this.at = Math.min(limit, heldEnd, ...ahead.map(({ start }) => start));
        this.#announce(this.at);
        meter.counts.hitBytes += this.at - at;
        this.consumer.receive(this.at, () => clock.nowMs);
      } else return false;
      this.#firstSentMs ??= clock.nowMs;
    }
    return true;
  }

  /** Hangs up. */
  close(): void {
    this.parts.clock.cancel(this.#resume);
    for (const transfer of this.#transfers) this.#release(transfer);
  }

  #covering(byte: number): Transfer | undefined {
    return this.#transfers.find(({ start, end }) => start <= byte && byte < end);
  }

  #plan(): void {
    const { clock, link } = this.parts;
    const { viewing, range: whole } = this;
    const { video } = viewing;
    const fromMs = this.#firstSentMs ?? clock.nowMs;
    const { endByte, untilMs } = allowanceOf(viewing, whole, this.pace, clock.nowMs - fromMs);
    if (endByte < whole.end) clock.at(fromMs + untilMs + 1, this.#resume);
    const wanted = { start: this.at, end: Math.min(whole.end, endByte) };
    const plan = planFetches(link.needOf(video, wanted, this.#transfers));
    // First, or a new request would cut short a prefetch that is about to be joined.
    for (const { joins } of plan) if (joins) link.join(joins, this);
    for (const next of plan) {
      this.#announce(Math.min(next.end, wanted.end));
      this.#transfers.push(next.joins ?? link.request(video, next, this));
    }
    // Hearing of the read, the policy may have evicted bytes that were to go next.
    if (plan.length > 0) this.#plan();
  }

  #announce(end: number): void {
    if (end <= this.#announced) return;
    this.parts.cache.read(this.viewing, { start: this.#announced, end });
    this.#announced = end;
  }

  #release(transfer: Transfer): void {
    this.#transfers = this.#transfers.filter((own) => own !== transfer);
    this.parts.link.release(transfer, this);
  }
}
