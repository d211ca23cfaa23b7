import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import type { ClusterIndex } from '../../frames/cluster-index.js';
import { lastAtMost } from '../../frames/search.js';
import { cueAt, type Cue } from '../../ingest/matroska/cues.js';
import { CLOSED_REACH_BYTES } from '../open-gops.js';
import { checkSegmentCount } from '../stream.js';

/** Takes in the header of the block that a cue names. */
const HEADERS_BYTES = 64;

/** The start points that segments begin at. */
export class Cuts {
  readonly starts: readonly Cue[];
  /** Whether open GOPs are hidden from the player, in one segment. */
  readonly hidesOpenGops: boolean;

  constructor(readonly clusters: ClusterIndex) {
    const { cues, media, hasOpenGops, durationSeconds } = clusters;
    const starts = [{ ...cueAt(cues, 0), cluster: media.start }];
    this.hidesOpenGops = hasOpenGops && lengthOf(media) <= CLOSED_REACH_BYTES;
    for (let i = 1; i < cues.seconds.length && !this.hidesOpenGops; i++) {
      // One for each second. A cut at the very end could leave a segment without sound.
      const seconds = cues.seconds[i]!;
      const isDue = seconds > Math.floor(starts.at(-1)!.seconds + 0.25) + 0.75;
      if (isDue && seconds < durationSeconds - 0.5) checkSegmentCount(starts.push(cueAt(cues, i)));
    }
    this.starts = starts;
  }

  /** Past the last segment, when the file ends. */
  seconds(segment: number): number {
    return this.starts[segment]?.seconds ?? this.clusters.durationSeconds;
  }

  segmentAt(seconds: number): number {
    return Math.max(
      0,
      lastAtMost(this.starts.length, (i) => this.seconds(i), seconds),
    );
  }

  /** What the Cues say must be read for a segment, or for all from `first` to it. */
  bytes(segment: number, first = segment): ByteRange {
    const next = this.starts[segment + 1];
    const end = next ? next.cluster + next.place + HEADERS_BYTES : Infinity;
    return { start: this.starts[first]!.cluster, end: Math.min(this.clusters.media.end, end) };
  }
}
