// How a file is cut into segments and parts. The cuts follow from its index alone, so they are the
// same on every node and after every restart, whatever is cached.
import { PLAYER_LEAD_SECONDS } from '../cache/playback.js';
import { descriptionOf, gopAt, gopSeconds, type SampleTable } from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import {
  orLeaveOut,
  type AudioDescription,
  type Description,
  type Descriptions,
  type VideoDescription,
} from './descriptions.js';
import { safeStartsOf } from './open-gops.js';
import { silenceOf, type Silence } from './silence.js';
import { checkSegmentCount, Listing, type Part, type Stream } from './stream.js';
import { streamTableOf } from './stream-table.js';
import { mp4TextTrack } from './subtitles/mp4-text.js';
import type { TextTrack } from './subtitles/text-track.js';
import { Timeline } from './timeline.js';

/** Samples from `first` up to, but not including, `end`. */
export interface Run {
  readonly first: number;
  readonly end: number;
}

/** The shortest prefix that the cache keeps holds a whole part. */
export const PART_SECONDS = PLAYER_LEAD_SECONDS;
/** Bounds the size of a `moof` if a file's times are absurd. */
const MAX_PART_SAMPLES = 1024;
/** Sound is cut this far before its keyframe, so a seek there needs only one segment of each. */
export const AUDIO_LEAD_SECONDS = 0.05;
const MAX_AUDIO_SEGMENT_SECONDS = 10;
/** What a part's `moof` and the header of its `mdat` take. */
export const BOX_BYTES = { part: 96, sample: 16 };

/** One track as a stream of its own, from a table of its samples. */
export class Rendition<Kind extends Description = Description> extends Listing<Kind> {
  readonly #cuts: Int32Array;

  constructor(
    readonly index: SampleTable,
    description: Kind,
    readonly timeline: Timeline,
    segmentStarts: readonly number[],
    readonly silence?: Silence,
  ) {
    super(description, timeline.timescale, segmentStarts.length);
    this.#cuts = Int32Array.from([...segmentStarts, timeline.end]);
  }

  startTicks(segment: number): number {
    return this.#ticksAt(this.#cuts[segment]!);
  }

  shownTicks(segment: number): number {
    return this.timeline.shownTicks(this.#cuts[segment]!);
  }

  bits(segment: number, isKeyframe = false): number {
    const { first, end } = this.segment(segment)!;
    return this.#bitsOf({ first, end: isKeyframe ? first + 1 : end });
  }

  parts(segment: number): Part[] {
    return this.partsOf(this.segment(segment)!).map((run) => ({
      bits: this.#bitsOf(run),
      seconds: this.secondsOf(run),
      endTicks: this.#ticksAt(run.end),
      isIndependent: this.isStart(run.first),
    }));
  }

  segment(number: number): Run | undefined {
    if (number >= this.segmentCount) return undefined;
    return { first: this.#cuts[number]!, end: this.#cuts[number + 1]! };
  }

  /** Each is one `moof` and `mdat`, which a player can use before the next has come. */
  partsOf(segment: Run): Run[] {
    const { timeline } = this;
    const parts: Run[] = [];
    // HLS lists parts of sound as segments, and players stumble over a sliver of a segment.
    const isEven = this.description.kind === 'audio';
    for (let first = segment.first, end; first < segment.end; first = end) {
      const limitTicks = timeline.decodeTicks(first) + PART_SECONDS * timeline.timescale;
      const partsLeft = Math.ceil(this.secondsOf({ first, end: segment.end }) / PART_SECONDS);
      const share = Math.ceil((segment.end - first) / (isEven ? partsLeft : 1));
      const limit = Math.min(segment.end, first + share, first + MAX_PART_SAMPLES);
      for (end = first + 1; end < limit && timeline.decodeTicks(end + 1) <= limitTicks;) end++;
      parts.push({ first, end });
    }
    return parts;
  }

  secondsOf({ first, end }: Run): number {
    return this.timeline.decodeSeconds(end) - this.timeline.decodeSeconds(first);
  }

  /** Whether decoding can begin at a sample. */
  isStart(sample: number): boolean {
    const { gopStarts } = this.index;
    return this.description.kind === 'audio' || gopStarts[floorIndex(gopStarts, sample)] === sample;
  }

  /** The codec configuration that must be sent in front of a sample, if any. */
  preambleOf(sample: number): Buffer | undefined {
    const { description, timeline } = this;
    if (description.kind === 'audio' || description.entry.parameterSets.length === 0) return;
    const number = descriptionOf(timeline.track, sample);
    const isDue = this.isStart(sample) || number !== descriptionOf(timeline.track, sample - 1);
    return isDue ? description.entry.parameterSets[number - 1] : undefined;
  }

  #ticksAt(sample: number): number {
    const { timeline } = this;
    return sample === timeline.end ? timeline.endTicks : timeline.decodeTicks(sample);
  }

  #bitsOf(run: Run): number {
    const { timeline } = this;
    let bytes = this.partsOf(run).length * BOX_BYTES.part;
    for (let sample = run.first; sample < run.end; sample++) {
      const own = timeline.isFill(sample) ? undefined : timeline.track.sizes[sample];
      bytes += BOX_BYTES.sample + (own ?? this.silence!.bytes.length);
    }
    return 8 * (bytes + (this.preambleOf(run.first)?.length ?? 0));
  }
}

export interface Presentation extends Stream {
  readonly video: Rendition<VideoDescription>;
  readonly audio: readonly Rendition<AudioDescription>[];
  readonly subtitles: readonly TextTrack[];
}

/** Every keyframe, or one for each second where they come faster: those that can get a prefix. */
function videoCuts(index: SampleTable, { first, end }: Timeline): number[] {
  const cuts = [];
  for (let gop = floorIndex(index.gopStarts, first); (index.gopStarts[gop] ?? end) < end;) {
    cuts.push(index.gopStarts[gop]!);
    const secondEnd = Math.floor(gopSeconds(index, gop) + 0.25) + 0.75;
    gop = Math.max(gop, gopAt(index, secondEnd)) + 1;
  }
  return cuts;
}

/** When each segment of pictures begins, and then when the last one ends. */
export function segmentSecondsOf(table: SampleTable): Float64Array {
  const edited = streamTableOf(table);
  const index = { ...edited, gopStarts: safeStartsOf(edited) };
  const pictures = new Timeline(index, index.video);
  const ticks = videoCuts(index, pictures).map((frame) => pictures.shownTicks(frame));
  return Float64Array.from([...ticks, pictures.endTicks], (at) => at / pictures.timescale);
}

function audioCuts(audio: Timeline, keyframeSeconds: readonly number[]): number[] {
  const cuts = [audio.first];
  const wanted = keyframeSeconds.map((seconds) => audio.sampleAt(seconds - AUDIO_LEAD_SECONDS));
  for (const next of [...wanted, audio.end]) {
    for (let last = cuts.at(-1)!; last < next; cuts.push(last)) {
      const limitSeconds = audio.decodeSeconds(last) + MAX_AUDIO_SEGMENT_SECONDS;
      const isLong = audio.decodeSeconds(next) > limitSeconds + 1;
      last = isLong ? Math.max(last + 1, audio.sampleAt(limitSeconds)) : next;
    }
  }
  return cuts.slice(0, -1);
}

export function presentationOf(table: SampleTable, descriptions: Descriptions): Presentation {
  const edited = streamTableOf(table);
  const index = { ...edited, gopStarts: safeStartsOf(edited) };
  const soundEnds = descriptions.audio.map(({ number }) => {
    const { endTicks, timescale } = new Timeline(index, index.audio[number - 1]!);
    return endTicks / timescale;
  });
  const pictures = new Timeline(index, index.video, { holdUntilSeconds: Math.max(...soundEnds) });
  const cuts = videoCuts(index, pictures);
  checkSegmentCount(cuts.length);
  const keyframeSeconds = cuts.map((frame) => pictures.shownTicks(frame) / pictures.timescale);
  const audio = descriptions.audio.flatMap((description) => {
    const track = index.audio[description.number - 1]!;
    const silence = silenceOf(description, track);
    const sound = new Timeline(index, track, { fill: silence && { ...silence, pictures } });
    if (sound.first >= sound.end) return [];
    const soundEndSeconds = sound.decodeSeconds(sound.end);
    const heard = keyframeSeconds.filter((seconds) => seconds < soundEndSeconds);
    return new Rendition(index, description, sound, audioCuts(sound, heard), silence);
  });
  const leftOut = [...descriptions.leftOut];
  return {
    video: new Rendition(index, descriptions.video, pictures, cuts),
    audio,
    subtitles: orLeaveOut('Subtitle', table.subtitles ?? [], leftOut, mp4TextTrack),
    leftOut,
    isIndependent: cuts.every((key) => pictures.shownTicks(key + 1) > pictures.shownTicks(key)),
  };
}
