import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import type { ReadonlyRangeSet } from '../frames/range-set.js';
import { giveBack, joinBorrowed } from '../storage/buffer-pool.js';
import type { Piece } from './fragments.js';

/** Another track's bytes are read along, up to this many, rather than ask the origin twice. */
const MAX_SKIPPED_BYTES = 512 * 1024;

/** One read of the file, and the pieces that it completes. */
interface Span {
  readonly start: number;
  end: number;
  readonly pieces: Piece[];
}

function spansOf(pieces: readonly Piece[], cached: ReadonlyRangeSet): [Span[], rest: Buffer[]] {
  const spans: Span[] = [];
  const waiting: Buffer[] = [];
  for (const piece of pieces) {
    if (Buffer.isBuffer(piece)) waiting.push(piece);
    if (Buffer.isBuffer(piece) || lengthOf(piece) === 0) continue;
    let span = spans.at(-1);
    const between = { start: span?.end ?? Infinity, end: piece.start };
    const isNear = lengthOf(between) >= 0 && lengthOf(between) <= MAX_SKIPPED_BYTES;
    // What lies before a cached sample must not send the read to the origin.
    if (!span || !isNear || (cached.has(piece) && cached.gaps(between).length > 0)) {
      spans.push((span = { start: piece.start, end: piece.end, pieces: [] }));
    }
    span.end = piece.end;
    span.pieces.push(...waiting.splice(0), piece);
  }
  return [spans, waiting];
}

/** The bytes of a list of pieces. None come until the file has given some, so a failure comes first. */
export async function* readPieces(
  pieces: readonly Piece[],
  cached: ReadonlyRangeSet,
  read: (range: ByteRange) => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const [spans, rest] = spansOf(pieces, cached);
  for (const span of spans) {
    let [at, next] = [span.start, 0];
    const held: Buffer[] = [];
    for await (const chunk of read({ start: span.start, end: span.end })) {
      const end = at + chunk.length;
      const ready: Buffer[] = [];
      for (let piece; (piece = span.pieces[next]); next++) {
        if (Buffer.isBuffer(piece)) ready.push(piece);
        else {
          const own = chunk.subarray(Math.max(0, piece.start - at), piece.end - at);
          // A copy, since the chunk's memory may be lent.
          if (piece.rewrite) held.push(Buffer.from(own));
          else ready.push(own);
          if (piece.end > end) break;
          if (piece.rewrite) ready.push(piece.rewrite(Buffer.concat(held.splice(0))));
        }
      }
      at = end;
      const joined = joinBorrowed(ready);
      giveBack(chunk);
      yield joined;
    }
  }
  yield* rest;
}
