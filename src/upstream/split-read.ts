// One read over several connections. Its caller gets the bytes in order, and all of one version.
import { hasCode } from '../common/errors.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import type { Connections } from './connections.js';
import type { Link } from '../cache/link.js';
import type { OriginAnswer } from './origin.js';
import { Body, changedError, isSameVersion } from './reading.js';
import type { FileInfo, ReadOptions, Sink } from './reading.js';
import { hasStrongValidator } from './sample.js';

export interface SplitParts {
  readonly path: string;
  readonly connections: Connections;
  readonly link: Link;
  /** One request, which resumes by itself if its connection drops. */
  read(range: ByteRange, options: ReadOptions): Promise<OriginAnswer>;
}

/** A stretch of the range. It has a request of its own, or is still to be asked for. */
interface Piece {
  /** The next byte to arrive. */
  at: number;
  end: number;
  /** What has arrived before its turn. */
  readonly chunks: Buffer[];
  request?: { readonly stop: AbortController; readonly body: Promise<Body> } | undefined;
  isRunning?: boolean;
}

/** How far ahead of the caller pieces are fetched, and so held in memory. */
const MAX_AHEAD_BYTES = 16 * 1024 * 1024;
const TRIAL_MS = 700;
const CUT = new Error('Another connection has the rest.');

export async function readSplit(
  parts: SplitParts,
  range: ByteRange,
  options: ReadOptions,
): Promise<OriginAnswer> {
  const { connections, link } = parts;
  const isShort = lengthOf(range) < 2 * connections.bytesIn(link.roundTripMs);
  if (connections.most === 1 || isShort || options.sample) return parts.read(range, options);
  return new SplitRead(parts, range, options).open();
}

class SplitRead {
  /** In order. The first is the one whose bytes the caller gets next. */
  readonly #pieces: Piece[];
  #info: FileInfo | undefined;
  #maySplit: boolean;
  #pipe: { sink: Sink; end: number; settle(error?: unknown): void } | undefined;
  #given: number;
  #cuts = 0;
  readonly #isSeek: boolean;

  constructor(
    private readonly parts: SplitParts,
    private readonly range: ByteRange,
    private readonly options: ReadOptions,
  ) {
    this.#pieces = [{ at: (this.#given = range.start), end: range.end, chunks: [] }];
    this.#isSeek = parts.connections.isSeek(parts.path, range);
    this.#maySplit = !!options.known && hasStrongValidator(options.known, Date.now());
  }

  async open(): Promise<OriginAnswer> {
    const { parts, range, options } = this;
    const [first] = this.#pieces as [Piece];
    options.signal?.throwIfAborted();
    options.signal?.addEventListener('abort', this.#abort);
    if (parts.connections.isLimited && this.#hasRoom) this.#cut(first, this.#pieceBytes);
    const stop = new AbortController();
    const answering = parts.read({ ...range, end: first.end }, { ...options, signal: stop.signal });
    first.request = { stop, body: answering.then(({ body }) => body) };
    first.request.body.catch(() => this.#close());
    if (this.#pieces.length > 1) this.#widen(Math.min(range.end, options.known!.sizeBytes));
    const answer = await answering;
    const { info, isRangeIgnored } = answer;
    const isKnown = options.known && isSameVersion(info, options.known);
    if (this.#pieces.length > 1 && !isKnown) {
      // The other pieces are of a version that is gone.
      this.#close();
      return parts.read(range, options);
    }
    this.#info = info;
    this.#maySplit = hasStrongValidator(info, Date.now()) && !isRangeIgnored;
    const body = Body.within(range, info, (sink, end) => this.#give(sink, end));
    for (const piece of this.#pieces) piece.end = Math.min(piece.end, body.range.end);
    if (body.isOver) this.#close();
    return { ...answer, body };
  }

  get #width(): number {
    return this.#maySplit
      ? this.parts.connections.widthFor(this.#isSeek, this.options.playBytesPerSecond)
      : 1;
  }

  get #hasRoom(): boolean {
    return this.#width > 1 && this.parts.connections.waiting.size < this.#width;
  }

  get #pieceBytes(): number {
    const { connections, link } = this.parts;
    // A trial must last long enough to be measured.
    if (!connections.isLimited) return connections.bytesIn(link.roundTripMs + TRIAL_MS);
    // Equal pieces would end together, and a player would run dry between one round and the next.
    const stagger = this.#isSeek ? Math.min(1, this.#cuts / connections.most) : 0.5;
    return Math.ceil((1 + stagger) * connections.bytesIn(link.roundTripMs));
  }

  #give(sink: Sink, end: number): Promise<void> {
    const { connections } = this.parts;
    const widen = (): void => this.#widen(end);
    return new Promise<void>((resolve, reject) => {
      this.options.signal?.throwIfAborted();
      const settle = (error?: unknown): void => {
        this.#pipe = undefined;
        connections.waiting.delete(widen);
        if (error || this.#given >= Math.min(this.range.end, this.#info!.sizeBytes)) this.#close();
        return error ? reject(error) : resolve();
      };
      this.#pipe = { sink, end, settle };
      connections.waiting.add(widen);
      this.#advance();
    });
  }

  /** Hands on what has arrived in order, and makes sure that the next bytes are on their way. */
  #advance(): void {
    for (let pipe; (pipe = this.#pipe);) {
      if (this.#given >= pipe.end) return pipe.settle();
      const head = this.#pieces[0]!;
      const chunk = head.chunks.shift();
      if (chunk) {
        const part = chunk.subarray(0, pipe.end - this.#given);
        if (part.length < chunk.length) head.chunks.unshift(chunk.subarray(part.length));
        this.#given += part.length;
        try {
          pipe.sink(part.length < chunk.length ? part : chunk);
        } catch (error) {
          return pipe.settle(error);
        }
      } else if (head.at >= head.end) this.#pieces.shift();
      else {
        if (!head.request && this.#hasRoom) this.#cut(head, this.#pieceBytes);
        if (!head.isRunning) void this.#run(head, pipe.end);
        return;
      }
    }
  }

  /** Starts further pieces, while the origin has connections to spare. */
  #widen(limit: number): void {
    const { connections } = this.parts;
    const end = Math.min(limit, this.#given + MAX_AHEAD_BYTES);
    for (let at = 0; at < this.#pieces.length; at++) {
      const piece = this.#pieces[at]!;
      // Until its answer has come, the first piece is not counted as running.
      const opening = this.#info ? 0 : 1;
      if (piece.at >= end || connections.open + opening >= this.#width || !this.#hasRoom) return;
      if (piece.at >= piece.end || (piece.request && !piece.isRunning)) continue;
      this.#cut(piece, this.#pieceBytes);
      if (!piece.request) void this.#run(piece, Infinity);
    }
  }

  /** Leaves a piece this much, unless the rest would not be worth a request. */
  #cut(piece: Piece, bytes: number): void {
    // Cutting a running request costs its connection.
    if (piece.end - piece.at < (piece.request ? 2 : 1.5) * bytes) return;
    const rest = { at: piece.at + bytes, end: piece.end, chunks: [] };
    piece.end = rest.at;
    this.#cuts++;
    this.#pieces.splice(this.#pieces.indexOf(piece) + 1, 0, rest);
  }

  async #run(piece: Piece, limit: number): Promise<void> {
    const { connections } = this.parts;
    const wasAhead = piece !== this.#pieces[0];
    const { stop, body: coming } = (piece.request ??= this.#ask(piece));
    const flow = connections.flow();
    piece.isRunning = true;
    connections.open++;
    try {
      const body = await coming;
      await body.pipe((chunk) => {
        const part = chunk.subarray(0, piece.end - piece.at);
        if (part.length < chunk.length) this.options.onSkipped?.(chunk.length - part.length);
        if (part.length > 0) piece.chunks.push(part.length < chunk.length ? part : chunk);
        piece.at += part.length;
        if (piece.at >= piece.end && !body.isOver) stop.abort(CUT);
        if (piece === this.#pieces[0]) this.#advance();
        flow.onChunk(chunk.length);
      }, limit);
      if (body.isOver && piece.at < piece.end) throw changedError(this.parts.path);
    } catch (error) {
      if (piece.at < piece.end) this.#fail(piece, error, wasAhead && !stop.signal.aborted);
    } finally {
      flow.end();
      piece.isRunning = false;
      connections.open--;
    }
    this.#advance();
    connections.offer();
  }

  /** An added connection's failure is not the read's: its bytes are asked for again in their turn. */
  #fail(piece: Piece, error: unknown, mayRetry: boolean): void {
    piece.request?.stop.abort(CUT);
    piece.request = undefined;
    if (!mayRetry) return this.#pipe?.settle(error);
    this.#maySplit = false;
    if (!hasCode(error, 'origin-changed')) this.parts.connections.backOff();
  }

  #ask({ at: start, end }: Piece): NonNullable<Piece['request']> {
    const known = this.#info ?? this.options.known!;
    const stop = new AbortController();
    const options = { ...this.options, known, signal: stop.signal };
    const body = this.parts.read({ start, end }, options).then((answer) => {
      if (isSameVersion(answer.info, known)) return answer.body;
      throw changedError(this.parts.path);
    });
    return { stop, body };
  }

  readonly #abort = (): void => {
    const { reason } = this.options.signal!;
    this.#close(reason);
    this.#pipe?.settle(reason);
  };

  #close(reason: unknown = CUT): void {
    this.options.signal?.removeEventListener('abort', this.#abort);
    for (const { at, end, request, chunks } of this.#pieces) {
      if (at < end) request?.stop.abort(reason);
      for (const chunk of chunks.splice(0)) this.options.onSkipped?.(chunk.length);
    }
  }
}
