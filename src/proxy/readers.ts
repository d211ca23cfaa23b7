import { crc32 } from 'node:zlib';
import { SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { changedError, type OriginAnswer } from '../upstream/origin.js';
import type { CachedFile } from './cached-file.js';
import { Fill } from './fill.js';
import { CANCELLED } from './fills.js';
import { Reader, type ReaderParts, type ReadOptions } from './reader.js';

/** Gives the exact bytes of ranges, which must lie inside their file. */
export class Readers {
  constructor(private readonly parts: ReaderParts) {}

  read(file: CachedFile, range: ByteRange, options: ReadOptions = {}): Reader {
    return new Reader(this.parts, file, range, options);
  }

  /** For all that one response holds of a file. It never mixes two versions. */
  readUnmixed(file: CachedFile, range: ByteRange, options: ReadOptions = {}): Reader {
    return new (file.isOneVersion ? Reader : OneAnswerReader)(this.parts, file, range, options);
  }
}

/**
 * Without validators nothing shows that two answers of the origin are of one version. So the cache
 * gives only what came in one answer. If that is not the whole range, the origin is asked for all of
 * it at once, and its answer must begin with the very bytes that have gone out meanwhile.
 */
class OneAnswerReader extends Reader {
  readonly #source = this.file.answerAt(this.range.start)?.id;
  readonly #asking = new AbortController();
  #answer: Promise<OriginAnswer> | undefined;
  #checksum = 0;
  #id: number | undefined;

  override return(): ReturnType<Reader['return']> {
    const done = super.return();
    this.#asking.abort(CANCELLED);
    return done;
  }

  override shed(): void {}

  protected override async advance(): Promise<Buffer | undefined> {
    const { file, range, at } = this;
    const own = this.covering(at);
    if (own && (!own.isOver || this.#id === undefined)) return this.waitFor(own);
    if (own) throw own.failure;
    const cachedEnd = this.#id === undefined ? this.#cachedEnd() : at;
    if (cachedEnd < range.end && !this.#answer) {
      // The request that found a short file has all of it.
      const whole = [...file.fills].find(({ start, end }) => start <= at && range.end <= end);
      if (whole && at === range.start) {
        this.join(whole, at);
        return void this.fills.push(whole);
      }
      if (this.options.onlyIfCached)
        throw new SeekcacheError('not-cached', `That part of ${file.name} is not cached.`);
      if (this.#checksum === 0 && at > range.start) throw changedError(file.name);
      const options = { via: this.via, signal: this.#asking.signal };
      this.#answer = this.source.ask(file, range, this, options);
      this.#answer.catch(() => {});
    }
    if (cachedEnd <= at) return this.#readOn();
    const chunk = await this.fromDisk(cachedEnd);
    // Another answer may have taken their place during the read.
    if (!chunk || this.#cachedEnd() < at + chunk.length) return undefined;
    this.#checksum = crc32(chunk, this.#checksum);
    return chunk;
  }

  #cachedEnd(): number {
    const { file, at } = this;
    const run = file.answerAt(at);
    if (!run || run.id !== this.#source) return at;
    return Math.min(run.end, this.range.end, file.readable.firstGapFrom(at));
  }

  async #readOn(): Promise<undefined> {
    const { file, range, at } = this;
    const isFirst = this.#id === undefined;
    const start = isFirst ? range.start : at;
    let checksum = 0;
    // What has gone out is fetched again, so that the cache then has it as part of this answer.
    for (let from = start; from <= at;) {
      const end = from < at ? at : range.end;
      const fill = new Fill(
        file,
        { start: from, end: Math.min(end, from + STEP_BYTES) },
        this.#asking,
      );
      fill.answer = this.#id ??= fill.answer;
      if (from === at && isFirst && checksum !== this.#checksum) throw changedError(file.name);
      this.announce(fill.end);
      this.source.run(fill, this.#answer!, this);
      this.fills.push(fill);
      if (from === at) break;
      while (!fill.isOver) await this.news();
      if (fill.failure) throw fill.failure;
      for (const { data } of fill.pieces) checksum = crc32(data, checksum);
      this.release();
      from = fill.end;
    }
    return undefined;
  }
}

const STEP_BYTES = 256 * 1024;
