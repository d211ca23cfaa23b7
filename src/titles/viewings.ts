import { LRUCache } from 'lru-cache';
import type { Cache } from '../cache/cache.js';
import {
  guessPosition,
  guessWatchedSeconds,
  isReadFor,
  MAX_OPEN_VIEWINGS,
  VIEWING_IDLE_MS,
  viewingOfRead,
} from '../cache/inference.js';
import { bytesToPlay, PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import { playerOf, type PlayerProfile } from '../cache/players.js';
import type { PastViewing, Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import { keyframeByte, pointAt } from '../frames/seek-map.js';
import type { History } from '../storage/history.js';
import type { CachedFile } from '../proxy/cached-file.js';
import { SeekAllowance } from './seek-allowance.js';
import type { Metrics } from '../proxy/metrics.js';
import type { OrdinaryCache } from './ordinary-cache.js';
import { EntryWatch, type Client, type Entry, type OnPlayed, type Watch } from './watch.js';

export interface ViewingsParts {
  readonly cache: Cache;
  readonly history: History;
  readonly allowance: SeekAllowance;
  readonly metrics: Metrics;
  readonly ordinary: Pick<OrdinaryCache, 'read' | 'judge'>;
}

/** More than this from one client is a load test or a crowd behind a proxy, and a sample will do. */
const MAX_INFERRED = { count: 1000, ms: 10_000 };

/** A player with this much in hand where it reads has not just sought, and with that much can wait. */
const BUFFER_MS = { playing: 2000, ample: 10_000 };

/** How long after a seek's first read the question about it may come, if it waited for the index. */
const LATE_QUESTION_MS = 5000;
const MAX_SENT_RANGES = 32;

const UNCOUNTED: Watch = { viewing: undefined, read() {}, sent() {}, end() {} };

/** The open viewings of all clients, whether they asked where to start or only read. */
export class Viewings {
  /** By file and client, oldest first. */
  readonly #open = new Map<CachedFile, Map<string, Entry[]>>();
  readonly #sessionNumbers = new LRUCache<string, number>({ max: 50_000 });
  #sessionCount = 0;
  #watched = new Set<CachedFile>();
  readonly #rate = new SeekAllowance(MAX_INFERRED.count, MAX_INFERRED.ms);

  constructor(private readonly parts: ViewingsParts) {}

  /** The kind of player that a client has, by its name and by how it has been reading. */
  playerOf(file: CachedFile, client: Client): PlayerProfile {
    return playerOf(client.agent, this.#entries(file, client).at(-1)?.readsParts);
  }

  /** Counts a seek that a player asked about. Undefined if that must wait until it is watched. */
  seek(
    file: CachedFile,
    client: Client,
    session: string | undefined,
    seek: NonNullable<Entry['seek']>,
  ): Viewing | undefined {
    if (!file.stored) return undefined;
    const name = `${keyOf(client)} ${session ?? ''}`;
    const readsParts = this.#entries(file, client).at(-1)?.readsParts ?? false;
    const map = file.video.map();
    const firstByte = keyframeByte(map, pointAt(map, seek.startSeconds));
    const own = this.#entries(file, client).filter(
      (entry) => entry.session === name || (!entry.seek && !entry.sessionId),
    );
    // After a seek on its own bar, a browser's read can come before the script's question.
    const begun = own.findLast(
      (entry) =>
        !entry.seek &&
        steadyNowMs() - (entry.viewing?.atMs ?? 0) < LATE_QUESTION_MS &&
        isReadFor(map, entry.firstByte, seek.positionSeconds),
    );
    // The seek ends what this viewer was watching, also if that began without a word.
    const ended = own.filter((entry) => entry !== begun);
    for (const entry of ended) this.#stop(entry);
    const entry = begun ?? this.#begin(file, client, name, firstByte, seek, readsParts);
    entry.had = sentIn(ended);
    if (!begun) return entry.viewing;
    Object.assign(begun, { session: name, seek, firstByte });
    this.parts.cache.revise(begun.viewing!, { ...seek, session: name });
    this.#record(begun, begun.viewing!, 0);
    return begun.viewing;
  }

  /** Finds or starts the viewing a read belongs to. A `part` is one of many, as in HLS. */
  watch(file: CachedFile, client: Client, start: number, isPart = false): Watch {
    if (!file.stored || file.isDiscarded) return UNCOUNTED;
    const { sessionId, bufferMs = 0, isStarting = false } = client.report ?? {};
    const isPlaying = !isStarting && bufferMs >= BUFFER_MS.playing;
    const canWait = isPlaying && bufferMs >= BUFFER_MS.ample;
    const all = this.#entries(file, client);
    const isOwn = (entry: Entry): boolean =>
      (entry.sessionId ?? sessionId) === sessionId && !(isStarting && entry.isUnderWay);
    const own = client.report ? all.filter(isOwn) : all;
    const open = viewingOfRead(file.video.map(), own, start, isPart);
    if (open) {
      open.viewing.sessionId ??= sessionId;
      open.viewing.readsParts = isPart;
      open.viewing.isUnderWay ||= isPlaying;
      return this.#watchOf(open.viewing, start, open.isPlayback, canWait);
    }
    // After a long pause it reads on from a place that nobody chose.
    if (isPlaying) return { ...UNCOUNTED, canWait };
    if (!this.#rate.take(keyOf(client))) return UNCOUNTED;
    const session = `${keyOf(client)} ${sessionId ?? ''}`;
    return this.#watchOf(
      this.#begin(file, client, session, start, undefined, isPart),
      start,
      true,
      false,
    );
  }

  /** Carries a file's viewings over to its new `video`. */
  renew(file: CachedFile): void {
    for (const entry of this.#allOf(file)) if (entry.viewing) this.#start(entry);
  }

  endAll(file: CachedFile): void {
    for (const entry of this.#allOf(file)) this.#stop(entry);
  }

  /** The ids under which a file's open viewings are in the history. */
  historyIds(file: CachedFile): (number | undefined)[] {
    return this.#allOf(file).map(({ historyId }) => historyId);
  }

  /** The indexed files that have been watched since the last call. */
  takeWatched(): Set<CachedFile> {
    const watched = this.#watched;
    this.#watched = new Set();
    return watched;
  }

  /** Ends the viewings that have gone quiet, or all of them. */
  sweep(idleMs = VIEWING_IDLE_MS): void {
    const oldestMs = steadyNowMs() - idleMs;
    for (const entry of [...this.#open.keys()].flatMap((file) => this.#allOf(file))) {
      if (entry.openReads === 0 && entry.activeMs <= oldestMs) this.#stop(entry);
    }
  }

  #allOf(file: CachedFile): Entry[] {
    return [...(this.#open.get(file)?.values() ?? [])].flat();
  }

  #entries(file: CachedFile, client: Client): readonly Entry[] {
    return this.#open.get(file)?.get(keyOf(client)) ?? [];
  }

  #begin(
    file: CachedFile,
    client: Client,
    session: string,
    firstByte: number,
    seek: Entry['seek'],
    readsParts: boolean,
  ): Entry {
    const entry: Entry = {
      file,
      client,
      session,
      seek,
      sessionId: client.report?.sessionId,
      isUnderWay: false,
      readsParts,
      firstByte,
      lastByte: firstByte,
      pictureByte: Infinity,
      firstReadMs: undefined,
      activeMs: steadyNowMs(),
      openReads: 0,
      owedBytes: PLAYER_BLOCK_BYTES,
      viewing: undefined,
      historyId: undefined,
    };
    const entries = this.#entries(file, client);
    if (entries.length >= MAX_OPEN_VIEWINGS)
      this.#stop(entries.find((e) => !e.openReads) ?? entries[0]!);
    if (!this.#open.has(file)) this.#open.set(file, new Map());
    this.#open.get(file)!.set(keyOf(client), [...this.#entries(file, client), entry]);
    if (this.parts.allowance.take(client.address)) this.#start(entry);
    if (entry.viewing && file.isIndexed) this.parts.ordinary.judge(entry.viewing);
    return entry;
  }

  #start(entry: Entry): void {
    const { file, seek } = entry;
    const map = file.video.map();
    const position = seek?.positionSeconds ?? guessPosition(map, entry.firstByte);
    const player = playerOf(entry.client.agent, entry.readsParts);
    const viewing = this.parts.cache.start(
      file.video,
      entry.session,
      position,
      seek?.startSeconds,
      entry.viewing,
      player,
    );
    const isNew = !entry.viewing;
    const { counts, players } = this.parts.metrics;
    if (isNew) counts.viewings++;
    if (isNew) players[player.name] = (players[player.name] ?? 0) + 1;
    entry.viewing = viewing;
    if (isNew && entry.untold) this.parts.cache.read(viewing, entry.untold);
    if (file.isIndexed && (isNew || entry.firstReadMs === undefined)) {
      const until = viewing.startSeconds + player.startSeconds;
      const gop = pointAt(map, viewing.startSeconds);
      entry.pictureByte = bytesToPlay(map, gop, until, 1).at(-1)!.end;
    }
    this.#record(entry, viewing, 0);
  }

  #watchOf(entry: Entry, start: number, isPlayback: boolean, canWait: boolean): Watch {
    entry.openReads++;
    if (isPlayback) entry.firstReadMs ??= performance.now();
    return new EntryWatch(this.parts.cache, entry, start, canWait, isPlayback && this.#played);
  }

  readonly #played: OnPlayed = (entry, start, end) => {
    this.parts.ordinary.read(entry.file.video, start, end);
    this.#pay(entry, end - start);
    entry.lastByte = Math.max(entry.lastByte, end);
    if (end < entry.pictureByte) return;
    entry.pictureByte = Infinity;
    this.parts.metrics.addWait(performance.now() - entry.firstReadMs!);
  };

  /** A viewing that is really watched counts whatever else its address has sent. */
  #pay(entry: Entry, bytes: number): void {
    if (entry.owedBytes <= 0 || (entry.owedBytes -= Math.max(0, bytes)) > 0) return;
    if (entry.viewing) this.parts.allowance.giveBack(entry.client.address);
    else if (!entry.file.isDiscarded) this.#start(entry);
  }

  #stop(entry: Entry): void {
    const { file, viewing } = entry;
    const byClient = this.#open.get(file)!;
    const others = this.#entries(file, entry.client).filter((other) => other !== entry);
    if (others.length > 0) byClient.set(keyOf(entry.client), others);
    else byClient.delete(keyOf(entry.client));
    if (byClient.size === 0) this.#open.delete(file);
    entry.viewing = undefined;
    entry.owedBytes = 0;
    if (!viewing || file.isDiscarded) return;

    const elapsedMs = steadyNowMs() - viewing.atMs;
    const watchedSeconds = guessWatchedSeconds(
      file.video.map(),
      viewing.startSeconds,
      entry.lastByte,
      elapsedMs,
    );
    this.parts.cache.stop(viewing, watchedSeconds);
    this.#record(entry, viewing, watchedSeconds);
    if (!file.isIndexed || this.parts.metrics.listenerCount('viewing') === 0) return;
    const client = keyOf(entry.client);
    const session = this.#sessionNumbers.get(client) ?? ++this.#sessionCount;
    this.#sessionNumbers.set(client, session);
    const { atMs, positionSeconds, video } = viewing;
    const about = { video: file.name, durationSeconds: video.durationSeconds };
    this.parts.metrics.emit('viewing', {
      atMs,
      session,
      positionSeconds,
      watchedSeconds,
      ...about,
    });
  }

  #record(entry: Entry, viewing: Viewing, watchedSeconds: number): void {
    const { file } = entry;
    if (!file.isSettled) return;
    if (file.isIndexed) this.#watched.add(file);
    const { atMs, positionSeconds, isExact } = viewing;
    const past: PastViewing = { atMs, positionSeconds, watchedSeconds, isExact };
    entry.historyId = this.parts.history.record(file.name, past, entry.historyId);
  }
}

/** What was sent in these viewings and in those before them. */
function sentIn(entries: readonly Entry[]): ByteRange[] {
  const ranges = entries.flatMap(({ had = [], firstByte, lastByte }) => [
    ...had,
    { start: firstByte, end: lastByte },
  ]);
  return joinRanges(ranges.slice(-MAX_SENT_RANGES));
}

function keyOf(client: Client): string {
  return `${client.address} ${client.agent}`;
}
