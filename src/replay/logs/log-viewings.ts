// From logged requests to viewings, by the rules that the running server applies to live ones.
import { guessPosition, guessWatchedSeconds } from '../../cache/inference.js';
import { MAX_OPEN_VIEWINGS, VIEWING_IDLE_MS, viewingOfRead } from '../../cache/inference.js';
import { PLAYER_BLOCK_BYTES } from '../../cache/playback.js';
import { coarseTable } from '../../frames/coarse-table.js';
import { keyframeByte, pointAt } from '../../frames/seek-map.js';
import { detached } from '../../tables/read-text.js';
import { inOrderOfTime, SeekRows, type SeekTable } from '../workload/seek-table.js';
import type { LogRequest } from './log-formats.js';
import type { LoggedVideo, Resource } from './logged-video.js';

interface Open {
  readonly video: LoggedVideo;
  readonly firstByte: number;
  lastByte: number;
  readonly seek: LogRequest['seek'];
  readonly beganSeconds: number;
  readonly positionSeconds: number;
  /** When its viewer went elsewhere in the video. */
  leftSeconds: number;
  activeSeconds: number;
  /** Undefined if it is only counted. */
  readonly session: number | undefined;
}

/** Bounds memory when a log's clock stands still, or its viewers are past counting. */
const MAX_CLIENTS = 100_000;
/** How long after its last request a viewing may still go on. */
const HELD_SECONDS = 300;
/** A seek's read is logged only when it ends, which can be a whole film later. */
const UNREAD_SECONDS = 3 * 3600;

/** A player that has let go of its connection asks again when it has about this much left to play. */
const RECONNECT_SECONDS = { after: 10, ahead: 20 };

/**
 * A log counts what went into sockets, and a player that hangs up never reads megabytes of that. So
 * a read well inside what a viewing was sent is a seek, if it begins as the read of a keyframe does.
 */
function isSeekInto(open: Open, start: number, atSeconds: number): boolean {
  const { map } = open.video;
  if (start <= open.firstByte || start >= open.lastByte - 2 * PLAYER_BLOCK_BYTES) return false;
  const seconds = guessPosition(map, start);
  const point = pointAt(map, seconds);
  if (point <= pointAt(map, open.positionSeconds)) return false;
  const playedSeconds = atSeconds - open.beganSeconds;
  const aheadSeconds = seconds - open.positionSeconds - playedSeconds;
  const { after, ahead } = RECONNECT_SECONDS;
  const isWatched = open.leftSeconds === Infinity && playedSeconds >= after;
  if (isWatched && aheadSeconds >= 0 && aheadSeconds <= ahead) return false;
  const starts = map.tracks.map((track) => track.startOf(point));
  return start <= starts[0]! && start > Math.min(...starts) - PLAYER_BLOCK_BYTES;
}

export class LogViewings {
  count = 0;
  /** Requests for a part of a file that do not say which part. */
  blindCount = 0;
  readonly #open = new Map<string, Open[]>();
  readonly #rows = new SeekRows();
  readonly #sessions = new Map<string, number>();
  readonly #videos = new Map<LoggedVideo, number>();
  #sweptSeconds = -Infinity;

  /** The first `mostKept` are kept, and the rest only counted. */
  constructor(private readonly mostKept: number) {}

  get videos(): LoggedVideo[] {
    return [...this.#videos.keys()];
  }

  add(request: LogRequest, { video, segment }: Resource): void {
    const { map } = video;
    const { seek, beganSeconds, endedSeconds, firstByte } = request;
    if (request.loggedSeconds > this.#sweptSeconds + VIEWING_IDLE_MS / 1000) this.#sweep(request);
    const key = `${video.name}\n${request.client}`;
    const all = this.#open.get(key) ?? [];
    const isBlind = !seek && !segment && firstByte === undefined && request.status === 206;
    if (isBlind) this.blindCount++;

    let start = isBlind ? (all.at(-1)?.lastByte ?? 0) : request.status === 206 ? firstByte! : 0;
    if (start < 0) start = Math.max(0, map.sizeBytes + start);
    let end = Math.min(map.sizeBytes, start + request.sentBytes);
    if (seek) {
      const point = pointAt(map, seek.startSeconds);
      end = keyframeByte(map, point);
      // An opening is read from the header on.
      start = point === 0 ? 0 : end;
    } else if (segment) {
      const [first, last] = [segment.fromSeconds + 1e-3, segment.toSeconds];
      [start, end] = [keyframeByte(map, pointAt(map, first)), map.tracks[0].endAt(last)];
    }

    // A log seldom says how long a connection stayed open, so a read that goes on from the last
    // one's end does so however late it comes.
    const isLive = ({ activeSeconds, lastByte }: Open): boolean =>
      1000 * (beganSeconds - activeSeconds) <= VIEWING_IDLE_MS ||
      Math.abs(start - lastByte) <= PLAYER_BLOCK_BYTES;
    const isPart = isBlind || segment !== undefined;
    const candidates = all.filter(
      (open) => isLive(open) && (isPart || !isSeekInto(open, start, beganSeconds)),
    );
    const found = seek ? undefined : viewingOfRead(map, candidates, start, isPart);
    const viewing = found?.viewing ?? this.#begin(key, all, request, { video, segment }, start);
    if (found?.isPlayback ?? true) viewing.lastByte = Math.max(viewing.lastByte, end);
    viewing.activeSeconds = Math.max(viewing.activeSeconds, endedSeconds);
    if (found?.isPlayback && beganSeconds > viewing.leftSeconds) viewing.leftSeconds = Infinity;
  }

  /** Ends every viewing, and gives those that were kept. */
  finish(): SeekTable {
    for (const all of this.#open.values()) for (const open of all) this.#end(open);
    this.#open.clear();
    const videos = this.videos.map(({ name, table, map }) => ({
      name,
      index: table ?? coarseTable(map),
    }));
    return { videos, columns: inOrderOfTime(this.#rows.columns) };
  }

  #begin(
    key: string,
    all: Open[],
    request: LogRequest,
    resource: Resource,
    firstByte: number,
  ): Open {
    const { video, segment } = resource;
    const { seek, beganSeconds, client } = request;
    const inSegment =
      segment && segment.fromSeconds > 0.5 ? (segment.fromSeconds + segment.toSeconds) / 2 : 0;
    const guessed = segment ? inSegment : guessPosition(video.map, firstByte);
    const isKept = this.count++ < this.mostKept;
    if (isKept && !this.#sessions.has(client))
      this.#sessions.set(detached(client), this.#sessions.size);
    const open = {
      video,
      firstByte,
      lastByte: firstByte,
      seek: seek && { ...seek, title: '' },
      beganSeconds,
      positionSeconds: Math.min(video.map.durationSeconds, seek?.targetSeconds ?? guessed),
      leftSeconds: Infinity,
      activeSeconds: beganSeconds,
      session: isKept ? this.#sessions.get(client) : undefined,
    };
    for (const other of all) other.leftSeconds = Math.min(other.leftSeconds, beganSeconds);
    if (all.length === 0) this.#open.set(detached(key), all);
    if (all.push(open) > MAX_OPEN_VIEWINGS) this.#end(all.shift()!);
    if (this.#open.size > MAX_CLIENTS) this.#forget(MAX_CLIENTS / 2);
    return open;
  }

  #sweep({ loggedSeconds }: LogRequest): void {
    this.#sweptSeconds = loggedSeconds;
    const isOver = ({ activeSeconds, seek, firstByte, lastByte }: Open): boolean =>
      loggedSeconds - activeSeconds >
      (seek && firstByte === lastByte ? UNREAD_SECONDS : HELD_SECONDS);
    for (const [key, all] of this.#open) {
      while (all[0] && isOver(all[0])) this.#end(all.shift()!);
      if (all.length === 0) this.#open.delete(key);
    }
  }

  #forget(count: number): void {
    for (const [key, all] of this.#open) {
      if (count-- === 0) return;
      for (const open of all) this.#end(open);
      this.#open.delete(key);
    }
  }

  #end({ video, session, beganSeconds, positionSeconds, leftSeconds, lastByte }: Open): void {
    if (session === undefined) return;
    if (!this.#videos.has(video)) this.#videos.set(video, this.#videos.size);
    const elapsedMs = 1000 * (leftSeconds - beganSeconds);
    this.#rows.add({
      time: beganSeconds,
      session,
      video: this.#videos.get(video)!,
      position: positionSeconds,
      watch: guessWatchedSeconds(video.map, positionSeconds, lastByte, elapsedMs),
      community: 0,
    });
  }
}
