import type { ByteRange } from '../frames/byte-range.js';
import type { OpenBody } from './open-body.js';
import type { ReadOptions } from './origin.js';

const PARKED_MS = 10_000;
const MAX_PARKED = 16;

interface Loan {
  readonly lineage: object | undefined;
  readonly end: number;
  readonly returned: Promise<void>;
  finish(): void;
}

/**
 * Looks after bodies between their headers and their end. A server that ignores Range sends the
 * file from its start every time, so such a body is kept for the read that follows on from it.
 */
export class OpenBodies {
  readonly #loans = new Map<OpenBody, Loan>();
  /** The loans of those bodies, which are few among the hundreds of a busy server. */
  readonly #wholeFiles = new Set<Loan>();
  readonly #parked = new Map<OpenBody, { lineage: object; timer: NodeJS.Timeout }>();

  /** Lends the parked body nearest before a range, after waiting for one that leads up to it. */
  async take(range: ByteRange, options: ReadOptions): Promise<OpenBody | undefined> {
    const { lineage, signal } = options;
    if (!lineage) return undefined;
    const leadsUp = (loan: Loan): boolean => loan.lineage === lineage && loan.end <= range.start;
    for (let lent; (lent = [...this.#wholeFiles].find(leadsUp));) await lent.returned;
    signal?.throwIfAborted();
    const [nearest] = [...this.#parked]
      .filter(([open, parked]) => parked.lineage === lineage && open.position <= range.start)
      .map(([open]) => open)
      .sort((a, b) => b.position - a.position);
    if (!nearest) return undefined;
    this.#unpark(nearest);
    this.lend(nearest, range, options);
    return nearest;
  }

  /** Until it is given back, an abort cuts the body off. */
  lend(open: OpenBody, range: ByteRange, { lineage, signal }: ReadOptions): void {
    const cutOff = (): void => {
      open.response.body.destroy();
      this.giveBack(open);
    };
    let resolve: () => void;
    const returned = new Promise<void>((done) => (resolve = done));
    const finish = (): void => {
      signal?.removeEventListener('abort', cutOff);
      resolve();
    };
    const loan = { lineage, end: range.end, returned, finish };
    this.#loans.set(open, loan);
    if (open.isWholeFile) this.#wholeFiles.add(loan);
    if (signal?.aborted) cutOff();
    else signal?.addEventListener('abort', cutOff);
  }

  giveBack(open: OpenBody): void {
    const loan = this.#loans.get(open);
    if (!loan) return;
    this.#loans.delete(open);
    this.#wholeFiles.delete(loan);
    const { body } = open.response;
    const isCut = body.destroyed && open.position + (open.leftOver?.length ?? 0) < open.end;
    // Its end is all that is left, and taking that keeps the connection.
    if (open.position >= open.end) body.once('data', () => body.destroy()).resume();
    else if (!open.isWholeFile || !loan.lineage || isCut) body.destroy();
    else {
      if (this.#parked.size >= MAX_PARKED) this.#close(this.#parked.keys().next().value!);
      const timer = setTimeout(() => this.#close(open), PARKED_MS).unref();
      this.#parked.set(open, { lineage: loan.lineage, timer });
    }
    loan.finish();
  }

  clear(): void {
    for (const open of this.#parked.keys()) this.#close(open);
  }

  #unpark(open: OpenBody): void {
    clearTimeout(this.#parked.get(open)?.timer);
    this.#parked.delete(open);
  }

  #close(open: OpenBody): void {
    this.#unpark(open);
    open.response.body.destroy();
  }
}
