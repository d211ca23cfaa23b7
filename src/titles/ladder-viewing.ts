// A viewing of a title that players take a segment at a time. It is followed by the order in which
// they ask for segments, whatever the rendition.
import type { Cache } from '../cache/cache.js';
import type { Ladder, LadderSeek, Rendition, Segment, Track } from '../cache/ladder.js';
import { estimateLadderStart, segmentsAhead, type LadderStart } from '../cache/low-start.js';
import { playerOf, type PlayerProfile } from '../cache/players.js';
import type { PastViewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import type { FileTrack } from './ladders/file-track.js';
import type { OrdinaryCache } from './ordinary-cache.js';
import { OpenViewing, type Announcement, type Read, type Who } from './watch.js';

export interface LadderViewingParts {
  readonly cache: Pick<Cache, 'policy'>;
  readonly ordinary: OrdinaryCache;
  readAhead(segments: readonly Segment[], signal: AbortSignal): Promise<void>;
  /** Somebody has begun to watch, and would have liked these at hand. */
  onStart(ladder: Ladder, segments: readonly Segment[]): void;
}

const HOLD_MS = 15_000;
/** A player that the script cannot hold back asks for its segment just before the seek is announced. */
const SAME_SEEK_MS = 500;
const MAX_EARLIER_ENDS = 16;

export class LadderViewing extends OpenViewing {
  /** Players with a full buffer pause for a few segments. */
  readonly idleMs = 60_000;
  /** Where the pictures end that it has asked for, and their rendition. */
  endSeconds: number;
  latest: Rendition | undefined;
  sound: Track | undefined;
  /** After a seek within its buffer, a player goes on from one of these. */
  earlierEnds: readonly number[] = [];
  #ahead: { segments: readonly Segment[]; stop(): void } | undefined;

  constructor(
    private readonly parts: LadderViewingParts,
    readonly title: Ladder,
    who: Who,
    readonly seek: LadderSeek,
    private readonly start: LadderStart,
    before: readonly LadderViewing[],
  ) {
    super(who);
    const { track, number } = start.segments[0]!;
    this.endSeconds = track.starts[number + 1]!;
    this.sound = before.at(-1)?.sound;
  }

  get durationSeconds(): number {
    return this.title.durationSeconds;
  }

  get player(): PlayerProfile {
    return playerOf(this.who.client.agent, true);
  }

  /** Players read far ahead, so the clock bounds what was watched as much as the segments do. */
  get past(): PastViewing {
    const { atMs, activeMs, endSeconds, seek } = this;
    const watchedSeconds = Math.max(
      0,
      Math.min(endSeconds - seek.seconds, (activeMs - atMs) / 1000),
    );
    return { atMs, positionSeconds: seek.seconds, watchedSeconds, isExact: !seek.isSteerable };
  }

  count(): void {
    const { cache, ordinary, onStart } = this.parts;
    const { title, seek, start, sound } = this;
    cache.policy.ladders?.onSeek(title, seek);
    const { segments } = estimateLadderStart(title.link, { ...seek, sound }, seek.seconds);
    onStart(title, segments);
    const first = segments.filter(({ track, number }) => track.starts[number]! <= seek.seconds);
    const needed = (first as { track: FileTrack; number: number }[]).map(({ track, number }) => {
      const { start } = track.rangeOf(number);
      return { name: track.nameOf(number), range: { start, end: start + 1 } };
    });
    if (seek.seconds > 0) ordinary.judge(start.isCached, needed);
    if (!seek.isBuffered && !this.latest) this.#readAhead(segmentsAhead(title.link, start));
  }

  /** Returns whether it is the first of this viewing's own. */
  take({ track, number }: Segment, own: Rendition): boolean {
    const isFirst = !this.latest && follows(this.endSeconds, { track, number });
    [this.endSeconds, this.latest] = [track.starts[number + 1]!, own];
    // For a seek to the very start of a segment, a player may first ask for the one before.
    const isExpected = (one: Segment): boolean =>
      one.track === track && (one.number === number || one.number === number + 1);
    if (!this.#ahead?.segments.some(isExpected)) this.stop();
    return isFirst;
  }

  /** Its player has no more use for what is being read ahead. */
  stop(): void {
    this.#ahead?.stop();
  }

  #readAhead(segments: readonly Segment[]): void {
    const controller = new AbortController();
    const timer = setTimeout(() => this.stop(), HOLD_MS).unref();
    const stop = (): void => {
      clearTimeout(timer);
      controller.abort();
      this.#ahead = undefined;
    };
    this.#ahead = { segments, stop };
    // After the answer has gone out. The player's own request will meet any failure, and report it.
    setImmediate(() => void this.parts.readAhead(segments, controller.signal).catch(() => {}));
  }
}

/** Whether it is the next segment, or one of the last two again, as when the rendition changes. */
function follows(endSeconds: number, { track, number }: Segment): boolean {
  const [from, to] = [track.starts[number]!, track.starts[number + 1]!];
  return from < endSeconds + (to - from) / 2 && to > endSeconds - 1.5 * (to - from);
}

/** A read of a rendition's pictures, which the first picture may wait for up to `endByte`. */
export function segmentRead(
  parts: LadderViewingParts,
  ladder: Ladder,
  own: Rendition,
  number: number,
  { endByte, isNew }: { readonly endByte: number; readonly isNew: boolean | undefined },
): Read<LadderViewing> {
  const segment = { track: own.pictures, number };
  const [from, to] = [own.pictures.starts[number]!, own.pictures.starts[number + 1]!];
  return {
    title: ladder,
    among: (open) =>
      open.findLast(({ endSeconds }) => follows(endSeconds, segment)) ??
      open.findLast(({ earlierEnds }) => earlierEnds.some((end) => follows(end, segment))),
    begin(who, before) {
      for (const other of before)
        if (other.sessionId === who.client.report?.sessionId) other.stop();
      const viewer = { own, sound: before.at(-1)?.sound, isSteerable: false };
      const seek = { seconds: number && (from + to) / 2, own, isSteerable: false };
      const start = estimateLadderStart(ladder.link, viewer, from);
      return new LadderViewing(
        parts,
        ladder,
        who,
        seek,
        { ...start, isCached: start.isCached && !isNew },
        before,
      );
    },
    join(open) {
      if (open.take(segment, own)) open.pictureByte = endByte;
      return () => {};
    },
  };
}

export function ladderSeek(
  parts: LadderViewingParts,
  ladder: Ladder,
  seek: Omit<LadderSeek, 'session'>,
  start: LadderStart,
): Announcement<LadderViewing> {
  return {
    title: ladder,
    among: (open) =>
      open.findLast(
        ({ atMs, endSeconds }) =>
          steadyNowMs() - atMs < SAME_SEEK_MS && follows(endSeconds, start.segments[0]!),
      ),
    begin: (who, before) =>
      new LadderViewing(parts, ladder, who, { ...seek, session: who.session }, start, before),
    adopt(open, ended) {
      const ends = ended.flatMap(({ earlierEnds, endSeconds }) => [...earlierEnds, endSeconds]);
      open.earlierEnds = ends.slice(-MAX_EARLIER_ENDS);
    },
  };
}
