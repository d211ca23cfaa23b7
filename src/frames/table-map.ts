// Seek maps from sample tables.
import { fitCurve, narrowed, type CompactMap } from './compact-map.js';
import {
  decodedSeconds,
  frameAtByte,
  gopEnd,
  gopSeconds,
  sampleAt,
  sampleEnd,
  type SampleTable,
  type Track,
} from './sample-table.js';
import { floorIndex } from './search.js';
import { meanBytesPerSecond, type SeekMap, type SeekMapFacts, type SeekTrack } from './seek-map.js';

/** Audio decoders start a little before the first sample that is heard. */
const AUDIO_PREROLL_SECONDS = 0.1;
/** A compact map may overstate what a player reads by this much playing time. */
const TOLERANCE_SECONDS = 1 / 16;

class SampleTrack implements SeekTrack {
  constructor(
    private readonly table: SampleTable,
    readonly track: Track,
  ) {}

  startOf(point: number): number {
    const { table, track } = this;
    if (track === table.video) return track.offsets[table.gopStarts[point]!]!;
    return track.offsets[sampleAt(track, gopSeconds(table, point) - AUDIO_PREROLL_SECONDS)]!;
  }

  endAt(seconds: number): number {
    return sampleEnd(this.track, sampleAt(this.track, seconds));
  }

  secondsAt(byte: number): number {
    return decodedSeconds(this.track, frameAtByte({ video: this.track }, byte));
  }

  bufferUntil(seconds: number, bytesPerSecond: number, horizonSeconds: number): number {
    const { track } = this;
    const covered = sampleAt(track, seconds);
    const horizon = sampleAt(track, seconds + horizonSeconds);
    const secondsAfter = (sample: number): number =>
      (track.decodeTicks[sample]! - track.decodeTicks[covered]!) / track.timescale;
    let shortBytes = 0;
    for (let sample = covered + 1, bytes = 0; sample <= horizon; sample++) {
      bytes += track.sizes[sample]!;
      shortBytes = Math.max(shortBytes, bytes - bytesPerSecond * secondsAfter(sample));
    }
    let last = covered;
    while (shortBytes > 0 && last < horizon) shortBytes -= track.sizes[++last]!;
    return seconds + secondsAfter(last);
  }
}

function factsOf({ kind, sizeBytes, durationSeconds, header, video }: SampleTable): SeekMapFacts {
  const frameCount = video.sizes.length;
  const frames = { start: video.offsets[0]!, end: sampleEnd(video, frameCount - 1) };
  return { kind, sizeBytes, durationSeconds, header, frames, frameCount };
}

function tracksOf(table: SampleTable): [SampleTrack, ...SampleTrack[]] {
  const audio = table.audio.slice(0, 1).filter(({ sizes }) => sizes.length > 0);
  return [new SampleTrack(table, table.video), ...audio.map((one) => new SampleTrack(table, one))];
}

/** A sync sample that lies inside a GOP is the keyframe of an open one. */
function openSeconds(table: SampleTable, gop: number): number {
  const { syncSamples } = table.video;
  const next = syncSamples?.[floorIndex(syncSamples, table.gopStarts[gop]!) + 1] ?? Infinity;
  return next < gopEnd(table, gop) ? decodedSeconds(table.video, next) : Infinity;
}

/** Right to the byte. It is a view of the table, and keeps that in memory. */
export function exactMap(table: SampleTable): SeekMap {
  return {
    pointCount: table.gopStarts.length,
    ...factsOf(table),
    tracks: tracksOf(table),
    pointSeconds: (gop) => gopSeconds(table, gop),
    openSeconds: (gop) => openSeconds(table, gop),
  };
}

export function compactMap(table: SampleTable): CompactMap {
  const perPoint = (valueOf: (gop: number) => number): Float64Array =>
    new Float64Array(table.gopStarts.length).map((_, gop) => valueOf(gop));
  const toleranceBytes = TOLERANCE_SECONDS * meanBytesPerSecond(table);
  const open = perPoint((gop) => openSeconds(table, gop));
  return {
    ...factsOf(table),
    pointSeconds: perPoint((gop) => gopSeconds(table, gop)),
    openSeconds: open.some(Number.isFinite) ? open : undefined,
    tracks: tracksOf(table).map((own) => {
      const secondsOf = (sample: number): number => decodedSeconds(own.track, sample);
      const endOf = (sample: number): number => sampleEnd(own.track, sample);
      const curve = fitCurve(own.track.sizes.length, secondsOf, endOf, toleranceBytes);
      return { starts: narrowed(perPoint((gop) => own.startOf(gop))), ...curve };
    }),
  };
}
