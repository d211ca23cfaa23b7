import type { SampleTable } from './sample-table.js';

export interface SyntheticVideo {
  readonly durationSeconds: number;
  readonly bitsPerSecond: number;
  readonly gopSeconds: number;
  readonly framesPerSecond: number;
  /** How many times larger a keyframe is than the other frames. */
  readonly keyframeWeight: number;
  readonly headerBytes: number;
}

/** The index of a video that is not at hand: constant bit rate, equal GOPs, no B-frames or audio. */
export function syntheticIndex(video: SyntheticVideo): SampleTable {
  const { framesPerSecond, keyframeWeight, headerBytes } = video;
  const length = Math.max(1, Math.round(video.durationSeconds * framesPerSecond));
  const gopFrames = Math.max(1, Math.round(video.gopSeconds * framesPerSecond));
  const gopBytes = ((video.bitsPerSecond / 8) * gopFrames) / framesPerSecond;
  const frameBytes = Math.max(1, Math.round(gopBytes / (gopFrames - 1 + keyframeWeight)));
  const keyframeBytes = Math.max(1, Math.round(gopBytes - frameBytes * (gopFrames - 1)));

  const offsets = new Float64Array(length);
  const sizes = new Uint32Array(length);
  const decodeTicks = new Float64Array(length + 1);
  const distortion = new Float32Array(length);
  let sizeBytes = headerBytes;
  for (let frame = 0; frame < length; frame++) {
    offsets[frame] = sizeBytes;
    sizeBytes += sizes[frame] = frame % gopFrames === 0 ? keyframeBytes : frameBytes;
    decodeTicks[frame + 1] = frame + 1;
    // Losing a frame freezes the rest of its GOP, and the error grows with each frame held.
    distortion[frame] = (gopFrames - (frame % gopFrames)) ** 2;
  }
  const gopCount = Math.ceil(length / gopFrames);
  return {
    kind: 'frames',
    sizeBytes,
    durationSeconds: length / framesPerSecond,
    video: {
      timescale: framesPerSecond,
      offsets,
      sizes,
      decodeTicks,
      compositionTicks: undefined,
      shiftSeconds: 0,
    },
    audio: [],
    gopStarts: Uint32Array.from({ length: gopCount }, (_, gop) => gop * gopFrames),
    distortion,
    header: headerBytes > 0 ? [{ start: 0, end: headerBytes }] : [],
  };
}
