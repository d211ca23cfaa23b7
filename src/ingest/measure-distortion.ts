import { SeekcacheError } from '../common/errors.js';
import { type SampleTable, gopEnd, shownTicks } from '../frames/sample-table.js';
import {
  EARLIER_PICTURE,
  fillDistortion,
  type PictureErrors,
  raiseToDependants,
  shownOrder,
} from './distortion.js';
import { contentsOf } from './ffmpeg-streams.js';
import { frameTiming, runFfmpeg } from './ffmpeg.js';

// Pixels are picked, not averaged, so their mean error is a fair sample of the whole picture's.
const GRID = { width: 160, height: 90 };
const PIXELS = GRID.width * GRID.height;
/** A longer GOP is measured in stretches of about this many frames, to bound memory. */
const STRETCH_FRAMES = 2048;

export interface MeasureOptions {
  /** ffmpeg's name for the container. */
  readonly demuxer?: string;
  readonly signal?: AbortSignal | undefined;
  /** Told the share of the frames that is done, from 0 to 1. */
  readonly onProgress?: (share: number) => void;
}

function errorsAmong(pictures: ReadonlyMap<number, Uint8Array>): PictureErrors {
  // Running sums give the error of all lost pictures against any one in a single pass.
  const sums = new Float64Array(PIXELS);
  let sumOfSquares = 0;
  let count = 0;
  return {
    between(frame, held) {
      const [a, b] = [pictures.get(frame)!, pictures.get(held)!];
      let sum = 0;
      for (let i = 0; i < PIXELS; i++) sum += (a[i]! - b[i]!) * (a[i]! - b[i]!);
      return sum / PIXELS;
    },
    lose(frame) {
      const picture = pictures.get(frame)!;
      let squares = 0;
      for (let i = 0; i < PIXELS; i++) {
        sums[i]! += picture[i]!;
        squares += picture[i]! * picture[i]!;
      }
      sumOfSquares += squares;
      count++;
    },
    overLost(held) {
      const picture = pictures.get(held)!;
      let sum = sumOfSquares;
      for (let i = 0; i < PIXELS; i++) sum += picture[i]! * (count * picture[i]! - 2 * sums[i]!);
      return sum / PIXELS;
    },
  };
}

/** Runs of frames that are together both in decode order and on screen. */
function* stretchesOf(index: SampleTable): Generator<[start: number, end: number]> {
  for (let gop = 0; gop < index.gopStarts.length; gop++) {
    let start = index.gopStarts[gop]!;
    let latestTicks = -Infinity;
    for (let frame = start; frame < gopEnd(index, gop); frame++) {
      const ticks = shownTicks(index.video, frame);
      if (frame - start >= (ticks > latestTicks ? 1 : 2) * STRETCH_FRAMES) {
        yield [start, frame];
        start = frame;
      }
      latestTicks = Math.max(latestTicks, ticks);
    }
    yield [start, gopEnd(index, gop)];
  }
}

/** Is given each picture in the order shown, and fills in the distortion as GOPs complete. */
function* scorer(index: SampleTable, distortion: Float32Array): Generator<void, void, Uint8Array> {
  // Before the first picture, the screen is black.
  let earlier: Uint8Array = new Uint8Array(PIXELS);
  for (const [start, end] of stretchesOf(index)) {
    const order = shownOrder(index.video, start, end);
    const pictures = new Map([[EARLIER_PICTURE, earlier]]);
    for (const frame of order) pictures.set(frame, (earlier = yield));
    fillDistortion(distortion, index.video, start, order, errorsAmong(pictures));
  }
  index.gopStarts.forEach((start, gop) =>
    raiseToDependants(distortion, index.video, start, gopEnd(index, gop)),
  );
}

/** Each frame's true distortion, from decoding the local file that `index` describes. */
export async function measureDistortion(
  path: string,
  index: SampleTable,
  { signal, onProgress, demuxer = 'mov' }: MeasureOptions = {},
): Promise<Float32Array> {
  if (index.isEncrypted) {
    throw new SeekcacheError('unsupported', 'the file is encrypted, so it cannot be decoded');
  }
  const frames = index.video.sizes.length;
  const distortion = new Float32Array(frames);
  const scoring = scorer(index, distortion);
  scoring.next();
  const stream = `0:${(await contentsOf({ path, demuxer, signal })).video.number}`;
  let decoded = 0;
  let pending = Buffer.alloc(0);
  await runFfmpeg({
    path,
    demuxer,
    // One picture for each sample, even those that an edit list or a missing reference hides.
    inputOptions: [
      ...(demuxer === 'mov' ? ['-ignore_editlist', '1'] : []),
      '-flags2',
      '+showall',
      '-noautorotate',
    ],
    outputOptions: [
      ...[
        '-map',
        stream,
        ...(await frameTiming('passthrough')),
        '-f',
        'rawvideo',
        '-pix_fmt',
        'gray',
      ],
      ...['-vf', `scale=${GRID.width}:${GRID.height}:flags=neighbor`],
    ],
    output(chunk) {
      pending = Buffer.concat([pending, chunk]);
      for (; pending.length >= PIXELS; pending = pending.subarray(PIXELS)) {
        scoring.next(pending.subarray(0, PIXELS));
        decoded++;
      }
      onProgress?.(Math.min(1, decoded / frames));
    },
    signal,
  });
  if (decoded !== frames) {
    throw new SeekcacheError('unsupported', `its ${frames} frames decode to ${decoded} pictures`);
  }
  return distortion;
}
