// A file's samples in the order and at the times that a stream has them. Fragments cannot carry an
// edit list with cuts, so its parts are laid end to end here. Most files need no change.
import {
  descriptionOf,
  isSyncSample,
  shownTicks,
  type Edit,
  type SampleTable,
  type Track,
} from '../frames/sample-table.js';
import { lastAtMost } from '../frames/search.js';
import { gopStartsOf } from '../ingest/gop-starts.js';
import { checkLimit } from '../ingest/limits.js';
import { decodeTimesOf, LATE_START_SECONDS, LEAST_TIMESCALE, REORDER_FRAMES } from './timeline.js';

/** Some of a track's samples, and when each is shown. */
interface Picks {
  readonly samples: number[];
  readonly ticks: number[];
}

function lastDurationOf({ decodeTicks }: Track): number {
  return Math.max(1, decodeTicks.at(-1)! - decodeTicks.at(-2)!);
}

function withShownTimes(track: Track, shown: Float64Array, lastTicks: number): Track {
  const decodeTicks = new Float64Array(shown.length + 1);
  decodeTicks.set(decodeTimesOf(shown, track.timescale));
  decodeTicks[shown.length] = decodeTicks[shown.length - 1]! + lastTicks;
  const compositionTicks = Int32Array.from(shown, (ticks, i) => ticks - decodeTicks[i]!);
  return { ...track, decodeTicks, compositionTicks };
}

function hasPauses({ decodeTicks, sizes, timescale }: Track): boolean {
  let [shortest, longest] = [Infinity, 0];
  for (let i = 1; i < sizes.length; i++) {
    shortest = Math.min(shortest, decodeTicks[i]! - decodeTicks[i - 1]!);
    longest = Math.max(longest, decodeTicks[i]! - decodeTicks[i - 1]!);
  }
  return longest - shortest > (LATE_START_SECONDS / 2) * timescale;
}

function picked(track: Track, samples: readonly number[]): Track {
  const places = (isWanted: (sample: number, place: number) => boolean): number[] =>
    samples.flatMap((sample, place) => (isWanted(sample, place) ? place : []));
  const isChange = (sample: number, place: number): boolean =>
    place === 0 || descriptionOf(track, sample) !== descriptionOf(track, samples[place - 1]!);
  const runs = places(isChange).flatMap((place) => [place, descriptionOf(track, samples[place]!)]);
  return {
    ...track,
    offsets: Float64Array.from(samples, (sample) => track.offsets[sample]!),
    sizes: Uint32Array.from(samples, (sample) => track.sizes[sample]!),
    syncSamples: track.syncSamples && Uint32Array.from(places((s) => isSyncSample(track, s))),
    descriptionRuns: Uint32Array.from(runs),
    shiftSeconds: 0,
    editEndTicks: Infinity,
  };
}

/** Frames that an edit hides, but that those in it need, pass in an instant at its start or end. */
function pickFrames(video: Track, edit: Edit, scale: number, picks: Picks): void {
  const { decodeTicks, sizes, timescale } = video;
  const endTicks = edit.mediaTicks + (edit.endSeconds - edit.startSeconds) * timescale - 0.5;
  const shown = (frame: number): number => shownTicks(video, frame);
  const near = (ticks: number): number =>
    Math.min(
      sizes.length - 1,
      lastAtMost(sizes.length, (i) => decodeTicks[i]!, ticks) + REORDER_FRAMES,
    );
  let [first, last] = [near(edit.mediaTicks), near(endTicks)];
  while (first > 0 && (shown(first) > edit.mediaTicks || !isSyncSample(video, first))) first--;
  while (last >= first && shown(last) >= endTicks) last--;
  checkLimit('samples', picks.samples.length + last - first);
  const frames = Array.from({ length: last + 1 - first }, (_, i) => first + i);
  const inOrder = frames.toSorted((a, b) => shown(a) - shown(b));
  const firstSeen = inOrder.find((frame) => shown(frame) >= edit.mediaTicks);
  if (firstSeen === undefined) return;
  const [start, end] = [edit.startSeconds, edit.endSeconds].map((seconds) =>
    Math.round(seconds * timescale * scale),
  );
  const base = picks.ticks.length - first;
  for (const frame of frames) picks.ticks[picks.samples.push(frame) - 1] = 0;
  inOrder.forEach((frame, place) => {
    const own = start! + (shown(frame) - shown(firstSeen)) * scale;
    picks.ticks[base + frame] = Math.max(
      start! + place,
      Math.min(own, end! - inOrder.length + place),
    );
  });
}

function editedVideo(index: SampleTable, edits: readonly Edit[]): SampleTable {
  const scale = Math.ceil(LEAST_TIMESCALE / index.video.timescale);
  const picks: Picks = { samples: [], ticks: [] };
  for (const edit of edits) pickFrames(index.video, edit, scale, picks);
  if (picks.samples.length === 0) return index;
  const video = withShownTimes(
    { ...picked(index.video, picks.samples), timescale: index.video.timescale * scale },
    Float64Array.from(picks.ticks),
    lastDurationOf(index.video) * scale,
  );
  const distortion = Float32Array.from(picks.samples, (frame) => index.distortion[frame]!);
  return { ...index, video, distortion, gopStarts: gopStartsOf(video, Infinity) };
}

/** Frames of sound cannot be split, so each is kept if most of it lies inside an edit. */
function editedAudio(audio: Track): Track {
  const { edits, decodeTicks, sizes, timescale } = audio;
  if (!edits) return audio;
  const picks: Picks = { samples: [], ticks: [] };
  const half = (sample: number): number => (decodeTicks[sample + 1]! - decodeTicks[sample]!) / 2;
  let clock = 0;
  for (const { startSeconds, endSeconds, mediaTicks } of edits) {
    const start = Math.round(startSeconds * timescale);
    if (start - clock > 2 * half(0)) clock = start;
    const middleOf = (sample: number): number => decodeTicks[sample]! + half(sample);
    let sample = lastAtMost(sizes.length, middleOf, mediaTicks + clock - start) + 1;
    for (; sample < sizes.length && clock + half(sample) < endSeconds * timescale; sample++) {
      checkLimit('samples', picks.samples.push(sample));
      picks.ticks.push(clock);
      clock += 2 * half(sample);
    }
  }
  if (picks.samples.length === 0) return audio;
  const times = Float64Array.from([...picks.ticks, clock]);
  return { ...picked(audio, picks.samples), decodeTicks: times, compositionTicks: undefined };
}

function retimedVideo(index: SampleTable): SampleTable {
  const { video } = index;
  if (video.edits) return editedVideo(index, video.edits);
  if (!video.compositionTicks || !hasPauses(video)) return index;
  const shown = Float64Array.from(video.sizes, (_, frame) => shownTicks(video, frame));
  return { ...index, video: withShownTimes(video, shown, lastDurationOf(video)) };
}

export function streamTableOf(index: SampleTable): SampleTable {
  return { ...retimedVideo(index), audio: index.audio.map(editedAudio) };
}
