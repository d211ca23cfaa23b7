// Makes stretches of a low rendition. Every frame of picture and sound keeps the time that it has in the
// original, so a player can change from one to the other at any of them.
import { SeekcacheError } from '../../common/errors.js';
import { runFfmpeg, frameTiming, type FfmpegJob } from '../../ingest/ffmpeg.js';
import { indexFile } from '../../ingest/index-file.js';
import { describeTracks } from '../descriptions.js';
import { boxedSamples } from '../fragments.js';
import { initSegment } from '../movie-header.js';
import { bytesOf, readInit, type Frame, type Init, type ReadFragment } from '../read-fragments.js';
import { MAX_PIXELS, type Recipe } from './recipe.js';
import type { Source, Stretch } from './source.js';

const TIMESCALE = 90_000;
/** Below the cap on its rate, a still picture gets no better than this. */
const QUALITY = '27';
const TIME_LIMIT = { leastMs: 30_000, timesPlayback: 10 };
const MAX_ALLOCATION_BYTES = 128 * 2 ** 20;
/** An AAC frame overlaps its neighbours, which at the edges the encoder was not given. */
const EDGE_FRAMES = 2;
const ADTS_HEADER_BYTES = 7;
const MATRIX_BYTES = 36;
/** Times are rounded on their way through ffmpeg. */
const SLACK_SECONDS = 0.002;

async function transcode(
  fragments: readonly ReadFragment[],
  options: Pick<FfmpegJob, 'inputOptions' | 'outputOptions'>,
  signal: AbortSignal,
): Promise<Buffer> {
  const seconds = fragments.at(-1)!.endSeconds - fragments[0]!.startSeconds;
  const limitMs = Math.ceil(TIME_LIMIT.leastMs + 1000 * TIME_LIMIT.timesPlayback * seconds);
  const chunks: Buffer[] = [];
  await runFfmpeg({
    path: bytesOf(fragments),
    demuxer: 'mov',
    inputOptions: [
      ...['-max_alloc', `${MAX_ALLOCATION_BYTES}`, '-filter_threads', '1', '-threads', '1'],
      ...(options.inputOptions ?? []),
    ],
    outputOptions: ['-threads', '1', ...options.outputOptions],
    output: (chunk) => chunks.push(chunk),
    isBackground: true,
    signal: AbortSignal.any([signal, AbortSignal.timeout(limitMs)]),
  });
  return Buffer.concat(chunks);
}

/** Each stretch is cut into equal parts of about a second. */
function keyframeTimes(starts: readonly number[]): number[] {
  return starts.slice(0, -1).flatMap((start, i) => {
    const seconds = starts[i + 1]! - start;
    const count = Math.max(1, Math.round(seconds));
    return Array.from({ length: count }, (_, part) => start + (part * seconds) / count);
  });
}

async function encodePictures(
  { video }: Source,
  { height, pictureRate }: Recipe,
  stretches: readonly Stretch[],
  starts: readonly number[],
  signal: AbortSignal,
): Promise<{ init: Init; frames: Frame[][] }> {
  const fragments = stretches.flatMap(({ pictures }) => pictures);
  const times = keyframeTimes(starts).map((at) => Math.max(0, at - SLACK_SECONDS).toFixed(3));
  const inputOptions = ['-copyts', '-noautorotate', '-max_pixels', `${MAX_PIXELS}`];
  const outputOptions = [
    ...['-vf', `scale=-2:${height}:flags=area`, '-pix_fmt', 'yuv420p', '-c:v', 'libx264'],
    ...['-preset', 'veryfast', '-crf', QUALITY, '-bf', '0', '-sc_threshold', '0', '-g', '9999'],
    ...['-maxrate', `${pictureRate}`, '-bufsize', `${2 * pictureRate}`],
    ...['-forced-idr', '1', '-force_key_frames', times.join(), '-enc_time_base', `1:${TIMESCALE}`],
    ...(await frameTiming('passthrough')),
    // Drops the encoder's note of its settings, which is as large as a second of pictures' headers.
    ...['-bsf:v', 'filter_units=remove_types=6', '-video_track_timescale', `${TIMESCALE}`],
    ...['-movflags', 'frag_keyframe+empty_moov', '-f', 'mp4'],
  ];
  const file = await transcode(fragments, { inputOptions, outputOptions }, signal);
  const read = async (range: { start: number; end: number }): Promise<Buffer> =>
    file.subarray(range.start, range.end);
  const table = await indexFile({ sizeBytes: file.length, read });
  const { offsets, sizes, decodeTicks } = table.video;
  // Of an open GOP the first frames cannot be decoded, so the last frame sets the clock.
  const lastTicks = fragments
    .flatMap(({ frames }) => frames)
    .reduce((last, { shownTicks }) => Math.max(last, shownTicks), 0);
  const shift =
    Math.round((lastTicks * TIMESCALE) / video.timescale) - decodeTicks[sizes.length - 1]!;
  const keyframes = new Set(table.gopStarts);
  const frames = stretches.map((_, i) => {
    const [from, to] = [starts[i]!, starts[i + 1]!];
    const own = [...sizes.keys()].filter((frame) => {
      const seconds = (decodeTicks[frame]! + shift) / TIMESCALE + SLACK_SECONDS;
      return seconds >= from && seconds < to;
    });
    if (!keyframes.has(own[0]!))
      throw new SeekcacheError(
        'unsupported',
        `its pictures at ${from.toFixed(1)} s cannot be decoded`,
      );
    const ticks = own
      .map((frame) => decodeTicks[frame]! + shift)
      .concat(Math.round(to * TIMESCALE));
    ticks[0] = Math.round(from * TIMESCALE);
    return own.map((frame, at) => ({
      ...{ decodeTicks: ticks[at]!, shownTicks: ticks[at]!, isStart: keyframes.has(frame) },
      durationTicks: ticks[at + 1]! - ticks[at]!,
      data: file.subarray(offsets[frame], offsets[frame]! + sizes[frame]!),
    }));
  });
  const { entry, geometry: own } = describeTracks('the low rendition', table).video;
  const turn = video.description.geometry.subarray(0, MATRIX_BYTES);
  const geometry = Buffer.concat([turn, own.subarray(MATRIX_BYTES)]);
  return {
    init: readInit(initSegment({ ...video.description, entry, geometry }, TIMESCALE)),
    frames,
  };
}

/** With the same rate and channels the decoder goes on through a switch, and blends the two frames there. */
async function encodeSound(
  { soundRate }: Recipe,
  stretches: readonly Stretch[],
  signal: AbortSignal,
): Promise<Frame[][]> {
  const own = stretches.map(({ sound }) => sound.flatMap(({ frames }) => frames));
  const count = own.flat().length;
  if (!soundRate || count <= 2 * EDGE_FRAMES) return own;
  const outputOptions = ['-c:a', 'aac', '-aac_coder', 'fast', '-b:a', `${soundRate}`, '-f', 'adts'];
  const fragments = stretches.flatMap(({ sound }) => sound);
  const adts = await transcode(fragments, { outputOptions }, signal);
  const packets: Buffer[] = [];
  for (let at = 0; at + ADTS_HEADER_BYTES <= adts.length;) {
    const length = Math.max(ADTS_HEADER_BYTES, (adts.readUIntBE(at + 3, 3) >> 5) & 0x1fff);
    packets.push(adts.subarray(at + ADTS_HEADER_BYTES, (at += length)));
  }
  // The encoder puts one frame in front. With any other count, the frames would not line up.
  if (packets.length !== count + 1) return own;
  let number = 0;
  return own.map((frames) =>
    frames.map((frame) => {
      const isEdge = ++number <= EDGE_FRAMES || number > count - EDGE_FRAMES;
      return isEdge ? frame : { ...frame, data: packets[number]! };
    }),
  );
}

/** A fragment for each GOP, or for each second of sound, and a new one after a hole. */
function boxed(init: Init, frames: readonly Frame[]): Pick<ReadFragment, 'init' | 'bytes'>[] {
  const groups: Frame[][] = [];
  for (const frame of frames) {
    const [first, last] = [groups.at(-1)?.[0], groups.at(-1)?.at(-1)];
    const isJoined = last && last.decodeTicks + last.durationTicks === frame.decodeTicks;
    const isFull =
      init.kind === 'video'
        ? frame.isStart
        : frame.decodeTicks - (first?.decodeTicks ?? 0) > init.timescale;
    if (isJoined && !isFull) groups.at(-1)!.push(frame);
    else groups.push([frame]);
  }
  return groups.map((group, i) => {
    const samples = group.map((frame) => ({ ...frame, pieces: [Buffer.from(frame.data)] }));
    return { init, bytes: Buffer.concat(boxedSamples(i + 1, samples) as Buffer[]) };
  });
}

/** The stretches must follow one another, and `starts` ends with the end of the last. */
export async function encodeStretches(
  source: Source,
  recipe: Recipe,
  stretches: readonly Stretch[],
  starts: readonly number[],
  signal: AbortSignal,
): Promise<Uint8Array[]> {
  const pictures = await encodePictures(source, recipe, stretches, starts, signal);
  const sound = await encodeSound(recipe, stretches, signal);
  return stretches.map(({ sound: [first] }, i) =>
    bytesOf([
      ...boxed(pictures.init, pictures.frames[i]!),
      ...(first ? boxed(first.init, sound[i]!) : []),
    ]),
  );
}
