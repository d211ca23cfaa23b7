// A segment of a Matroska file's sound, made as its clusters are read.
import type { Wanted } from '../../ingest/matroska/blocks.js';
import type { TimedSample } from '../fragments.js';
import { silentFrameOf } from '../silence.js';
import { LATE_START_SECONDS } from '../timeline.js';
import { samplesIn } from './audio-entry.js';
import { blocksFrom, restored, type Read } from './blocks.js';
import { FRAGMENT_SECONDS, INTERLEAVE_SECONDS, type Sound } from './presentation.js';

interface Frame {
  readonly bytes: Buffer;
  readonly ticks: number;
  readonly durationTicks: number;
  readonly clusterStart: number;
}

/**
 * mkvmerge laces eight frames into a block, so the sound of a keyframe's moment often lies in the
 * cluster before. This much of it goes with the segment before, so that a seek reads only one GOP.
 */
const OVERHANG_SECONDS = 0.35;
/** Recorders time sound by the wall clock. Within this, its frames are still laid end to end. */
const JITTER_SECONDS = 0.06;
/** Bounds a segment if a file's times are absurd. */
const MAX_FILL_SECONDS = 3600;

/** The track's frames from the clusters of segment `first` on, until well past `segment`. */
async function* framesFrom(
  read: Read,
  sound: Sound,
  segment: number,
  first: number,
): AsyncGenerator<Frame[]> {
  const { cuts, track, description, timescale } = sound;
  const { tickSeconds } = cuts.clusters;
  const lastSeconds = (cuts.starts[segment + 1]?.seconds ?? Infinity) + INTERLEAVE_SECONDS;
  const isWanted: Wanted = (block) => block.track === track.number;
  const expected = cuts.bytes(segment, first);
  for await (const blocks of blocksFrom(read, cuts.clusters, expected, isWanted)) {
    const found: Frame[] = [];
    for (const block of blocks) {
      const { frames, clusterStart } = block;
      let ticks = Math.round((block.ticks * tickSeconds - track.delaySeconds) * timescale);
      for (const bytes of frames.map((frame) => restored(frame, track))) {
        if (bytes.length === 0) continue;
        const durationTicks = Math.max(1, samplesIn(bytes, description, track));
        found.push({ bytes, ticks, durationTicks, clusterStart });
        ticks += durationTicks;
      }
      if (block.ticks * tickSeconds > lastSeconds) return yield found;
    }
    yield found;
  }
}

/** Neighbouring segments judge each frame by the same rule, so none is lost or sent twice. */
async function* framesOf(read: Read, sound: Sound, segment: number): AsyncGenerator<Frame[]> {
  const { cuts, timescale } = sound;
  const overhangTicks = OVERHANG_SECONDS * timescale;
  const isFrom = (number: number, { ticks, clusterStart }: Frame): boolean => {
    const start = cuts.starts[number];
    const slack = start && number > 0 && clusterStart < start.cluster ? overhangTicks : 0;
    return start !== undefined && ticks >= sound.startTicks(number) + slack;
  };
  const earlier = cuts.segmentAt(cuts.seconds(segment) - INTERLEAVE_SECONDS);
  for (const first of new Set([segment, earlier])) {
    let state: 'opening' | 'before' | 'inside' = first === earlier ? 'before' : 'opening';
    reading: for await (const frames of framesFrom(read, sound, segment, first)) {
      const own: Frame[] = [];
      for (const frame of frames) {
        // If the frame before this one belongs here too, the sound is stored ahead of its pictures.
        const beforeTicks = frame.ticks - 0.9 * frame.durationTicks;
        if (state === 'opening' && beforeTicks >= sound.startTicks(segment) + overhangTicks)
          break reading;
        if (isFrom(segment + 1, frame)) return yield own;
        state = state === 'inside' || isFrom(segment, frame) ? 'inside' : 'before';
        if (state === 'inside') own.push(frame);
      }
      yield own;
    }
    if (state !== 'opening') return;
  }
}

/** Undoes the rounding of a time, if the track's frames have followed one another from its start. */
function exactTicks({ ticks, durationTicks }: Frame, { track, timescale, cuts }: Sound): number {
  const zero = Math.round(((track.firstSeconds ?? 0) - track.delaySeconds) * timescale);
  const exact = zero + durationTicks * Math.round((ticks - zero) / durationTicks);
  const isNear = Math.abs(exact - ticks) <= 1.5 * cuts.clusters.tickSeconds * timescale;
  return isNear && exact >= 0 ? exact : ticks;
}

/** Frames end to end, with silence in the holes that would stop a player. */
async function* samplesOf(
  read: Read,
  sound: Sound,
  segment: number,
): AsyncGenerator<Iterable<TimedSample>> {
  const { timescale } = sound;
  const silence = silentFrameOf(sound.description);
  let clock = sound.startTicks(segment);
  const sampleOf = (bytes: Buffer, durationTicks: number): TimedSample => {
    const at = clock;
    clock += durationTicks;
    return { pieces: [bytes], decodeTicks: at, shownTicks: at, durationTicks, isStart: true };
  };
  function* fillUntil(ticks: number, leastSeconds: number): Generator<TimedSample> {
    const seconds = (ticks - clock) / timescale;
    if (!silence || seconds <= leastSeconds || seconds > MAX_FILL_SECONDS) return;
    const frameTicks = Math.round(silence.seconds * timescale);
    while (clock + frameTicks / 2 <= ticks) yield sampleOf(silence.bytes, frameTicks);
  }

  let isFirst = true;
  function* laid(frames: readonly Frame[]): Generator<TimedSample> {
    for (const frame of frames) {
      const overhang = segment === 0 ? LATE_START_SECONDS : OVERHANG_SECONDS + JITTER_SECONDS;
      const startTicks = clock;
      yield* fillUntil(frame.ticks, isFirst ? overhang : JITTER_SECONDS);
      const lateSeconds = (frame.ticks - clock) / timescale;
      if (isFirst ? clock === startTicks : lateSeconds > JITTER_SECONDS) {
        clock = exactTicks(frame, sound);
      }
      if (isFirst || lateSeconds >= -JITTER_SECONDS)
        yield sampleOf(frame.bytes, frame.durationTicks);
      isFirst = false;
    }
  }
  for await (const frames of framesOf(read, sound, segment)) yield laid(frames);
  yield fillUntil(sound.startTicks(segment + 1), isFirst ? 0 : LATE_START_SECONDS);
}

/** The samples of each fragment. */
export async function* soundFragments(
  read: Read,
  sound: Sound,
  segment: number,
): AsyncGenerator<TimedSample[]> {
  let held: TimedSample[] = [];
  for await (const samples of samplesOf(read, sound, segment)) {
    for (const sample of samples) {
      const last = held.at(-1);
      if (last && last.decodeTicks + last.durationTicks !== sample.decodeTicks)
        yield held.splice(0);
      held.push(sample);
      const ticks = sample.decodeTicks + sample.durationTicks - held[0]!.decodeTicks;
      if (ticks < FRAGMENT_SECONDS * sound.timescale) continue;
      yield held;
      held = [];
    }
  }
  yield held;
}
