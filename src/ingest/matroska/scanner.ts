import type { ByteRange } from '../../frames/byte-range.js';
import { FRAME_FLAGS } from '../../frames/cluster-index.js';
import { BlockParser } from './blocks.js';

/** The video frames in a stretch of clusters. */
export interface Scan extends ByteRange {
  /** For each frame its first byte, the byte after it, its time in ticks, and its `FRAME_FLAGS`. */
  readonly frames: Float64Array;
  /** The time of the last block of any track. */
  readonly lastTicks: number;
}

export const FRAME_FIELDS = 4;

/** Notes where a video's frames are as its bytes pass. It may begin anywhere. */
export class Scanner {
  readonly #parser: BlockParser;
  #frames: number[] = [];
  #start: number | undefined;
  #at: number;
  #lastCluster = -1;
  #lastTicks = 0;

  constructor(
    private readonly track: number,
    start: number,
  ) {
    this.#parser = new BlockParser((this.#at = start));
  }

  get frameCount(): number {
    return this.#frames.length / FRAME_FIELDS;
  }

  push(chunk: Buffer): void {
    const { real, keyframe, opensCluster } = FRAME_FLAGS;
    for (const { track, start, end, ticks, isKeyframe, clusterStart } of this.#parser.push(chunk)) {
      this.#start ??= clusterStart;
      this.#lastTicks = Math.max(this.#lastTicks, ticks);
      if (track !== this.track) continue;
      // A player needs the cluster's header to get at its first frame.
      const isFirst = clusterStart !== this.#lastCluster;
      const flags = real + (isKeyframe ? keyframe : 0) + (isFirst ? opensCluster : 0);
      this.#frames.push(isFirst ? clusterStart : start, end, ticks, flags);
      this.#lastCluster = clusterStart;
    }
    this.#at += chunk.length;
  }

  /** What it has found since it was last asked. */
  take(): Scan | undefined {
    const start = this.#start;
    if (start === undefined || start === this.#at) return undefined;
    const frames = Float64Array.from(this.#frames);
    [this.#start, this.#frames] = [this.#at, []];
    return { start, end: this.#at, frames, lastTicks: this.#lastTicks };
  }
}
