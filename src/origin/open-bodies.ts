import type { ByteRange } from '../frames/byte-range.js';
import type { Cursor } from './cursor.js';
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
  readonly #loans = new Map<Cursor, Loan>();
  /** The loans of those bodies, which are few among the hundreds of a busy server. */
  readonly #wholeFiles = new Set<Loan>();
  readonly #parked = new Map<Cursor, { lineage: object; timer: NodeJS.Timeout }>();

  /** Lends the parked body nearest before a range, after waiting for one that leads up to it. */
  async take(range: ByteRange, options: ReadOptions): Promise<Cursor | undefined> {
    const { lineage, signal } = options;
    if (!lineage) return undefined;
    const leadsUp = (loan: Loan): boolean => loan.lineage === lineage && loan.end <= range.start;
    for (let lent; (lent = [...this.#wholeFiles].find(leadsUp));) await lent.returned;
    signal?.throwIfAborted();
    const [nearest] = [...this.#parked]
      .filter(([cursor, parked]) => parked.lineage === lineage && cursor.position <= range.start)
      .map(([cursor]) => cursor)
      .sort((a, b) => b.position - a.position);
    if (!nearest) return undefined;
    this.#unpark(nearest);
    this.lend(nearest, range, options);
    return nearest;
  }

  /** Until it is given back, an abort cuts the body off. */
  lend(cursor: Cursor, range: ByteRange, { lineage, signal }: ReadOptions): void {
    const cutOff = (): void => {
      cursor.response.body.destroy();
      this.giveBack(cursor);
    };
    let resolve: () => void;
    const returned = new Promise<void>((done) => (resolve = done));
    const finish = (): void => {
      signal?.removeEventListener('abort', cutOff);
      resolve();
    };
    const loan = { lineage, end: range.end, returned, finish };
    this.#loans.set(cursor, loan);
    if (cursor.isWholeFile) this.#wholeFiles.add(loan);
    if (signal?.aborted) cutOff();
    else signal?.addEventListener('abort', cutOff);
  }

  giveBack(cursor: Cursor): void {
    const loan = this.#loans.get(cursor);
    if (!loan) return;
    this.#loans.delete(cursor);
    this.#wholeFiles.delete(loan);
    const { body } = cursor.response;
    const isCut = body.destroyed && cursor.position + (cursor.leftOver?.length ?? 0) < cursor.end;
    if (cursor.position >= cursor.end) void finishBody(cursor);
    else if (!cursor.isWholeFile || !loan.lineage || isCut) body.destroy();
    else {
      if (this.#parked.size >= MAX_PARKED) this.#close(this.#parked.keys().next().value!);
      const timer = setTimeout(() => this.#close(cursor), PARKED_MS).unref();
      this.#parked.set(cursor, { lineage: loan.lineage, timer });
    }
    loan.finish();
  }

  clear(): void {
    for (const cursor of this.#parked.keys()) this.#close(cursor);
  }

  #unpark(cursor: Cursor): void {
    clearTimeout(this.#parked.get(cursor)?.timer);
    this.#parked.delete(cursor);
  }

  #close(cursor: Cursor): void {
    this.#unpark(cursor);
    cursor.response.body.destroy();
  }
}

/** Seeing a body's end, rather than destroying it, keeps its connection for the next request. */
async function finishBody({ chunks, response }: Cursor): Promise<void> {
  await chunks?.next().catch(() => {});
  response.body.destroy();
}
