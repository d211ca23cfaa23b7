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
const BLOCK_FIELDS = 6;

/** Notes where blocks are as a file's bytes pass. It may begin anywhere, knowing nothing of the file. */
export class Scanner {
  readonly #parser: BlockParser;
  #blocks: number[] = [];
  #start: number | undefined;
  #lastCluster = -1;

  /** `end` is the byte that it needs next. */
  constructor(public end: number) {
    this.#parser = new BlockParser(end);
  }

  get blockCount(): number {
    return this.#blocks.length / BLOCK_FIELDS;
  }

  /** Returns how many blocks it found. */
  push(chunk: Buffer): number {
    const blocks = this.#parser.push(chunk);
    for (const { track, start, end, ticks, isKeyframe, clusterStart } of blocks) {
      this.#blocks.push(track, start, end, ticks, Number(isKeyframe), clusterStart);
    }
    this.#start ??= this.#parser.firstCluster;
    this.end += chunk.length;
    return blocks.length;
  }

  /** What it has found of one track since it was last asked. */
  take(track: number): Scan | undefined {
    const { real, keyframe, opensCluster } = FRAME_FLAGS;
    const [start, blocks] = [this.#start, this.#blocks];
    if (start === undefined || start === this.end) return undefined;
    const frames: number[] = [];
    let lastTicks = 0;
    for (let at = 0; at < blocks.length; at += BLOCK_FIELDS) {
      const [own, first, end, ticks, isKeyframe, cluster] = blocks.slice(at, at + BLOCK_FIELDS);
      lastTicks = Math.max(lastTicks, ticks!);
      if (own !== track) continue;
      // A player needs the cluster's header to get at its first frame.
      const isFirst = cluster !== this.#lastCluster;
      const flags = real + (isKeyframe ? keyframe : 0) + (isFirst ? opensCluster : 0);
      frames.push(isFirst ? cluster! : first!, end!, ticks!, flags);
      this.#lastCluster = cluster!;
    }
    [this.#start, this.#blocks] = [this.end, []];
    return { start, end: this.end, frames: Float64Array.from(frames), lastTicks };
  }
}
