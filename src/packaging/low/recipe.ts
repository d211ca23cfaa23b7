// The size and rate of a title's low rendition, or why it can have none.
import { SeekcacheError } from '../../common/errors.js';
import { lowHeightFor } from '../../ingest/low-rendition.js';
import { videoRangeOf } from '../codec-names.js';
import { BOX_BYTES } from '../rendition.js';
import type { Listing, Stream } from '../stream.js';

/** Rates are in bits per second. */
export interface Recipe {
  readonly height: number;
  readonly pictureRate: number;
  /** Zero where the sound is copied. */
  readonly soundRate: number;
  /** About what the low rendition takes in all, and what the original does. */
  readonly bytesPerSecond: number;
  readonly originalBytesPerSecond: number;
}

/** At 64 kbit/s and 240 lines, the body text of a slide can still be read. */
const PICTURE_RATE = { share: 0.032, least: 32_000, most: 160_000 };
const SOUND_RATE_PER_CHANNEL = 24_000;
/** The boxes around a second of sound and pictures, beside those for each picture. */
const BOX_RATE = 12_000;
const AAC_LC = 'mp4a.40.2';
export const MAX_PIXELS = 4096 * 2304;
/** Stretches are encoded in memory. */
const MAX_SEGMENT_BYTES = 64 * 2 ** 20;

const rateOf = (track: Listing): number =>
  track.figure('mean rate', () => track.numbers().reduce((sum, n) => sum + track.bits(n), 0)) /
  track.endSeconds;

function pictureRateFor(originalRate: number): number {
  const { share, least, most } = PICTURE_RATE;
  return Math.round(Math.max(least, Math.min(most, share * originalRate)));
}

/** For a film of which only the rate is known. */
export function usualLowBytesPerSecond(originalBytesPerSecond: number): number {
  return (pictureRateFor(8 * originalBytesPerSecond) + 2 * SOUND_RATE_PER_CHANNEL + BOX_RATE) / 8;
}

export function recipeFor({ video, audio: [sound] }: Stream): Recipe {
  const refuse = (cause: string): never => {
    throw new SeekcacheError('unsupported', cause);
  };
  const { entry, frameRate } = video.description;
  if (videoRangeOf(entry) !== 'SDR') refuse('it is HDR, which the low rendition cannot match');
  if (entry.width * entry.height > MAX_PIXELS) refuse('its pictures are larger than 4K');
  if (video.numbers().some((n) => video.bits(n) > 8 * MAX_SEGMENT_BYTES))
    refuse('it has over 64 MiB between two keyframes');
  const ownSoundRate = sound ? rateOf(sound) : 0;
  const rate = rateOf(video) + ownSoundRate;
  const pictureRate = pictureRateFor(rate);
  const channels = sound?.description.codec === AAC_LC ? sound.description.entry.channels : 0;
  const shrunkRate = channels <= 2 ? channels * SOUND_RATE_PER_CHANNEL : 0;
  const soundRate = 1.5 * shrunkRate < ownSoundRate ? shrunkRate : 0;
  const lowRate =
    pictureRate + (soundRate || ownSoundRate) + BOX_RATE + 8 * BOX_BYTES.sample * frameRate;
  if (2 * lowRate > rate) refuse('it is so small that a copy would save little');
  return {
    ...{ height: lowHeightFor(entry.height), pictureRate, soundRate },
    bytesPerSecond: Math.round(lowRate / 8),
    originalBytesPerSecond: Math.round(rate / 8),
  };
}
