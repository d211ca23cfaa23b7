import type { ByteRange } from './byte-range.js';
import type { ClusterIndex } from './cluster-index.js';
import { floorIndex, lastAtMost } from './search.js';
import { TIME_SLACK_SECONDS } from './seek-map.js';

/** One part of an edit list: where it lies on the player's timeline, and where in the track. */
export interface Edit {
  readonly startSeconds: number;
  readonly endSeconds: number;
  readonly mediaTicks: number;
}

/** One track's samples, in decode order. */
export interface Track {
  /** Ticks in a second. */
  readonly timescale: number;
  readonly offsets: Float64Array;
  readonly sizes: Uint32Array;
  /** One more entry than there are samples: the last is when the track ends. */
  readonly decodeTicks: Float64Array;
  /** Presentation time minus decode time. Absent when they never differ. */
  readonly compositionTicks: Int32Array | undefined;
  /** What the edit list adds to a presentation time to put it on the player's timeline. */
  readonly shiftSeconds: number;
  /** The track's number in the file. Absent for slices, as is everything below. */
  readonly id?: number;
  /** The four characters that name the first sample description, such as `avc1`. */
  readonly codec?: string;
  /** The file's sync samples, less any that proved false, ascending. Absent when all are. */
  readonly syncSamples?: Uint32Array;
  /** Pairs of a run's first sample and its sample description, from 1. Absent when all use 1. */
  readonly descriptionRuns?: Uint32Array;
  /** Each sample here is a whole chunk of the file's one-tick samples, as with PCM audio. */
  readonly isGrouped?: boolean;
  /** The edit list cuts, repeats or changes speed midway. Times hold for its first part only. */
  readonly hasCuts?: boolean;
  /** The parts of an edit list that has cuts. */
  readonly edits?: readonly Edit[];
  /** The edit list hides what is shown from here on, in the track's own time. */
  readonly editEndTicks?: number;
  /** The body of its `stsd` box. With the next two, it lets a stream do without the file's header. */
  readonly sampleEntries?: Uint8Array;
  /** The end of its `tkhd` box: the matrix that turns the picture, then the size it is shown at. */
  readonly geometry?: Uint8Array;
  /** Three letters packed into 15 bits, or one of QuickTime's numbers. */
  readonly languageCode?: number;
  /** What its author called it, such as "Commentary". */
  readonly name?: string;
}

export interface Chapter {
  readonly seconds: number;
  readonly label: string;
}

/** Where each of a file's frames is. It is for packaging, and for policies that evict by frame. */
export interface SampleTable {
  /** `slices` stands in for a file that is not indexed: its frames and times are made up. */
  readonly kind: 'frames' | 'slices';
  readonly sizeBytes: number;
  /** Where the player's timeline ends. */
  readonly durationSeconds: number;
  /** The first video track. It has at least one sample. */
  readonly video: Track;
  /** The first is the one players pick. */
  readonly audio: readonly Track[];
  /** The first frame of each GOP, ascending from 0. Playback can start cleanly at each. */
  readonly gopStarts: Uint32Array;
  /** Per frame, the error its loss adds. Never below that of a frame that depends on it. */
  readonly distortion: Float32Array;
  /** What a player reads before it can play: the file's own index, ascending. */
  readonly header: readonly ByteRange[];
  /** Whether the video or any audio track is encrypted. */
  readonly isEncrypted?: boolean;
  readonly subtitles?: readonly Track[];
  readonly chapters?: readonly Chapter[];
  /** How the file ends badly. The samples are those before that. */
  readonly flaw?: string;
  /** For Matroska. Its frames here include the bytes that frame them, and some are estimates. */
  readonly clusters?: ClusterIndex;
}

/** Whether the file marks a sample as one that decoding can begin at. */
export function isSyncSample({ syncSamples }: Track, sample: number): boolean {
  return !syncSamples || syncSamples[floorIndex(syncSamples, sample)] === sample;
}

/** Which of the track's sample descriptions a sample uses, counting from 1. */
export function descriptionOf(
  { descriptionRuns: runs }: Pick<Track, 'descriptionRuns'>,
  sample: number,
): number {
  return runs ? runs[2 * lastAtMost(runs.length / 2, (run) => runs[2 * run]!, sample) + 1]! : 1;
}

/** When a sample is shown, in its track's own ticks. */
export function shownTicks(track: Track, sample: number): number {
  return track.decodeTicks[sample]! + (track.compositionTicks?.[sample] ?? 0);
}

/** When a sample is shown, on the player's timeline. Negative if the edit list cuts it off. */
export function shownSeconds(track: Track, sample: number): number {
  return shownTicks(track, sample) / track.timescale + track.shiftSeconds;
}

/** When a GOP's keyframe is shown, on the player's timeline. */
export function gopSeconds(index: SampleTable, gop: number): number {
  return gop < index.gopStarts.length
    ? Math.max(0, shownSeconds(index.video, index.gopStarts[gop]!))
    : index.durationSeconds;
}

/** The GOP a player decodes to show this moment. */
export function gopAt(index: SampleTable, seconds: number): number {
  const count = index.gopStarts.length;
  return Math.max(
    0,
    lastAtMost(count, (gop) => gopSeconds(index, gop), seconds + TIME_SLACK_SECONDS),
  );
}

/** The first frame after a GOP. */
export function gopEnd(index: SampleTable, gop: number): number {
  return index.gopStarts[gop + 1] ?? index.video.sizes.length;
}

/** The last sample a player has decoded by this moment. */
export function sampleAt(track: Track, seconds: number): number {
  // Decoding runs ahead of showing by the first sample's composition offset.
  const ticks =
    (seconds + TIME_SLACK_SECONDS - track.shiftSeconds) * track.timescale -
    (track.compositionTicks?.[0] ?? 0);
  return Math.max(
    0,
    lastAtMost(track.sizes.length, (i) => track.decodeTicks[i]!, ticks),
  );
}

/** The byte after a sample. */
export function sampleEnd(track: Track, sample: number): number {
  return track.offsets[sample]! + track.sizes[sample]!;
}

/** The frame stored at or before this byte. */
export function frameAtByte(index: Pick<SampleTable, 'video'>, byte: number): number {
  const { offsets } = index.video;
  return Math.max(
    0,
    lastAtMost(offsets.length, (i) => offsets[i]!, byte),
  );
}

/** The moment by which a player has decoded a sample. */
export function decodedSeconds(track: Track, sample: number): number {
  const ticks = track.decodeTicks[sample]! - track.decodeTicks[0]!;
  return shownSeconds(track, 0) + ticks / track.timescale;
}
