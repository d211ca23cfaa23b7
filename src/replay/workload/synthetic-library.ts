import { sampleEnd, type SampleTable } from '../../frames/sample-table.js';
import { syntheticIndex, type SyntheticVideo } from '../../frames/synthetic-index.js';

/** What is assumed of videos that are not at hand. Without `headerBytes`, it grows with length. */
export type Encoding = Omit<SyntheticVideo, 'durationSeconds' | 'headerBytes'> & {
  readonly headerBytes?: number;
};

export const TYPICAL_ENCODING: Encoding = {
  bitsPerSecond: 2_000_000,
  gopSeconds: 2,
  framesPerSecond: 25,
  keyframeWeight: 8,
};

export const MAX_DURATION_SECONDS = 48 * 3600;

/** An MP4 index lists each frame's size in four bytes, after about a kilobyte of description. */
const HEADER_BYTES = { fixed: 1024, perFrame: 4 };
const CLASSES_PER_DOUBLING = 4;

/**
 * Makes indexes by duration. Videos of similar length are views of one set of arrays, so a library
 * of thousands of films takes no more memory than a few of them.
 */
export function syntheticIndexes(encoding: Encoding): (durationSeconds: number) => SampleTable {
  const { framesPerSecond } = encoding;
  const longest = new Map<number, SampleTable>();
  return (durationSeconds) => {
    const frames = Math.max(1, Math.round(durationSeconds * framesPerSecond));
    const step = Math.ceil(Math.log2(frames) * CLASSES_PER_DOUBLING) / CLASSES_PER_DOUBLING;
    const most = Math.ceil(2 ** step);
    if (!longest.has(most)) {
      const headerBytes = encoding.headerBytes ?? HEADER_BYTES.fixed + HEADER_BYTES.perFrame * most;
      const video = { ...encoding, headerBytes, durationSeconds: most / framesPerSecond };
      longest.set(most, syntheticIndex(video));
    }
    return firstFrames(longest.get(most)!, frames);
  };
}

function firstFrames(index: SampleTable, count: number): SampleTable {
  const { video, gopStarts } = index;
  return {
    ...index,
    sizeBytes: sampleEnd(video, count - 1),
    durationSeconds: count / video.timescale,
    video: {
      ...video,
      offsets: video.offsets.subarray(0, count),
      sizes: video.sizes.subarray(0, count),
      decodeTicks: video.decodeTicks.subarray(0, count + 1),
    },
    gopStarts: gopStarts.subarray(0, Math.ceil(count / (gopStarts[1] ?? count))),
    distortion: index.distortion.subarray(0, count),
  };
}
