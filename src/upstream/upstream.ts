import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { hasCode } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { LoopMark } from './cdn-loop.js';
import { isUnreachable } from './http-client.js';
import type { LinkMeter } from './link-meter.js';
import type { Mount } from './listing/source.js';
import { isOutage } from './live-origin.js';
import {
  Body,
  changedError,
  hasValidator,
  isSameVersion,
  type FileInfo,
  type Origin,
  type OriginAnswer,
  type Pipe,
  type ReadOptions,
  type Site,
} from './origin.js';
import type { Peer } from './peer.js';
import { isOneVersion } from './sample.js';

export interface UpstreamParts {
  readonly origin: Origin;
  readonly mark: LoopMark;
  readonly parent: Peer | undefined;
  readonly siblings: readonly Peer[];
  /** How long a read waits for its siblings' answers. */
  readonly patienceMs: number;
  /** False while the peer may still hold a copy that was purged here. */
  mayCopy(peer: string, path: string): boolean;
}

/** Asks a sibling for as much of a range's start as it has cached. */
export const SIBLING_HEADERS = { 'cache-control': 'only-if-cached', prefer: 'cached-start' };

/** The start of a range, or all of it, from one place. Its body may fail part way. */
interface Leg extends OriginAnswer {
  readonly source: 'sibling' | 'parent' | 'origin';
  drop?(): void;
}

/** Where a miss goes: to the siblings, then the parent, then the origin. */
export class Upstream implements Origin {
  /** What the parent or origin said last. A sibling that has another version is out of date. */
  readonly #latest = new LRUCache<string, FileInfo | 'gone'>(atMost(20_000));

  constructor(private readonly parts: UpstreamParts) {}

  mounts(): readonly Mount[] {
    return this.parts.origin.mounts?.() ?? [];
  }

  link(path: string): LinkMeter {
    return (this.parts.parent?.media ?? this.parts.origin).link(path);
  }

  locate(path: string): string {
    return this.parts.origin.locate(path);
  }

  isLocal(path: string): boolean {
    return !this.parts.parent && this.parts.origin.isLocal(path);
  }

  isPrivileged(path: string): boolean {
    return this.parts.origin.isPrivileged(path);
  }

  siteOf(path: string): Site | undefined {
    return this.parts.origin.siteOf?.(path);
  }

  async read(path: string, range: ByteRange, given: ReadOptions = {}): Promise<OriginAnswer> {
    const { origin, mark, parent, siblings } = this.parts;
    const options = { ...given, via: mark.addTo(given.via, given.purpose !== undefined) };
    // Only the origin can say what it shows a viewer.
    const isQuestion = given.requester && (!given.known || given.purpose === 'check');
    if (isQuestion || (!parent && siblings.length === 0)) return origin.read(path, range, options);
    const leg =
      (await this.#fromSiblings(path, range, options)) ?? (await this.#above(path, range, options));
    const { info, isRangeIgnored, movedTo } = leg;
    const body = Body.within(range, info, this.#pipeOf(path, range, leg, options));
    return { info, body, isRangeIgnored, movedTo, isSecondHand: leg.source === 'sibling' };
  }

  async close(): Promise<void> {
    const { origin, parent, siblings } = this.parts;
    await Promise.all([origin, parent, ...siblings].map(async (part) => part?.close()));
  }

  /** Where one place ends or fails, the next one up carries on. */
  #pipeOf(path: string, range: ByteRange, leg: Leg, options: ReadOptions): Pipe {
    const { info } = leg;
    return async (sink, end) => {
      for (;;) {
        await leg.body.pipe(sink, end).catch((error: unknown) => {
          if (leg.source === 'origin' || options.signal?.aborted) throw error;
        });
        if (leg.body.at >= end) return;
        if (!isOneVersion(info, Date.now())) throw changedError(path);
        const rest = { start: leg.body.at, end: range.end };
        leg = await this.#above(path, rest, { ...options, known: info }, leg.source === 'sibling');
        if (isSameVersion(leg.info, info)) continue;
        leg.drop?.();
        throw changedError(path);
      }
    };
  }

  async #above(
    path: string,
    range: ByteRange,
    options: ReadOptions,
    mayUseParent = true,
  ): Promise<Leg> {
    const { origin, parent } = this.parts;
    const fromOrigin = async (failure?: unknown): Promise<Leg> => {
      options.signal?.throwIfAborted();
      if (hasCode(failure, 'not-found', 'origin-changed', 'loop-detected')) throw failure;
      const answer = await origin.read(path, range, options).catch((error: unknown) => {
        // A parent that refuses may have heard that from the origin, before it went down.
        throw hasCode(failure, 'forbidden') && isOutage(error) ? failure : error;
      });
      return { ...answer, source: 'origin' };
    };
    try {
      const leg = await (mayUseParent && parent?.isUp && this.parts.mayCopy(parent.url, path)
        ? fromPeer(parent, 'parent', path, range, options).leg.catch(fromOrigin)
        : fromOrigin());
      this.#latest.set(keyOf(path, options), leg.info);
      return leg;
    } catch (error) {
      if (hasCode(error, 'not-found')) this.#latest.set(keyOf(path, options), 'gone');
      throw error;
    }
  }

  /** Asks all at once, and takes the first that has the range's start in the right version. */
  async #fromSiblings(
    path: string,
    range: ByteRange,
    options: ReadOptions,
  ): Promise<Leg | undefined> {
    const expected = this.#latest.get(keyOf(path, options)) ?? options.known;
    // Siblings that confirmed each other's copies would never learn of a change.
    if (options.purpose === 'check' || expected === 'gone' || this.isLocal(path)) return undefined;
    if (expected && !hasValidator(expected)) return undefined;
    const asks = this.parts.siblings
      .filter((sibling) => sibling.isUp && this.parts.mayCopy(sibling.url, path))
      .map((sibling) => fromPeer(sibling, 'sibling', path, range, options));
    const timer = setTimeout(() => asks.forEach((ask) => ask.abort()), this.parts.patienceMs);
    const winner = await Promise.any(
      asks.map(async (ask) => {
        const { info } = await ask.leg;
        if (hasValidator(info) && isSameVersion(info, expected ?? info)) return ask;
        throw changedError(path);
      }),
    ).catch(() => undefined);
    clearTimeout(timer);
    for (const ask of asks) if (ask !== winner) ask.abort();
    return winner?.leg;
  }
}

function keyOf(path: string, { spelling, requester }: ReadOptions): string {
  return `${spelling?.path ?? path}?${spelling?.query ?? ''} ${requester?.id}`;
}

function fromPeer(
  peer: Peer,
  source: Leg['source'],
  path: string,
  range: ByteRange,
  options: ReadOptions,
): { leg: Promise<Leg>; abort(): void } {
  const { signal, abort, end } = peer.use(options.signal);
  // A parent needs it to fetch. A sibling fetches nothing.
  const requester = source === 'parent' ? options.requester : undefined;
  const leg = peer.media.read(path, range, { ...options, signal, requester }).then(
    ({ info, body, movedTo }) => {
      const pipe: Pipe = (sink, limit) =>
        body.pipe(sink, limit).finally(() => (body.at < limit || body.isOver) && end());
      if (body.isOver) end();
      return { info, body: new Body(body.range, pipe), movedTo, source, drop: abort };
    },
    (error: unknown) => {
      end();
      if (isUnreachable(error)) peer.suspect();
      throw error;
    },
  );
  return { leg, abort };
}
