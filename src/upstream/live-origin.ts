import { hasCode, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { LinkMeter } from './link-meter.js';
import type { Mount } from './listing/source.js';
import {
  Body,
  type Origin,
  type OriginAnswer,
  type Pipe,
  type ReadOptions,
  type Site,
} from './origin.js';

/** How one read ended. */
export interface OriginRead {
  readonly origin: string;
  /** `ok`, `cancelled`, `dripping`, or the code of the failure. */
  readonly result: string;
  readonly failure?: unknown;
  /** Until the answer began or the origin failed. */
  readonly answerMs: number | undefined;
  readonly receivedBytes: number;
}

/** Origins, and which of them has a file. */
export interface OriginSet {
  readonly origin: Origin;
  nameOf(path: string): string;
}

/** A replaced origin is closed once its reads have had this long to end. */
const RETIRE_MS = 5 * 60_000;

/** The origins that the settings name now. A reload replaces them, and reads under way go on. */
export class LiveOrigin implements Origin {
  onAsk: (path: string) => void = () => {};
  onRead: (read: OriginRead) => void = () => {};
  readonly #retired = new Map<Origin, NodeJS.Timeout>();

  constructor(private current: OriginSet) {}

  replace(next: OriginSet): void {
    const { origin } = this.current;
    const close = (): void => void (this.#retired.delete(origin) && origin.close().catch(() => {}));
    this.#retired.set(origin, setTimeout(close, RETIRE_MS).unref());
    this.current = next;
  }

  mounts(): readonly Mount[] {
    return this.current.origin.mounts?.() ?? [];
  }

  link(path: string): LinkMeter {
    return this.current.origin.link(path);
  }

  locate(path: string): string {
    return this.current.origin.locate(path);
  }

  isLocal(path: string): boolean {
    return this.current.origin.isLocal(path);
  }

  isPrivileged(path: string): boolean {
    return this.current.origin.isPrivileged(path);
  }

  siteOf(path: string): Site | undefined {
    return this.current.origin.siteOf?.(path);
  }

  async read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const origin = this.current.nameOf(path);
    const startedMs = performance.now();
    if (range.end > 0) this.onAsk(path);
    const report = (
      answerMs: number | undefined,
      receivedBytes: number,
      failure: unknown,
    ): void => {
      const code = failure instanceof SeekcacheError ? failure.code : 'internal';
      const result = !failure ? 'ok' : options.signal?.aborted ? 'cancelled' : code;
      this.onRead({ origin, result, failure, answerMs, receivedBytes });
    };
    const onDrip = (failure: Error): void =>
      this.onRead({ origin, result: 'dripping', failure, answerMs: undefined, receivedBytes: 0 });
    const answer = await this.current.origin
      .read(path, range, { ...options, onDrip })
      .catch((error: unknown) => {
        report(options.signal?.aborted ? undefined : performance.now() - startedMs, 0, error);
        throw error;
      });
    const answerMs = performance.now() - startedMs;
    const { body } = answer;
    let isReported = false;
    const finish = (failure?: unknown): void => {
      options.signal?.removeEventListener('abort', finish);
      if (!isReported) report(answerMs, body.at - body.range.start, failure);
      isReported = true;
    };
    if (body.isOver) finish();
    else options.signal?.addEventListener('abort', finish);
    const pipe: Pipe = (sink, end) =>
      body.pipe(sink, end).then(
        () => void (body.isOver && finish()),
        (error: unknown) => (finish(error), Promise.reject(error)),
      );
    return { ...answer, body: new Body(body.range, pipe) };
  }

  async close(): Promise<void> {
    for (const timer of this.#retired.values()) clearTimeout(timer);
    await Promise.all([this.current.origin, ...this.#retired.keys()].map((all) => all.close()));
  }
}

/** Such a failure is logged once for its origin, and not by each who meets it. */
export function isOutage(error: unknown): boolean {
  return hasCode(error, 'origin-failed', 'origin-timeout');
}
