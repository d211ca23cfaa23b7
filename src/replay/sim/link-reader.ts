import type { Cache } from '../../cache/cache.js';
import { Cursor } from '../../cache/cursor.js';
import type { FetchNeed } from '../../cache/fetch-plan.js';
import { inFlightBytes } from '../../cache/link.js';
import { allowanceOf, type Allowance } from '../../cache/pace.js';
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
export class LinkReader extends Cursor<Transfer> implements Holder {
  /** The consumer has the bytes before this one. */
  at: number;
  #announced: number;
  readonly #pipeBytes: number;
  #firstSentMs: number | undefined;
  /** It holds for a whole step, in which a reader plans many times. */
  #allowance: Allowance = { endByte: 0, untilMs: 0 };
  readonly #resume = (): void => this.notify();

  constructor(
    private readonly parts: ReaderParts,
    readonly viewing: Viewing,
    private readonly range: ByteRange,
    private readonly consumer: Consumer,
    private readonly pace = 0,
  ) {
    super();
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
      const transfer = this.covering(at);
      const heldEnd = this.viewing.video.held.firstGapFrom(at);
      if (transfer && transfer.arrived > at) {
        this.at = Math.min(limit, transfer.arrived);
        meter.counts.missBytes += this.at - at;
        this.consumer.receive(this.at, (byte) => transfer.arrivalMs(byte));
        if (this.at === transfer.end) this.release((own) => own === transfer);
      } else if (!transfer && heldEnd > at) {
        const ahead = this.fills.filter(({ start }) => start > at);
        this.at = Math.min(limit, heldEnd, ...ahead.map(({ start }) => start));
        this.announce(this.at);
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
    this.release();
  }

  protected state(): FetchNeed<Transfer> {
    return this.parts.link.needOf(this.viewing.video, this.range, this.fills);
  }

  protected start(range: ByteRange): Transfer {
    return this.parts.link.request(this.viewing.video, range, this);
  }

  protected join(transfer: Transfer): void {
    this.parts.link.join(transfer, this);
  }

  protected leave(transfer: Transfer): void {
    this.parts.link.release(transfer, this);
  }

  protected override announce(end: number): void {
    if (end <= this.#announced) return;
    this.parts.cache.read(this.viewing, { start: this.#announced, end });
    this.#announced = end;
  }

  #plan(): void {
    const { clock } = this.parts;
    const { viewing, range: whole } = this;
    const fromMs = this.#firstSentMs ?? clock.nowMs;
    const playedMs = clock.nowMs - fromMs;
    if (playedMs >= this.#allowance.untilMs)
      this.#allowance = allowanceOf(viewing, whole, this.pace, playedMs);
    const { endByte, untilMs } = this.#allowance;
    if (endByte < whole.end) clock.at(fromMs + untilMs + 1, this.#resume);
    const wanted = { start: this.at, end: Math.min(whole.end, endByte) };
    // Hearing of the read, the policy may have evicted bytes that were to go next.
    if (this.plan(wanted)) this.#plan();
  }
}
