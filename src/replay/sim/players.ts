import type { Cache } from '../../cache/cache.js';
import type { Viewing } from '../../cache/video.js';
import { lengthOf, totalLength, type ByteRange } from '../../frames/byte-range.js';
import type { Playhead } from '../playhead.js';
import { LinkReader, type Consumer, type ReaderParts } from './link-reader.js';
import { Meter } from './meter.js';
import type { SiteModel } from './model.js';

/** A player with a full buffer reads on after this long, or after half its read-ahead. */
const PACE_MS = { least: 200, most: 2000 };

/** Plays a viewing over the shared link, and calls `leave` when its last picture has been shown. */
export function playOverLink(
  parts: ReaderParts,
  model: SiteModel,
  viewing: Viewing,
  playhead: Playhead,
  indexing: readonly ByteRange[],
  leave: () => void,
): void {
  const { clock } = parts;
  const paceMs = Math.max(PACE_MS.least, Math.min(PACE_MS.most, 500 * model.readAheadSeconds));
  const preliminaries = [...indexing, ...playhead.preliminaries];
  const frames = { start: playhead.firstByte, end: viewing.video.sizeBytes };
  const open = (): LinkReader => {
    // What the server reads for itself is origin traffic, and neither a hit nor a miss.
    const isIndexing = preliminaries.length > playhead.preliminaries.length;
    const counted = isIndexing ? { ...parts, meter: new Meter(clock) } : parts;
    const pace = preliminaries.length > 0 ? 0 : model.pace;
    return new LinkReader(counted, viewing, preliminaries[0] ?? frames, consumer, pace);
  };

  const wake = (): void => {
    while (preliminaries.length > 0) {
      if (!reader.take(Infinity)) return;
      reader.close();
      preliminaries.shift();
      reader = open();
      askedMs = clock.nowMs;
    }
    const isSated = reader.take(playhead.limitByte(clock.nowMs + paceMs) + model.socketBufferBytes);
    const leaveMs = playhead.leaveMs ?? Infinity;
    if (leaveMs > clock.nowMs) {
      const nextMs = Math.min(leaveMs, isSated ? clock.nowMs + paceMs : Infinity);
      return nextMs < Infinity ? clock.at(nextMs, wake) : clock.cancel(wake);
    }
    clock.cancel(wake);
    reader.close();
    leave();
  };
  const consumer: Consumer = {
    milestones: [playhead.pictureByte, playhead.lastByte],
    wake,
    receive(end, arrivalMs) {
      if (preliminaries.length > 0) return;
      // A transfer that was joined may have brought its bytes before they were asked for.
      playhead.receive(end, (byte) => Math.max(askedMs, arrivalMs(byte)));
    },
  };
  let askedMs = clock.nowMs;
  let reader = open();
  wake();
}

/** Reads a range with no delay, and returns how many of its bytes were not cached. */
export function readAtOnce(cache: Cache, viewing: Viewing, range: ByteRange): number {
  cache.read(viewing, range);
  const gaps = viewing.video.held.gaps(range);
  for (const gap of gaps) cache.admit(viewing.video, gap, viewing);
  return totalLength(gaps);
}

/** Plays a viewing whose bytes are there when asked for, a step at a time. */
export function playAtOnce(
  { clock, cache, meter }: Omit<ReaderParts, 'link'>,
  model: SiteModel,
  viewing: Viewing,
  playhead: Playhead,
  endSeconds: number,
  leave: () => void,
): void {
  let seconds = viewing.startSeconds;
  let byte = playhead.firstByte;
  let bytesPerSecond = 0;
  const step = (before: readonly ByteRange[] = []): void => {
    const lengthSeconds = Math.min(model.stepSeconds, endSeconds - seconds);
    const isLast = lengthSeconds < model.stepSeconds || seconds + lengthSeconds >= endSeconds;
    seconds += lengthSeconds;
    // A frame that begins just as the step ends belongs to the next one.
    const range = { start: byte, end: playhead.byteAt(seconds + model.readAheadSeconds - 1e-3) };
    byte = range.end;
    let missBytes = 0;
    for (const part of [...before, range].filter(lengthOf)) {
      const missing = readAtOnce(cache, viewing, part);
      meter.counts.hitBytes += lengthOf(part) - missing;
      missBytes += missing;
    }
    meter.counts.missBytes += missBytes;
    meter.counts.originBytes += missBytes;
    // For the peak, the bytes count as flowing while they are played.
    setRate(lengthSeconds > 0 ? missBytes / lengthSeconds : 0);
    clock.at(clock.nowMs + 1000 * lengthSeconds, isLast ? finish : step);
  };
  const setRate = (rate: number): void => {
    if (rate !== bytesPerSecond) meter.addRate(rate - bytesPerSecond);
    bytesPerSecond = rate;
  };
  const finish = (): void => {
    setRate(0);
    leave();
  };
  step(playhead.preliminaries);
}
