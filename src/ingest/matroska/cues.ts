import type { Cues } from '../../frames/cluster-index.js';
import { checkLimit } from '../limits.js';
import { Element, ID } from './ebml.js';

const CUE = { point: 0xbb, time: 0xb3, positions: 0xb7 };
const POSITION = { track: 0xf7, cluster: 0xf1, place: 0xf0, duration: 0xb2 };

export interface Cue {
  readonly seconds: number;
  readonly cluster: number;
  readonly place: number;
  readonly duration: number;
}

export interface CuesJob {
  readonly body: Uint8Array;
  readonly segmentStart: number;
  readonly tickSeconds: number;
}

export function packCues(cues: readonly Cue[]): Cues {
  return {
    seconds: Float64Array.from(cues, ({ seconds }) => seconds),
    clusters: Float64Array.from(cues, ({ cluster }) => cluster),
    places: Float64Array.from(cues, ({ place }) => place),
    durations: Float64Array.from(cues, ({ duration }) => duration),
  };
}

export function cueAt({ seconds, clusters, places, durations }: Cues, i: number): Cue {
  return {
    seconds: seconds[i]!,
    cluster: clusters[i]!,
    place: places[i]!,
    duration: durations[i]!,
  };
}

export function unpackCues(cues: Cues): Cue[] {
  return Array.from(cues.seconds, (_, i) => cueAt(cues, i));
}

/** By track number. */
export function parseCues({ body, segmentStart, tickSeconds }: CuesJob): Record<number, Cues> {
  const byTrack = new Map<number, Cue[]>();
  const cues = new Element(ID.cues, Buffer.from(body.buffer, body.byteOffset, body.length));
  let count = 0;
  for (const point of cues.children(CUE.point)) {
    const seconds = (point.uint(CUE.time) ?? 0) * tickSeconds;
    for (const positions of point.children(CUE.positions)) {
      checkLimit('cues', ++count);
      const track = positions.uint(POSITION.track) ?? 0;
      if (!byTrack.has(track)) checkLimit('tracks', byTrack.set(track, []).size);
      byTrack.get(track)!.push({
        seconds,
        cluster: segmentStart + (positions.uint(POSITION.cluster) ?? 0),
        place: positions.uint(POSITION.place) ?? 0,
        duration: (positions.uint(POSITION.duration) ?? 0) * tickSeconds,
      });
    }
  }
  return Object.fromEntries(
    [...byTrack].map(([track, own]) => [
      track,
      packCues(own.sort((a, b) => a.seconds - b.seconds)),
    ]),
  );
}

/** Those that lie between their neighbours in time and in the file, so a wrong one costs no others. */
export function orderedCues(cues: readonly Cue[], start: number, end: number): Cue[] {
  const inside = cues.filter(({ cluster, place }) => cluster >= start && cluster + place < end);
  const follows = (a: Cue, b: Cue): boolean =>
    b.seconds > a.seconds && (b.cluster - a.cluster || b.place - a.place) > 0;
  const kept: Cue[] = [];
  for (const [i, cue] of inside.entries()) {
    const [last, next, afterNext] = [kept.at(-1), inside[i + 1], inside[i + 2]];
    const isAhead =
      next && afterNext && cue.cluster > next.cluster && cue.cluster > afterNext.cluster;
    if (!isAhead && (!last || follows(last, cue))) kept.push(cue);
  }
  return kept;
}
