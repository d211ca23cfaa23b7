// What a Matroska file says about itself. Unlike MP4 it lists no samples: they lie in clusters, each
// behind a header of its own, and its Cues only say which clusters have keyframes.
import type { ByteRange } from './byte-range.js';

export interface ClusterTrack {
  /** What its blocks call it. */
  readonly number: number;
  /** Such as `V_VP9`. */
  readonly codecId: string;
  readonly codecPrivate: Uint8Array;
  readonly language: string;
  readonly name: string | undefined;
  readonly isForced: boolean;
  /** How long a frame usually lasts. */
  readonly frameSeconds: number | undefined;
  /** To be taken from each block's time. */
  readonly delaySeconds: number;
  /** Bytes that every frame begins with, and that the file therefore leaves out. */
  readonly strippedBytes: Uint8Array;
  /** What else has been done to its frames. */
  readonly encoding: 'zlib' | 'other' | 'encrypted' | undefined;
}

export interface ClusterVideo extends ClusterTrack {
  readonly width: number;
  readonly height: number;
  /** The shown picture's width over its height. */
  readonly aspect: number | undefined;
  /** Counterclockwise. */
  readonly rollDegrees: number;
  /** Primaries, transfer and matrix as ITU-T H.273 numbers them, then 1 for full range. */
  readonly colour: readonly [number, number, number, number];
  /** Further boxes for a sample description, such as Dolby Vision's. */
  readonly boxes: readonly { readonly type: string; readonly body: Uint8Array }[];
  /** The first bytes of a keyframe, since some recorders describe the codec nowhere else. */
  readonly keyframeHead?: Uint8Array | undefined;
}

export interface ClusterAudio extends ClusterTrack {
  readonly sampleRate: number;
  readonly channels: number;
  /** From the few blocks that were looked at. */
  readonly bytesPerSecond?: number | undefined;
  /** The time of its first block, if that was among them. */
  readonly firstSeconds?: number | undefined;
}

export interface ClusterSubtitles extends ClusterTrack {
  readonly isForDeaf?: boolean | undefined;
  /** Those of its blocks that the Cues list. */
  readonly cues?: Cues | undefined;
}

/** Blocks of one track, ascending. */
export interface Cues {
  readonly seconds: Float64Array;
  /** Where the cluster begins that holds each. */
  readonly clusters: Float64Array;
  /** How far into its cluster's contents each lies, or zero if the file does not say. */
  readonly places: Float64Array;
  /** Zero if the file does not say. */
  readonly durations: Float64Array;
}

export interface ClusterIndex {
  readonly tickSeconds: number;
  readonly durationSeconds: number;
  /** From the first cluster to the end of the last. */
  readonly media: ByteRange;
  readonly video: ClusterVideo;
  /** The first is the one players pick. */
  readonly audio: readonly ClusterAudio[];
  readonly subtitles: readonly ClusterSubtitles[];
  /** The video's keyframes. Without usable Cues, only the first until all clusters have been read. */
  readonly cues: Cues;
  /** Why the file's own Cues cannot be used, as in "it has no Cues". */
  readonly cuesFault: string | undefined;
  readonly hasOpenGops: boolean;
  /** The largest of the keyframes that were looked at: in bytes, and as a share of its GOP. */
  readonly keyframe: { readonly bytes: number; readonly share: number };
  /** The clusters whose frames are known. All others in the sample table are estimates. */
  readonly scanned: readonly ByteRange[];
  /** The time of the latest block in them. */
  readonly lastTicks?: number;
  /** For each frame of the sample table, a sum of `FRAME_FLAGS`. */
  readonly frameFlags: Uint8Array;
}

export const FRAME_FLAGS = { real: 1, keyframe: 2, opensCluster: 4 };

export function isScanned({ scanned, media }: Pick<ClusterIndex, 'scanned' | 'media'>): boolean {
  return scanned.some(({ start, end }) => start <= media.start && end >= media.end);
}
