// What playlists say about a file, whatever its container.
import { SeekcacheError } from '../common/errors.js';
import type { SegmentSize } from './bit-rates.js';
import type { AudioDescription, Description, Labels, VideoDescription } from './descriptions.js';

/** More than a day of the shortest segments. Writing a longer playlist would hold up other viewers. */
const MAX_SEGMENTS = 100_000;

export function checkSegmentCount(count: number): void {
  if (count <= MAX_SEGMENTS) return;
  const limit = `the limit of ${MAX_SEGMENTS.toLocaleString('en')} segments`;
  throw new SeekcacheError(
    'unsupported',
    `The stream would be over ${limit}. /media/ serves the file as it is.`,
  );
}

export interface Part extends SegmentSize {
  /** When what follows it is decoded. */
  readonly endTicks: number;
  /** Whether decoding can begin with it. */
  readonly isIndependent: boolean;
}

/** One track, cut into segments that are numbered from zero. */
export abstract class Listing<Kind extends Description = Description> {
  /** `video`, `audio1`, `audio2`… */
  readonly name: string;
  readonly #figures = new Map<string, number>();

  constructor(
    readonly description: Kind,
    readonly timescale: number,
    readonly segmentCount: number,
  ) {
    this.name = description.kind === 'video' ? 'video' : `audio${description.number}`;
  }

  /** When a segment's first sample is decoded. Past the last segment, when the track ends. */
  abstract startTicks(segment: number): number;
  /** Likewise, when it is shown. */
  abstract shownTicks(segment: number): number;
  /** The size of a segment as it is sent, or that of its keyframe alone. */
  abstract bits(segment: number, isKeyframe?: boolean): number;
  /** Undefined if a segment's samples are not known until it is read. */
  abstract parts(segment: number): Part[] | undefined;

  get endSeconds(): number {
    return this.shownTicks(this.segmentCount) / this.timescale;
  }

  numbers(): number[] {
    return Array.from({ length: this.segmentCount }, (_, number) => number);
  }

  /** A figure that takes a pass over all samples, and so is worked out only for the first viewer. */
  figure(name: string, workOut: () => number): number {
    if (!this.#figures.has(name)) this.#figures.set(name, workOut());
    return this.#figures.get(name)!;
  }
}

/** WebVTT, cut where the pictures are. */
export interface SubtitleListing extends Labels {
  /** `subtitles1`… for a track, and `sidecar` with its ending for a file. */
  readonly name: string;
  /** Shown whatever the viewer chose, as for speech in another language. */
  readonly isForced?: boolean | undefined;
  /** It describes sounds as well as speech. */
  readonly isForDeaf?: boolean | undefined;
  /** Whether it can be sent whole without reading the video. */
  readonly isAtHand?: boolean;
}

export interface Stream {
  readonly video: Listing<VideoDescription>;
  readonly audio: readonly Listing<AudioDescription>[];
  readonly subtitles: readonly SubtitleListing[];
  /** A sentence for each track that is not offered. */
  readonly leftOut: readonly string[];
  /** False if a segment holds frames that lean on the one before, as in an open GOP. */
  readonly isIndependent: boolean;
}

/** The first segment of subtitles begins at zero, even if the pictures are late. */
export function subtitleTicks(video: Listing, segment: number): number {
  return segment === 0 ? 0 : video.shownTicks(segment);
}
