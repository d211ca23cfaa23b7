import type { ByteRange } from './byte-range.js';

export interface ReadonlyRangeSet extends Iterable<ByteRange> {
  readonly totalBytes: number;
  /** The first byte at or after this one that is not in the set. */
  firstGapFrom(byte: number): number;
  has(range: ByteRange): boolean;
  /** The parts of a range that are in the set, ascending. */
  within(range: ByteRange): ByteRange[];
  bytesWithin(range: ByteRange): number;
  /** The parts of a range that are not in the set, ascending. */
  gaps(range: ByteRange): ByteRange[];
}

/** Edges in a page before it splits. Short pages keep an edit cheap however many holes there are. */
const PAGE_EDGES = 256;

/** A set of bytes, kept as sorted ranges that never touch. */
export class RangeSet implements ReadonlyRangeSet {
  /** Each page is start, end, start, end… and is never empty. */
  readonly #pages: number[][] = [];
  #totalBytes = 0;

  constructor(ranges: Iterable<ByteRange> = []) {
    for (const range of ranges) this.add(range);
  }

  get totalBytes(): number {
    return this.#totalBytes;
  }

  /** Returns how many bytes were new. */
  add(range: ByteRange): number {
    return this.#set(range, true);
  }

  /** Returns how many bytes left. */
  remove(range: ByteRange): number {
    return 0 - this.#set(range, false);
  }

  firstGapFrom(byte: number): number {
    const pageNumber = this.#pageAt(byte);
    const page = this.#pages[pageNumber];
    if (!page) return byte;
    const slot = slotEndingAfter(page, byte);
    return slot < page.length && page[slot]! <= byte ? page[slot + 1]! : byte;
  }

  has({ start, end }: ByteRange): boolean {
    return this.firstGapFrom(start) >= end;
  }

  within(range: ByteRange): ByteRange[] {
    const parts: ByteRange[] = [];
    this.#visit(range, (start, end) => parts.push({ start, end }));
    return parts;
  }

  /** Policies ask this most of all, so it does without `#visit` and its callback. */
  bytesWithin({ start, end }: ByteRange): number {
    let bytes = 0;
    for (let number = this.#pageAt(start); start < end && number < this.#pages.length; number++) {
      const page = this.#pages[number]!;
      for (let slot = slotEndingAfter(page, start); slot < page.length; slot += 2) {
        if (page[slot]! >= end) return bytes;
        bytes += Math.min(end, page[slot + 1]!) - Math.max(start, page[slot]!);
      }
    }
    return bytes;
  }

  gaps(range: ByteRange): ByteRange[] {
    const gaps: ByteRange[] = [];
    let at = range.start;
    this.#visit(range, (start, end) => {
      if (start > at) gaps.push({ start: at, end: start });
      at = end;
    });
    if (at < range.end) gaps.push({ start: at, end: range.end });
    return gaps;
  }

  [Symbol.iterator](): Iterator<ByteRange> {
    return this.within({ start: 0, end: Infinity })[Symbol.iterator]();
  }

  #pageAt(byte: number): number {
    const pages = this.#pages;
    let low = 1;
    let high = pages.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (pages[middle]![0]! <= byte) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  #visit({ start, end }: ByteRange, each: (start: number, end: number) => void): void {
    if (end <= start) return;
    for (let number = this.#pageAt(start); number < this.#pages.length; number++) {
      const page = this.#pages[number]!;
      for (let slot = slotEndingAfter(page, start); slot < page.length; slot += 2) {
        if (page[slot]! >= end) return;
        each(Math.max(start, page[slot]!), Math.min(end, page[slot + 1]!));
      }
    }
  }

  /** Cuts out every range that meets this one, puts back what should stay, and returns the growth. */
  #set({ start, end }: ByteRange, isIn: boolean): number {
    if (end <= start) return 0;
    const pages = this.#pages;
    const last = pages.at(-1);
    // Bytes mostly arrive in order.
    if (isIn && last?.at(-1) === start) {
      last[last.length - 1] = end;
      this.#totalBytes += end - start;
      return end - start;
    }
    // Half a byte of reach makes an added range swallow the neighbours it only touches.
    const reach = isIn ? 0.5 : 0;
    const first = this.#pageAt(start);
    const home = (pages[first] ??= []);
    const homeSlot = slotEndingAfter(home, start - reach);
    let low = start;
    let high = end;
    let growth = 0;
    for (let number = first, from = homeSlot; number < pages.length; from = 0) {
      const page = pages[number]!;
      let to = from;
      for (; to < page.length && page[to]! < end + reach; to += 2) {
        low = Math.min(low, page[to]!);
        high = Math.max(high, page[to + 1]!);
        growth -= page[to + 1]! - page[to]!;
      }
      const isLast = to < page.length;
      if (to > from) page.splice(from, to - from);
      if (isLast) break;
      if (page.length === 0 && page !== home) pages.splice(number, 1);
      else number++;
    }
    if (isIn) home.splice(homeSlot, 0, low, high);
    else {
      if (high > end) home.splice(homeSlot, 0, end, high);
      if (low < start) home.splice(homeSlot, 0, low, start);
    }
    growth += isIn ? high - low : start - low + (high > end ? high - end : 0);
    if (home.length === 0) pages.splice(first, 1);
    else if (home.length > PAGE_EDGES) pages.splice(first + 1, 0, home.splice(PAGE_EDGES / 2));
    this.#totalBytes += growth;
    return growth;
  }
}

function slotEndingAfter(page: readonly number[], byte: number): number {
  let low = 0;
  let high = page.length >> 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (page[2 * middle + 1]! <= byte) low = middle + 1;
    else high = middle;
  }
  return 2 * low;
}
