// Follows the viewers of ladders: from the seeks that they announce, or else from the order in
// which they ask for segments, whatever the rendition.
import type { Cache } from '../../cache/cache.js';
import { MAX_OPEN_VIEWINGS } from '../../cache/inference.js';
import {
  renditionNear,
  segmentsWithin,
  type Ladder,
  type LadderSeek,
  type Place,
  type Rendition,
  type Segment,
  type Track,
} from '../../cache/ladder.js';
import {
  decideLadderStart,
  estimateLadderStart,
  segmentsAhead,
  type LadderStart,
  type Viewer,
} from '../../cache/low-start.js';
import { steadyNowMs } from '../../common/clock.js';
import type { History } from '../../storage/history.js';
import type { Metrics } from '../../proxy/metrics.js';
import type { SeekAllowance } from '../seek-allowance.js';
import type { Client } from '../watch.js';
import type { SegmentFetcher } from './segment-fetcher.js';

export interface LadderViewingsParts {
  readonly cache: Pick<Cache, 'policy' | 'settings'>;
  readonly history: Pick<History, 'record'>;
  readonly metrics: Metrics;
  readonly allowance: SeekAllowance;
  readonly segments: Pick<SegmentFetcher, 'readAhead'>;
  /** Somebody has begun to watch, and would have liked these at hand. */
  onStart(ladder: Ladder, segments: readonly Segment[]): void;
}

/** What a player says of itself. */
export interface PlayerState {
  readonly session?: string | undefined;
  /** Those of the rendition which it is playing. */
  readonly bandwidth?: number | undefined;
  readonly height?: number | undefined;
  /** It cannot be told a rendition, or its viewer has chosen one. */
  readonly keepsRendition?: boolean | undefined;
  /** It has the moment in its buffer, so nothing needs fetching. */
  readonly isBuffered?: boolean | undefined;
}

interface Entry {
  readonly ladder: Ladder;
  readonly client: Client;
  readonly session: string | undefined;
  readonly seek: LadderSeek;
  readonly isAnnounced: boolean;
  readonly atMs: number;
  activeMs: number;
  /** Where the pictures end that it has asked for, and their rendition. */
  endSeconds: number;
  latest: Rendition | undefined;
  sound: Track | undefined;
  /** Set once it counts. */
  historyId: number | undefined;
  ahead: { segments: readonly Segment[]; stop(): void } | undefined;
}

/** Players with a full buffer pause for a few segments. */
const IDLE_MS = 60_000;
const HOLD_MS = 15_000;
/** A player that the script cannot hold back asks for its segment just before the seek is announced. */
const SAME_SEEK_MS = 500;

const keyOf = ({ address, agent }: Client): string => `${address} ${agent}`;

export class LadderViewings {
  /** By ladder and client, oldest first. */
  readonly #open = new Map<Ladder, Map<string, Entry[]>>();
  #sessionCount = 0;
  readonly #sessionNumbers = new WeakMap<Entry[], number>();

  constructor(private readonly parts: LadderViewingsParts) {}

  /** Says where and on what a seek would start. It is not counted. */
  decide(ladder: Ladder, seconds: number, client?: Client, state: PlayerState = {}): LadderStart {
    return decideLadderStart(
      this.parts.cache,
      ladder,
      this.#viewer(ladder, client, state),
      seconds,
    );
  }

  seek(ladder: Ladder, seconds: number, client: Client, state: PlayerState): LadderStart {
    const { allowance, metrics } = this.parts;
    const viewer = this.#viewer(ladder, client, state);
    const start = decideLadderStart(this.parts.cache, ladder, viewer, seconds);
    const target = Math.min(seconds, ladder.durationSeconds);
    const [before] = this.#entries(ladder, client).slice(-1);
    const isCounted =
      before?.isAnnounced === false &&
      steadyNowMs() - before.atMs < SAME_SEEK_MS &&
      continues(before, start.segments[0]!);
    if (!isCounted) {
      const seek = { seconds: target, own: viewer.own, isSteerable: viewer.isSteerable };
      const entry = this.#begin(ladder, client, seek, start.segments[0]!, state.session ?? '');
      entry.sound = viewer.sound;
      if (!allowance.take(client.address)) metrics.counts.uncountedSeeks++;
      else {
        this.#count(entry);
        if (!state.isBuffered) this.#readAhead(entry, segmentsAhead(ladder.link, start));
      }
    }
    metrics.counts.seeks++;
    if (start.isCached) metrics.counts.cachedSeeks++;
    if (start.low) metrics.counts.lowStarts++;
    metrics.counts.earlySeconds += seconds - start.startSeconds;
    return start;
  }

  /** A client reads a ladder's file from this byte. Returns whether its first picture waits for that. */
  read({ ladder, segments }: Place, client: Client, byte: number): boolean {
    const [number] = segments
      ? segmentsWithin(segments, { start: byte, end: byte + 1 }).slice(-1)
      : [];
    if (!segments || number === undefined) return false;
    const { track } = segments;
    const segment = { track, number };
    const entries = this.#entries(ladder, client);
    const own = ladder.renditions.find(({ pictures }) => pictures === track);
    if (!own) {
      if (entries.length > 0) entries.at(-1)!.sound = track;
      this.parts.cache.policy.ladders?.onPlay(ladder, segment);
      return false;
    }
    const [from, to] = [track.starts[number]!, track.starts[number + 1]!];
    let entry = entries.findLast((open) => continues(open, segment));
    if (!entry) {
      const sound = entries.at(-1)?.sound;
      const seek = { seconds: number && (from + to) / 2, own, isSteerable: false };
      entry = Object.assign(this.#begin(ladder, client, seek, segment, undefined), { sound });
      const start = estimateLadderStart(ladder.link, { own, sound, isSteerable: false }, from);
      // This one is on its way already, but the next must wait for it.
      this.#readAhead(entry, segmentsAhead(ladder.link, start));
    }
    const isFirst = !entry.latest;
    // A seek that leads to watching counts, whatever else its address has sent.
    if (entry.historyId === undefined) this.#count(entry);
    else if (isFirst) this.parts.allowance.giveBack(client.address);
    if (isFirst || to > entry.endSeconds) this.parts.cache.policy.ladders?.onPlay(ladder, segment);
    Object.assign(entry, { endSeconds: to, latest: own, activeMs: steadyNowMs() });
    // For a seek to the very start of a segment, a player may first ask for the one before.
    const isExpected = (one: Segment): boolean =>
      one.track === track && (one.number === number || one.number === number + 1);
    if (!entry.ahead?.segments.some(isExpected)) entry.ahead?.stop();
    this.#record(entry);
    return isFirst;
  }

  /** Ends the viewings that have gone quiet, or all of them. Returns their ladders. */
  sweep(idleMs = IDLE_MS): Set<Ladder> {
    const all = [...this.#open.values()].flatMap((byClient) => [...byClient.values()].flat());
    const quiet = all.filter(({ activeMs }) => activeMs <= steadyNowMs() - idleMs);
    for (const entry of quiet) this.#end(entry);
    return new Set(quiet.map(({ ladder }) => ladder));
  }

  #viewer(ladder: Ladder, client: Client | undefined, state: PlayerState): Viewer {
    const entries = client ? this.#entries(ladder, client) : [];
    const own =
      (state.bandwidth ? renditionNear(ladder, state.bandwidth, state.height) : undefined) ??
      entries.findLast(({ latest }) => latest)?.latest ??
      ladder.renditions.at(-1)!;
    return { own, sound: entries.at(-1)?.sound, isSteerable: !state.keepsRendition };
  }

  #entries(ladder: Ladder, client: Client): Entry[] {
    return this.#open.get(ladder)?.get(keyOf(client)) ?? [];
  }

  #begin(
    ladder: Ladder,
    client: Client,
    seek: LadderSeek,
    { track, number }: Segment,
    session: string | undefined,
  ): Entry {
    const entries = this.#entries(ladder, client);
    if (entries.length >= MAX_OPEN_VIEWINGS) this.#end(entries[0]!);
    // Its viewer has moved on. The entry stays, since a seek within the buffer goes on from its end.
    for (const other of entries)
      if (session === undefined || (other.session ?? session) === session) other.ahead?.stop();
    const atMs = steadyNowMs();
    const entry: Entry = {
      ...{ ladder, client, session, seek, atMs, activeMs: atMs },
      isAnnounced: session !== undefined,
      endSeconds: track.starts[number + 1]!,
      ...{ latest: undefined, sound: undefined, historyId: undefined, ahead: undefined },
    };
    entries.push(entry);
    const byClient = this.#open.get(ladder) ?? new Map<string, Entry[]>();
    this.#open.set(ladder, byClient.set(keyOf(client), entries));
    return entry;
  }

  #count(entry: Entry): void {
    const { cache, metrics } = this.parts;
    const { ladder, seek, sound } = entry;
    metrics.counts.viewings++;
    cache.policy.ladders?.onSeek(ladder, seek);
    this.#record(entry);
    const exact = estimateLadderStart(ladder.link, { ...seek, sound }, seek.seconds);
    this.parts.onStart(ladder, exact.segments);
  }

  #record(entry: Entry): void {
    const { ladder, seek, atMs } = entry;
    const past = {
      atMs,
      positionSeconds: seek.seconds,
      watchedSeconds: watchedSecondsOf(entry),
      isExact: !seek.isSteerable,
    };
    entry.historyId = this.parts.history.record(ladder.name, past, entry.historyId);
  }

  #readAhead(entry: Entry, segments: readonly Segment[]): void {
    const controller = new AbortController();
    const timer = setTimeout(() => entry.ahead?.stop(), HOLD_MS).unref();
    const stop = (): void => {
      clearTimeout(timer);
      controller.abort();
      entry.ahead = undefined;
    };
    entry.ahead = { segments, stop };
    // After the answer has gone out. The player's own request will meet any failure, and report it.
    setImmediate(
      () => void this.parts.segments.readAhead(segments, controller.signal).catch(() => {}),
    );
  }

  #end(entry: Entry): void {
    const { ladder, client, seek, atMs } = entry;
    const entries = this.#entries(ladder, client);
    const byClient = this.#open.get(ladder)!;
    entry.ahead?.stop();
    entries.splice(entries.indexOf(entry), 1);
    if (entries.length === 0) byClient.delete(keyOf(client));
    if (byClient.size === 0) this.#open.delete(ladder);
    if (entry.historyId === undefined) return;
    if (!this.#sessionNumbers.has(entries)) this.#sessionNumbers.set(entries, --this.#sessionCount);
    this.parts.metrics.emit('viewing', {
      atMs,
      // Negative, so that it is never that of a viewer of single files.
      session: this.#sessionNumbers.get(entries)!,
      video: ladder.name,
      durationSeconds: ladder.durationSeconds,
      positionSeconds: seek.seconds,
      watchedSeconds: watchedSecondsOf(entry),
    });
  }
}

/** Whether it is the next segment, or one of the last two again, as when the rendition changes. */
function continues({ endSeconds }: Entry, { track, number }: Segment): boolean {
  const [from, to] = [track.starts[number]!, track.starts[number + 1]!];
  return from < endSeconds + (to - from) / 2 && to > endSeconds - 1.5 * (to - from);
}

/** Players read far ahead, so the clock bounds it as much as the segments do. */
function watchedSecondsOf({ endSeconds, seek, atMs, activeMs }: Entry): number {
  return Math.max(0, Math.min(endSeconds - seek.seconds, (activeMs - atMs) / 1000));
}
