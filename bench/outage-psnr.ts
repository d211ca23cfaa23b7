import type { SampleTable } from '../src/frames/sample-table.js';
import { shownOrder } from '../src/ingest/distortion.js';
import { frameTiming, runFfmpeg } from '../src/ingest/ffmpeg.js';

// Pixels are picked, not averaged, and are not those that `ingest --measure` picks.
const [WIDTH, HEIGHT] = [256, 144];
const PIXELS = WIDTH * HEIGHT;

function meanSquaredError(a: Uint8Array, b: Uint8Array): number {
  let sum = 0;
  for (let i = 0; i < PIXELS; i++) sum += (a[i]! - b[i]!) * (a[i]! - b[i]!);
  return sum / PIXELS;
}

/**
 * For each set of frames, the luma PSNR of showing only those, each held until the next, against
 * showing all. It is taken from the mean error of the whole video: a frame that is shown has none.
 */
export async function psnrOf(
  path: string,
  index: SampleTable,
  choices: readonly ReadonlySet<number>[],
): Promise<number[]> {
  const order = shownOrder(index.video, 0, index.video.sizes.length);
  const viewers = choices.map((shown) => ({
    shown,
    held: new Uint8Array(PIXELS) as Uint8Array,
    error: 0,
  }));
  let pending = Buffer.alloc(0);
  let place = 0;
  await runFfmpeg({
    path,
    demuxer: 'mov',
    outputOptions: [
      ...['-map', '0:v:0', ...(await frameTiming('passthrough')), '-f', 'rawvideo'],
      ...['-vf', `scale=${WIDTH}:${HEIGHT}:flags=neighbor,format=yuv420p,extractplanes=y`],
    ],
    output(chunk) {
      pending = Buffer.concat([pending, chunk]);
      for (; pending.length >= PIXELS; pending = pending.subarray(PIXELS), place++) {
        for (const viewer of viewers) {
          if (viewer.shown.has(order[place]!)) viewer.held = pending;
          else viewer.error += meanSquaredError(pending, viewer.held);
        }
      }
    },
  });
  if (place !== order.length) throw new Error(`${path} gave ${place} of ${order.length} pictures.`);
  return viewers.map(({ error }) => 10 * Math.log10(255 ** 2 / (error / place)));
}
