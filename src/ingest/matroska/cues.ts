import type { ByteRange } from '../../frames/byte-range.js';
import type { Cues } from '../../frames/cluster-index.js';
import { checkLimit, damaged, unlessFlawed } from '../limits.js';
import { Element, ID } from './ebml.js';

const CUE = { point: 0xbb, time: 0xb3, positions: 0xb7 };
const POSITION = { track: 0xf7, cluster: 0xf1, place: 0xf0, duration: 0xb2 };
const MAX_CUED_TRACKS = 256;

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

/** By track number. Undefined for Cues that are damaged. */
export function parseCues(job: CuesJob): Record<number, Cues> | undefined {
  return unlessFlawed(() => cuesByTrack(job));
}

function cuesByTrack({ body, segmentStart, tickSeconds }: CuesJob): Record<number, Cues> {
  const byTrack = new Map<number, Cue[]>();
  const cues = new Element(ID.cues, Buffer.from(body.buffer, body.byteOffset, body.length));
  let count = 0;
  // Counting is far quicker than reading, so too many are refused at once.
  for (const points = cues.children(CUE.point); !points.next().done;) checkLimit('cues', ++count);
  count = 0;
  for (const point of cues.children(CUE.point)) {
    const seconds = (point.uint(CUE.time) ?? 0) * tickSeconds;
    for (const positions of point.children(CUE.positions)) {
      checkLimit('cues', ++count);
      const track = positions.uint(POSITION.track) ?? 0;
      if (!byTrack.has(track) && byTrack.set(track, []).size > MAX_CUED_TRACKS)
        throw damaged('its Cues name tracks that it cannot have');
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

/**
 * The positions of those that lie between their neighbours in time and in the file, so a wrong one
 * costs no others. It runs on the event loop, so it makes no object for a cue.
 */
export function orderedCues({ seconds, clusters, places }: Cues, media: ByteRange): number[] {
  const inside: number[] = [];
  for (let i = 0; i < seconds.length; i++)
    if (clusters[i]! >= media.start && clusters[i]! + places[i]! < media.end) inside.push(i);
  const follows = (a: number, b: number): boolean =>
    seconds[b]! > seconds[a]! && (clusters[b]! - clusters[a]! || places[b]! - places[a]!) > 0;
  const isPast = (cue: number, other: number | undefined): boolean =>
    other !== undefined && clusters[cue]! > clusters[other]!;
  let last = -1;
  return inside.filter((cue, i) => {
    const isAhead = isPast(cue, inside[i + 1]) && isPast(cue, inside[i + 2]);
    if (isAhead || (last >= 0 && !follows(last, cue))) return false;
    last = cue;
    return true;
  });
}

/** The cues at these positions, after `opening` if there is one. */
export function selectCues(cues: Cues, positions: readonly number[], opening?: Cue): Cues {
  const head = packCues(opening ? [opening] : []);
  const column = (name: keyof Cues): Float64Array => {
    const [from, skip] = [cues[name], head[name].length];
    const values = new Float64Array(skip + positions.length);
    values.set(head[name]);
    for (let i = 0; i < positions.length; i++) values[skip + i] = from[positions[i]!]!;
    return values;
  };
  return {
    seconds: column('seconds'),
    clusters: column('clusters'),
    places: column('places'),
    durations: column('durations'),
  };
}
