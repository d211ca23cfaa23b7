// A track's times in a stream. They are the file's times on the player's timeline, with the edit
// list already applied, so /api/seek means the same for every format.
import { gopAt, shownTicks, type SampleTable, type Track } from '../frames/sample-table.js';
import { lastAtMost } from '../frames/search.js';
import { shownOrder } from '../ingest/distortion.js';

/** A clock is made at least this fine, so that a few ticks are no time at all. */
export const LEAST_TIMESCALE = 10_000;
/** H.264 and HEVC show a frame at most this many places before it is decoded. */
export const REORDER_FRAMES = 16;
/** A track that begins later than this has a gap before it. */
export const LATE_START_SECONDS = 0.25;
/** Bounds a playlist if a file's times are absurd. */
const MAX_FILL_SECONDS = 24 * 3600;

/** Silent frames, for where sound begins after the pictures or ends before them. */
export interface Fill {
  readonly frameTicks: number;
  readonly pictures: Timeline;
}

export class Timeline {
  readonly timescale: number;
  /** The samples that are sent: from `first` up to, but not including, `end`. Fill counts too. */
  readonly first: number;
  readonly end: number;
  /** When the last of them has been shown. */
  readonly endTicks: number;
  /** The track's own samples are those from 0 up to this. The numbers around them are fill. */
  readonly ownEnd: number;
  readonly #fillTicks: number;
  /** How much longer than its own time the last picture stays. */
  readonly #heldTicks: number = 0;
  readonly #scale: number;
  readonly #shiftTicks: number;
  /** How much earlier than the file says samples are decoded, so that none is shown before that. */
  readonly #leadTicks: number;
  readonly #startsAtZero: boolean;
  /** For the first pictures, the earliest times that keep them in order. */
  readonly #earliestShown = new Map<number, number>();

  constructor(
    index: SampleTable,
    readonly track: Track,
    { fill, holdUntilSeconds = 0 }: { fill?: Fill | undefined; holdUntilSeconds?: number } = {},
  ) {
    const isVideo = track === index.video;
    const { editEndTicks = Infinity } = track;
    const count = (this.ownEnd = track.sizes.length);
    this.#fillTicks = fill?.frameTicks ?? 0;
    this.#scale = isVideo ? Math.ceil(LEAST_TIMESCALE / track.timescale) : 1;
    this.timescale = track.timescale * this.#scale;
    this.#shiftTicks = Math.round(track.shiftSeconds * this.timescale);
    this.#leadTicks = -(track.compositionTicks?.reduce((a, b) => Math.min(a, b), 0) ?? 0);
    // Sound from before time zero can go. Pictures from before it are needed to decode the rest.
    this.first = isVideo
      ? index.gopStarts[gopAt(index, 0)]!
      : lastAtMost(count, (sample) => this.#trueDecodeTicks(sample), -1) + 1;
    let end = count;
    while (end > this.first + 1 && shownTicks(track, end - 1) >= editEndTicks) end--;
    this.end = this.ownEnd = end;
    // Players wait at a hole in the sound, or skip the pictures that go with it.
    if (fill && this.first < end) {
      const { pictures } = fill;
      const secondsAt = (sample: number): number => this.#trueDecodeTicks(sample) / this.timescale;
      this.first -= this.#framesFor(secondsAt(0) - pictures.decodeSeconds(pictures.first));
      this.end += this.#framesFor(pictures.endTicks / pictures.timescale - secondsAt(end));
      end = this.end;
    }
    // hls.js puts the first decode time at zero, which would move the pictures against the sound.
    this.#startsAtZero =
      isVideo && this.#trueDecodeTicks(this.first) <= LATE_START_SECONDS * this.timescale;
    if (isVideo) this.#crowdHiddenFrames();

    let lastTicks = 0;
    for (let sample = Math.max(this.first, end - 2 * REORDER_FRAMES); sample < end; sample++) {
      lastTicks = Math.max(lastTicks, this.shownTicks(sample));
    }
    this.endTicks = lastTicks + Math.max(1, this.decodeTicks(end) - this.decodeTicks(end - 1));
    // Players stall where the pictures end, although the sound goes on.
    const shortTicks = Math.round(holdUntilSeconds * this.timescale) - this.endTicks;
    if (shortTicks > LATE_START_SECONDS * this.timescale) {
      this.#heldTicks = shortTicks;
      this.endTicks += shortTicks;
    }
  }

  /** Times in a stream cannot be negative, so what is decoded before zero takes one tick each. */
  decodeTicks(sample: number): number {
    if (sample === this.first && this.#startsAtZero) return 0;
    const heldTicks = sample >= this.end ? this.#heldTicks : 0;
    return Math.max(sample - this.first, this.#trueDecodeTicks(sample)) + heldTicks;
  }

  shownTicks(sample: number): number {
    if (sample >= this.end) return this.endTicks;
    const earliest = this.#earliestShown.get(sample) ?? 0;
    return Math.max(this.#trueShownTicks(sample), earliest, this.decodeTicks(sample));
  }

  decodeSeconds(sample: number): number {
    return this.decodeTicks(sample) / this.timescale;
  }

  /** The last sample that is decoded by this moment, or else the first. */
  sampleAt(seconds: number): number {
    const ticks = seconds * this.timescale + 1e-3;
    const place = lastAtMost(this.end - this.first, (i) => this.decodeTicks(this.first + i), ticks);
    return this.first + Math.max(0, place);
  }

  #framesFor(holeSeconds: number): number {
    if (holeSeconds <= LATE_START_SECONDS || holeSeconds > MAX_FILL_SECONDS) return 0;
    return Math.floor((holeSeconds * this.timescale) / this.#fillTicks);
  }

  #trueDecodeTicks(sample: number): number {
    const own = Math.max(0, Math.min(this.ownEnd, sample));
    const ticks = this.track.decodeTicks[own]! + (sample - own) * this.#fillTicks;
    return (ticks - this.#leadTicks) * this.#scale + this.#shiftTicks;
  }

  #trueShownTicks(sample: number): number {
    if (sample < 0 || sample >= this.ownEnd) return this.#trueDecodeTicks(sample);
    return shownTicks(this.track, sample) * this.#scale + this.#shiftTicks;
  }

  /** A stream cannot hide the frames that an edit list cuts off. They pass in the first instant. */
  #crowdHiddenFrames(): void {
    if (this.#trueShownTicks(this.first) >= 0) return;
    let crowdEnd = this.first;
    while (crowdEnd < this.end && this.decodeTicks(crowdEnd) === crowdEnd - this.first) crowdEnd++;
    shownOrder(this.track, this.first, crowdEnd).forEach((frame, place) => {
      this.#earliestShown.set(frame, place === 0 ? 0 : place + REORDER_FRAMES);
    });
  }
}

/** No sample is given longer than this unless it is the last that is decoded before a pause. */
const LONGEST_STEP_SECONDS = 0.1;

/**
 * Decode times for frames that are shown at these times, listed in decode order. Players take a
 * sample's duration for how long it is seen. So each frame is decoded as late as it can be, which
 * gives a pause to a frame that is shown before it. Encoders give it to one of the next frames, and
 * then the picture seems to last a pause too long. No frame is decoded after it is shown: that
 * takes negative offsets, for which ffmpeg delays the pictures against the sound.
 */
export function decodeTimesOf(
  shownTicks: ArrayLike<number>,
  timescale: number,
  leadTicks = 0,
): Float64Array {
  const inOrder = Float64Array.from(shownTicks).sort();
  const times = new Float64Array(inOrder.length);
  const longestStep = Math.ceil(LONGEST_STEP_SECONDS * timescale);
  for (let i = times.length - 1, latest = Infinity; i >= 0; i--) {
    times[i] = Math.min(shownTicks[i]!, inOrder[i]! - leadTicks, latest);
    latest = times[i]! - Math.max(1, Math.min(longestStep, inOrder[i]! - (inOrder[i - 1] ?? 0)));
  }
  return times;
}
