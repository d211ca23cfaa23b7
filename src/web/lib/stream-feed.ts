// Feeds the buffers from one seek until the next: the low rendition first if there is one, and the
// original from the moment that it can catch up.
import { SWITCH } from '../../cache/stream-switch.js';
import { FragmentReader, type ReadFragment } from '../../packaging/read-fragments.js';
import { queryOf } from './locate.js';
import { splice } from './splice.js';
import type { Course } from './steering.js';
import { HAIR_SECONDS, spansOf, type StreamBuffer } from './stream-buffer.js';
import type { StreamSetup } from './stream-setup.js';

export interface FeedParts extends StreamSetup {
  /** The pictures first. */
  readonly buffers: readonly StreamBuffer[];
  get(url: string, signal: AbortSignal): Promise<Response>;
}

/** Most viewers soon seek again, so the buffer grows with the time that this one has stayed. */
const AHEAD_SECONDS = { least: 1.5, perSecond: 0.5, most: 30 };
/** The low rendition is topped up when less than this is left of it. */
const LOW_AHEAD_SECONDS = 1.5;
/** What its decoder has taken already cannot be replaced. */
const LEAD_FRAMES = 10;
/** Other browsers go back to the keyframe by themselves when the frames at the playhead are replaced. */
const NEEDS_SPLICE = /Chrome\//.test(navigator.userAgent);
/** A longer hole in the buffer is not stepped over. */
export const HOLE_SECONDS = 0.5;
const TICK_MS = 50;
/** A low start that has shown nothing by then is not going to. */
const START_MS = 1000;
const STUCK_TICKS = 10;
/** A browser that has had the frames for this long and shows none is given the file. */
const LOST_TICKS = 100;

const last = <Item>(items: readonly Item[]): Item | undefined => items[items.length - 1];

export class Feed {
  readonly #stopping = new AbortController();
  readonly #begunMs = performance.now();
  /** How far each buffer has been fed. */
  readonly #reached: number[];
  /** Where the low pictures end, and where the original's take over. */
  #lowEnd: number;
  #backAt: number;
  /** More of the low rendition may be had. */
  #hasMoreLow: boolean;
  #hasPlayed = false;
  #stuckTicks = 0;
  #lostTicks = 0;
  #loading = new AbortController();

  constructor(
    private readonly parts: FeedParts,
    private readonly start: number,
    private readonly low: Course['low'],
    private readonly dwellMs: number,
  ) {
    this.#reached = parts.buffers.map(() => start);
    this.#lowEnd = start;
    this.#hasMoreLow = !!low?.bytes;
    this.#backAt = low?.bytes ? Infinity : start;
    this.#run().catch(this.#fail);
  }

  readonly #fail = (): unknown => this.#stopping.signal.aborted || this.parts.fail();

  /** Whether a seek to this moment needs nothing that is not on its way. */
  covers(seconds: number): boolean {
    const reached = Math.min(...this.#reached);
    if (!this.#hasPlayed && Math.abs(seconds - this.start) < HAIR_SECONDS) return true;
    return (
      seconds <= reached && this.#bufferedUntil(seconds) > Math.max(seconds, reached - HOLE_SECONDS)
    );
  }

  stop(): void {
    this.#stopping.abort();
    this.#loading.abort();
  }

  async #run(): Promise<void> {
    const { video, buffers } = this.parts;
    const pictures = buffers[0]!;
    const segment = pictures.segmentAt(this.start);
    if (this.low?.bytes) pictures.forgetWhole(segment);
    const isReplaced = this.#bufferedUntil(this.start) > this.start && !pictures.hasWhole(segment);
    for (const buffer of buffers) buffer.clear().catch(this.#fail);
    await (this.low?.bytes ? this.#appendLow(this.low.bytes) : pictures.settled());
    this.#stopping.signal.throwIfAborted();
    // The decoder may have begun on what has just been removed.
    if (isReplaced) video.currentTime = this.start;
    this.#watch().catch(this.#fail);
    const dueMs = this.#begunMs + this.dwellMs;
    const until = pictures.kept(segment) ? undefined : this.low?.until;
    const from = (until ?? this.start) + this.dwellMs / 1000;
    // A seek that has no picture yet cannot wait to see if another follows.
    if (this.#bufferedUntil(this.start) > this.start)
      await this.#until(() => performance.now() >= dueMs);
    await this.#until(() => !this.#hasMoreLow || this.#lowEnd >= from || video.paused);
    // The segments' times are rounded, and a return at a keyframe must not fetch the GOP before it.
    const first = this.low?.bytes ? Math.min(from, this.#lowEnd) + HAIR_SECONDS : this.start;
    for (let seconds = first; ; seconds = this.#playhead()) {
      // A picture that stays must be the original's, so a pause turns to the playhead's segment.
      const isPaused = video.paused && this.#playhead() < this.#backAt;
      if (isPaused) [seconds, this.#backAt] = [this.#playhead(), Infinity];
      const { signal } = (this.#loading = new AbortController());
      const onPause = (): unknown => this.#playhead() < this.#backAt && this.#loading.abort();
      video.addEventListener('pause', onPause, { signal });
      try {
        await Promise.all(buffers.map((buffer) => this.#feed(buffer, seconds, signal)));
        await Promise.all(buffers.map((buffer) => buffer.settled()));
        signal.throwIfAborted();
        if (this.parts.media.readyState === 'open') this.parts.media.endOfStream();
        await this.#until(() => false, signal);
      } catch (error) {
        if (!signal.aborted || this.#stopping.signal.aborted) throw error;
      }
    }
  }

  /** Keeps the low rendition ahead of the playhead, and steps over holes. */
  async #watch(): Promise<void> {
    const { video, found, get } = this.parts;
    const { signal } = this.#stopping;
    for (;;) {
      const seconds = this.#playhead();
      const neededUntil = Math.max(
        seconds + LOW_AHEAD_SECONDS * video.playbackRate,
        (this.low?.until ?? 0) + this.dwellMs / 1000,
      );
      if (this.#hasMoreLow && this.#backAt === Infinity && this.#lowEnd < neededUntil) {
        const end = this.#lowEnd;
        const response = await get(
          `${found.server}api/low?${queryOf(found, end + HAIR_SECONDS)}`,
          signal,
        );
        const bytes = await response.arrayBuffer();
        if (this.#backAt === Infinity) await this.#appendLow(bytes);
        this.#hasMoreLow = this.#lowEnd > end;
        continue;
      }
      this.#hasPlayed ||= seconds > this.start + HOLE_SECONDS;
      this.#unstick();
      await this.#tick(signal);
    }
  }

  #unstick(): void {
    const { video } = this.parts;
    const { currentTime: seconds, seeking } = video;
    const isStuck = video.readyState < video.HAVE_FUTURE_DATA && !video.ended;
    const [next] = spansOf(video.buffered).find(([from]) => from > seconds) ?? [Infinity];
    // A decoder whose frames were replaced under it waits for the next keyframe.
    const isFed = isStuck && !seeking && this.#bufferedUntil(seconds) > seconds + 2 * HOLE_SECONDS;
    this.#stuckTicks = isFed ? this.#stuckTicks + 1 : 0;
    const isPassed = isStuck && Math.min(...this.#reached) > seconds + 2 * HOLE_SECONDS;
    this.#lostTicks = isPassed && !isFed && seconds >= this.start ? this.#lostTicks + 1 : 0;
    if (this.#lostTicks > LOST_TICKS) this.#fail();
    else if (this.#stuckTicks > STUCK_TICKS) video.currentTime = seconds;
    else if (isStuck && next - seconds < HOLE_SECONDS && Math.min(...this.#reached) > next)
      video.currentTime = next + HAIR_SECONDS;
  }

  async #appendLow(bytes: ArrayBuffer): Promise<void> {
    const all = new FragmentReader().push(new Uint8Array(bytes));
    await Promise.all(
      this.parts.buffers.map((buffer, i) => {
        const own = all.filter(({ init }) => init.kind === buffer.init.kind);
        const end = Math.max(...own.map(({ endSeconds }) => endSeconds));
        const fresh = own.filter(
          ({ endSeconds }) => i === 0 || endSeconds > this.#reached[i]! - 0.1,
        );
        if (i === 0) this.#lowEnd = Math.max(this.#lowEnd, end);
        this.#reached[i] = Math.max(this.#reached[i]!, end);
        return buffer.appendLow(fresh);
      }),
    );
  }

  async #feed(buffer: StreamBuffer, seconds: number, signal: AbortSignal): Promise<void> {
    const { video, buffers } = this.parts;
    const place = buffers.indexOf(buffer);
    for (let segment = buffer.segmentAt(seconds); segment < buffer.count; segment++) {
      const [start, end] = [buffer.starts[segment]!, buffer.starts[segment + 1]!];
      const isLow = (): boolean => this.#backAt === Infinity;
      // On a link that cannot keep up, the low rendition has played this one already.
      if (isLow() && end < Math.min(this.#playhead(), this.#lowEnd)) continue;
      const isDue = (): boolean => {
        const { least, perSecond, most } = AHEAD_SECONDS;
        const ahead = Math.min(most, least + perSecond * (this.#playhead() - this.start));
        return (
          start <= seconds || start - this.#playhead() < ahead * Math.max(1, video.playbackRate)
        );
      };
      await this.#until(isDue, signal);
      if (!buffer.hasWhole(segment)) await this.#load(buffer, segment, signal);
      else if (place === 0 && isLow()) this.#backAt = start;
      if (place > 0 || !isLow()) this.#reached[place] = Math.max(this.#reached[place]!, end);
    }
  }

  /** A segment's fragments as they come, and then whether that was all. */
  async *#fetch(
    buffer: StreamBuffer,
    segment: number,
    signal: AbortSignal,
  ): AsyncGenerator<[readonly ReadFragment[], boolean]> {
    const { found, get } = this.parts;
    const kept = buffer.kept(segment);
    if (kept) return yield [kept, true];
    const path = found.name.split('/').map(encodeURIComponent).join('/');
    const url = `${found.server}hls/${path}/${buffer.track.prefix}-${segment}.m4s${found.query}`;
    const body = (await get(url, signal)).body!.getReader();
    const reader = new FragmentReader(buffer.init);
    const all: ReadFragment[] = [];
    for (let chunk; (chunk = (await body.read()).value);) {
      const fragments = reader.push(chunk);
      all.push(...fragments);
      yield [fragments, false];
    }
    buffer.keep(segment, all);
    yield [[], true];
  }

  async #load(buffer: StreamBuffer, segment: number, signal: AbortSignal): Promise<void> {
    const { video, buffers } = this.parts;
    const place = buffers.indexOf(buffer);
    let held: ReadFragment[] = [];
    let [from, to, isWhole] = [Infinity, 0, true];
    for await (const [fragments, isDone] of this.#fetch(buffer, segment, signal)) {
      signal.throwIfAborted();
      held = held.concat(fragments);
      if (held.length === 0) continue;
      from = Math.min(from, ...held.map(({ startSeconds }) => startSeconds));
      to = Math.max(to, ...held.map(({ endSeconds }) => endSeconds));
      let ready: readonly ReadFragment[] | undefined = held;
      const isReturn = place === 0 && this.#backAt === Infinity;
      if (isReturn && !NEEDS_SPLICE) await this.#until(() => this.#isUnderWay(), signal);
      const isStill = video.paused && !video.ended;
      if (isReturn) ready = this.#return(held, to, isDone);
      // Sound that is about to be played stays as it is.
      else if (place > 0 && this.low?.bytes && !isStill) {
        const played = Math.min(
          this.#playhead() + SWITCH.leadSeconds,
          this.#reached[place]! - HAIR_SECONDS,
        );
        ready = held.filter(({ endSeconds }) => endSeconds > played);
        if (ready.length === held.length) ready = held;
      }
      if (!ready) continue;
      isWhole &&= ready === held;
      held = [];
      await this.#append(buffer, ready);
      signal.throwIfAborted();
      this.#reached[place] = Math.max(isReturn ? 0 : this.#reached[place]!, to);
      // The decoder holds the low picture until it is made to seek.
      if (isReturn && this.#backAt <= this.#playhead() && isStill) video.currentTime += 0;
    }
    if (isWhole && held.length === 0 && from < to) buffer.noteWhole(segment, [from, to]);
  }

  /** The original's pictures as they replace the low ones, once enough of them have come. */
  #return(
    held: readonly ReadFragment[],
    end: number,
    isAll: boolean,
  ): readonly ReadFragment[] | undefined {
    const { video, buffers } = this.parts;
    const { init, frames } = held[0]!;
    const framesSeconds = (LEAD_FRAMES * frames[0]!.durationTicks) / init.timescale;
    const leadSeconds =
      Math.max(SWITCH.leadSeconds, framesSeconds) * Math.max(1, video.playbackRate);
    const soonest = Math.min(this.#playhead() + leadSeconds, this.#lowEnd - HAIR_SECONDS);
    const isSpliced = NEEDS_SPLICE && !video.paused;
    const back = splice(held, isSpliced ? soonest : 0);
    const needed = Math.max(back?.seconds ?? Infinity, video.paused ? this.#playhead() : soonest);
    if (!back || end <= needed || (end < needed + SWITCH.inHandSeconds && !isAll)) return undefined;
    this.#backAt = back.seconds;
    if (isSpliced) buffers[0]!.clear(back.seconds).catch(this.#fail);
    return back.fragments;
  }

  async #append(buffer: StreamBuffer, fragments: readonly ReadFragment[]): Promise<void> {
    try {
      await buffer.append(fragments);
    } catch (error) {
      if ((error as Error).name !== 'QuotaExceededError') throw error;
      await buffer.forgetOutside(this.#playhead(), last(fragments)!.endSeconds);
      await buffer.append(fragments);
    }
  }

  /** Until then, replacing the frames at the playhead would undo the low start. */
  #isUnderWay(): boolean {
    const { seeking, paused } = this.parts.video;
    const hasMoved = paused || this.#playhead() > this.start + SWITCH.inHandSeconds;
    return (!seeking && hasMoved) || performance.now() - this.#begunMs > START_MS;
  }

  /** The element may not have been moved yet. */
  #playhead(): number {
    return Math.max(this.start, this.parts.video.currentTime);
  }

  #bufferedUntil(seconds: number): number {
    const spans = spansOf(this.parts.video.buffered);
    return spans.find(([from, to]) => from <= seconds && seconds < to)?.[1] ?? seconds;
  }

  async #until(isSo: () => boolean, signal = this.#stopping.signal): Promise<void> {
    while (!isSo()) await this.#tick(signal);
    signal.throwIfAborted();
  }

  async #tick(signal: AbortSignal): Promise<void> {
    await new Promise((resolve) => setTimeout(resolve, TICK_MS));
    signal.throwIfAborted();
  }
}
