// A viewing of a title that is one file, which players read by byte ranges.
import type { Cache } from '../cache/cache.js';
import {
  guessPosition,
  guessWatchedSeconds,
  isReadFor,
  VIEWING_IDLE_MS,
  viewingOfRead,
} from '../cache/inference.js';
import { bytesToPlay } from '../cache/playback.js';
import { playerOf, type PlayerProfile } from '../cache/players.js';
import type { PastViewing, Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import { keyframeByte, pointAt } from '../frames/seek-map.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Metrics } from '../proxy/metrics.js';
import type { OrdinaryCache } from './ordinary-cache.js';
import { OpenViewing, type Announcement, type Read, type Who } from './watch.js';

export interface FileViewingParts {
  readonly cache: Cache;
  readonly ordinary: OrdinaryCache;
  readonly metrics: Metrics;
}

export type FileSeek = Pick<Viewing, 'positionSeconds' | 'startSeconds'> & {
  /** The low rendition has that moment, and the seek has been counted for it. */
  readonly hasLowStart?: boolean;
};

/** How long after a seek's first read the question about it may come, if it waited for the index. */
const LATE_QUESTION_MS = 5000;
const MAX_SENT_RANGES = 32;
const NEAR_END = 0.9;

export class FileViewing extends OpenViewing {
  readonly idleMs = VIEWING_IDLE_MS;
  /** Set when the player asked where to start. */
  seek: FileSeek | undefined;
  /** Undefined while it does not count, and once it has stopped. */
  viewing: Viewing | undefined;
  lastByte: number;
  /** What its viewer was sent before. */
  had: ByteRange[] | undefined;
  /** The latest read that came before it counted. */
  #untold: ByteRange | undefined;
  #past: PastViewing | undefined;
  #isNearEnd = false;

  constructor(
    private readonly parts: FileViewingParts,
    readonly title: CachedFile,
    who: Who,
    public firstByte: number,
    /** It plays HLS or DASH. A seek takes this from the viewing before, until its own reads tell. */
    public readsParts: boolean,
  ) {
    super(who);
    this.lastByte = firstByte;
  }

  get durationSeconds(): number {
    return this.title.video.durationSeconds;
  }

  get player(): PlayerProfile {
    return playerOf(this.who.client.agent, this.readsParts);
  }

  get past(): PastViewing | undefined {
    return this.title.isSettled ? (this.#past ?? this.#pastAfter(0)) : undefined;
  }

  /** Also carries it over to its file's new `video`. */
  count(): void {
    const { cache, ordinary } = this.parts;
    const { title: file, seek, player, viewing: before } = this;
    const map = file.video.map();
    const position = seek?.positionSeconds ?? guessPosition(map, this.firstByte);
    const { session } = this.who;
    const viewing = cache.start(
      file.video,
      session,
      position,
      seek?.startSeconds,
      before,
      player,
      seek?.hasLowStart,
    );
    this.viewing = viewing;
    file.metadata.isDormant = undefined;
    if (!before && this.#untold) cache.read(viewing, this.#untold);
    // Until its index has come, its first bytes stand for the picture.
    if (!before && !file.isSettled) this.pictureByte = this.firstByte + 1;
    if (!file.isIndexed || (before && this.firstReadMs !== undefined)) return;
    const neededAt = (seconds: number, blockBytes: number): ByteRange[] =>
      bytesToPlay(map, pointAt(map, seconds), seconds + player.startSeconds, blockBytes);
    this.pictureByte = neededAt(viewing.startSeconds, 1).at(-1)!.end;
    if (before || position === 0) return;
    const { blockBytes } = cache.settings;
    const { name, held } = file.video;
    const isCached = neededAt(viewing.startSeconds, blockBytes).every((range) => held.has(range));
    ordinary.judge(
      isCached,
      neededAt(position, blockBytes).map((range) => ({ name, range })),
    );
  }

  read(range: ByteRange): void {
    if (this.viewing) this.parts.cache.read(this.viewing, range);
    else this.#untold = range;
  }

  readonly reach = (end: number): void => {
    this.lastByte = Math.max(this.lastByte, end);
    if (this.#isNearEnd || end <= NEAR_END * this.title.sizeBytes || this.owedBytes > 0) return;
    this.#isNearEnd = true;
    this.parts.metrics.emit('nearEnd', this.title);
  };

  override noteLeaving(): void {
    const { title: file, viewing, lastByte, activeMs } = this;
    if (!viewing || !file.isIndexed) return;
    const { startSeconds, atMs } = viewing;
    const watched = guessWatchedSeconds(file.video.map(), startSeconds, lastByte, activeMs - atMs);
    this.parts.metrics.emit('left', file, startSeconds + watched, watched);
  }

  stop(): void {
    const { title: file, viewing } = this;
    if (viewing && !file.isDiscarded) {
      const elapsedMs = steadyNowMs() - viewing.atMs;
      const seconds = guessWatchedSeconds(
        file.video.map(),
        viewing.startSeconds,
        this.lastByte,
        elapsedMs,
      );
      this.parts.cache.stop(viewing, seconds);
      this.#past = this.#pastAfter(seconds);
    }
    this.viewing = undefined;
  }

  #pastAfter(watchedSeconds: number): PastViewing | undefined {
    if (!this.viewing) return undefined;
    const { atMs, positionSeconds, isExact } = this.viewing;
    return { atMs, positionSeconds, watchedSeconds, isExact };
  }
}

/** A `part` is one of many small reads, as in HLS. */
export function fileRead(
  parts: FileViewingParts,
  file: CachedFile,
  start: number,
  isPart: boolean,
): Read<FileViewing> {
  let isPlayback = true;
  return {
    title: file,
    among(open) {
      const found = viewingOfRead(file.video.map(), open, start, isPart);
      isPlayback = found?.isPlayback ?? true;
      return found?.viewing;
    },
    begin: (who) => new FileViewing(parts, file, who, start, isPart),
    join(open) {
      open.readsParts = isPart;
      return isPlayback ? open.reach : undefined;
    },
  };
}

export function fileSeek(
  parts: FileViewingParts,
  file: CachedFile,
  seek: FileSeek,
): Announcement<FileViewing> {
  const map = file.video.map();
  const firstByte = keyframeByte(map, pointAt(map, seek.startSeconds));
  return {
    title: file,
    among: (open) =>
      open.findLast(
        ({ viewing, firstByte: readByte }) =>
          steadyNowMs() - (viewing?.atMs ?? 0) < LATE_QUESTION_MS &&
          isReadFor(map, readByte, seek.positionSeconds),
      ),
    begin: (who, before) =>
      new FileViewing(parts, file, who, firstByte, before.at(-1)?.readsParts ?? false),
    adopt(open, ended) {
      const sent = ended.flatMap(({ had = [], firstByte: start, lastByte: end }) => [
        ...had,
        { start, end },
      ]);
      Object.assign(open, { seek, firstByte, had: joinRanges(sent.slice(-MAX_SENT_RANGES)) });
      if (open.viewing) parts.cache.revise(open.viewing, { ...seek, session: open.who.session });
    },
  };
}
