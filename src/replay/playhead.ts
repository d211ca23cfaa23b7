// The player that both the simulator and the live replay imitate.
import { bytesToPlay, playingLeadSeconds, toBlocks } from '../cache/playback.js';
import { USUAL_PLAYER, type PlayerProfile } from '../cache/players.js';
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import {
  frameAtByte,
  gopAt,
  sampleAt,
  sampleEnd,
  type SampleTable,
} from '../frames/sample-table.js';
import { secondsAtByte, type SeekMap } from '../frames/seek-map.js';
import { exactMap } from '../frames/table-map.js';

export interface PlayOptions {
  readonly startSeconds: number;
  readonly endSeconds: number;
  /** Whether the player lacks the file's header. */
  readonly isOpening: boolean;
  readonly blockBytes: number;
  readonly readAheadSeconds: number;
  readonly player?: PlayerProfile | undefined;
}

/** One viewing: which bytes it needs, when, and how long it waited for them. */
export class Playhead {
  /** Read one after another before the frames: the header, and audio stored far from them. */
  readonly preliminaries: readonly ByteRange[];
  /** The frames are read from here on. */
  readonly firstByte: number;
  /** The first picture needs the bytes before this one, and the last picture those before that. */
  readonly pictureByte: number;
  readonly lastByte: number;
  stallMs = 0;
  readonly #map: SeekMap;
  #pictureMs: number | undefined;
  #readyByte: number;
  #readyMs = -Infinity;

  constructor(
    private readonly index: SampleTable,
    private readonly options: PlayOptions,
  ) {
    const { startSeconds, endSeconds, isOpening, blockBytes, player = USUAL_PLAYER } = options;
    const map = (this.#map = exactMap(index));
    const gop = gopAt(index, startSeconds);
    const keyframeByte = index.video.offsets[index.gopStarts[gop]!]!;
    const header = isOpening ? index.header : [];
    const headerSpans = header.map((range) => toBlocks(range, blockBytes, index.sizeBytes));
    const spans = bytesToPlay(map, gop, startSeconds + player.startSeconds, blockBytes);
    const frames = spans.find(({ end }) => end > keyframeByte) ?? spans[0]!;
    const ranges = joinRanges([...headerSpans, ...spans]);
    const main = ranges.find(({ end }) => end >= frames.end) ?? frames;
    this.preliminaries = ranges.filter((range) => range !== main);
    this.#readyByte = this.firstByte = main.start;
    this.pictureByte = main.end;
    this.lastByte = this.byteAt(endSeconds + playingLeadSeconds(map, player));
  }

  /** When the first picture was shown. */
  get pictureMs(): number | undefined {
    return this.#pictureMs;
  }

  /** When the viewer leaves. It is known once the last picture's bytes are there. */
  get leaveMs(): number | undefined {
    return this.#readyByte >= this.lastByte ? this.#msAt(this.options.endSeconds) : undefined;
  }

  /** Where the bytes end that are needed to decode until a moment. */
  byteAt(seconds: number): number {
    const { video, sizeBytes } = this.index;
    const end = sampleEnd(video, sampleAt(video, seconds));
    const { blockBytes } = this.options;
    return Math.max(this.pictureByte, toBlocks({ start: 0, end }, blockBytes, sizeBytes).end);
  }

  /** How far the player is willing to have read by now. */
  limitByte(nowMs: number): number {
    const { startSeconds, endSeconds, readAheadSeconds, player = USUAL_PLAYER } = this.options;
    const playedMs = Math.max(0, nowMs - (this.#pictureMs ?? nowMs) - this.stallMs);
    const seconds = Math.min(endSeconds, startSeconds + playedMs / 1000);
    return this.byteAt(seconds + player.startSeconds + readAheadSeconds);
  }

  /** The frames' bytes have come up to `end`. `arrivalMs` says when all before a given byte had. */
  receive(end: number, arrivalMs: (byte: number) => number): void {
    const readyMs = (byte: number): number => Math.max(this.#readyMs, arrivalMs(byte));
    if (end >= this.pictureByte) {
      this.#pictureMs ??= readyMs(this.pictureByte);
      const from = Math.max(this.#readyByte, this.pictureByte);
      const to = Math.min(end, this.lastByte);
      if (from < to && readyMs(to) > this.#neededMs(from)) this.#addStalls(from, to, readyMs);
    }
    this.#readyMs = readyMs(end);
    this.#readyByte = end;
  }

  #addStalls(from: number, to: number, readyMs: (byte: number) => number): void {
    const { video, sizeBytes } = this.index;
    const last = frameAtByte(this.index, to - 1);
    for (let frame = frameAtByte(this.index, from); frame <= last; frame++) {
      const range = { start: video.offsets[frame]!, end: sampleEnd(video, frame) };
      const { end } = toBlocks(range, this.options.blockBytes, sizeBytes);
      if (end <= from) continue;
      this.stallMs += Math.max(0, readyMs(Math.min(end, to)) - this.#neededMs(range.start));
    }
  }

  #neededMs(byte: number): number {
    const seconds =
      secondsAtByte(this.#map, byte) - playingLeadSeconds(this.#map, this.options.player);
    return this.#msAt(Math.max(this.options.startSeconds, seconds));
  }

  #msAt(seconds: number): number {
    return this.#pictureMs! + this.stallMs + 1000 * (seconds - this.options.startSeconds);
  }
}
