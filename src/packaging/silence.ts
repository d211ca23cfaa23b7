// Coded frames of silence, to stand in for sound that is missing. A hole in their place would
// stop a player, or pull the sound out of step with the pictures.
import type { Track } from '../frames/sample-table.js';
import { AAC_TYPES, type Aac } from './audio-config.js';
import type { AudioDescription } from './descriptions.js';

export interface Silence {
  readonly bytes: Buffer;
  readonly frameTicks: number;
}

/** A gain, a long window with no bands, and no pulse, noise shaping or gain control data. */
const EMPTY_CHANNEL = '01100100' + '0'.repeat(14);
/** The elements of an AAC frame (ISO/IEC 14496-3): single channel, channel pair, low frequency. */
const ELEMENTS = {
  S: { id: '000', body: EMPTY_CHANNEL },
  P: { id: '001', body: `0${EMPTY_CHANNEL}${EMPTY_CHANNEL}` },
  L: { id: '011', body: EMPTY_CHANNEL },
};
const END_ELEMENT = '111';
/** The elements that each channel configuration has. */
const LAYOUTS = ['', 'S', 'P', 'SP', 'SPS', 'SPP', 'SPPL', 'SPPPL'];
/** An Opus packet of 20 ms with its silence flag set (RFC 6716). */
const OPUS_SILENCE = Buffer.of(0xf8, 0xff, 0xfe);
/** AAC's frames last longer than this at any rate, so a shorter one is a false time. */
const LEAST_FRAME_SECONDS = 0.01;

function aacSilence(fields: Aac): Buffer | undefined {
  const layout = LAYOUTS[fields.layout];
  if (!layout || !Object.values(AAC_TYPES).includes(fields.objectType)) return undefined;
  const elements = ([...layout] as (keyof typeof ELEMENTS)[]).map((kind, i, kinds) => {
    const instance = kinds.slice(0, i).filter((earlier) => earlier === kind).length;
    return ELEMENTS[kind].id + instance.toString(2).padStart(4, '0') + ELEMENTS[kind].body;
  });
  const bytes = (elements.join('') + END_ELEMENT).match(/.{1,8}/g)!;
  return Buffer.from(bytes.map((byte) => Number.parseInt(byte.padEnd(8, '0'), 2)));
}

/** One silent frame, if the codec has a known one. */
export function silentFrameOf({
  codec,
  entry,
}: AudioDescription): { bytes: Buffer; seconds: number } | undefined {
  if (codec === 'opus' && entry.channels <= 2) return { bytes: OPUS_SILENCE, seconds: 0.02 };
  const [bytes, seconds = 0] = [entry.aac && aacSilence(entry.aac), entry.aac?.frameSeconds];
  return bytes && seconds >= LEAST_FRAME_SECONDS ? { bytes, seconds } : undefined;
}

/** The same, to stand in for one of a track's own frames. */
export function silenceOf(description: AudioDescription, track: Track): Silence | undefined {
  // From the middle, since the first and last frames are often given other lengths.
  const middle = Math.floor((track.sizes.length - 1) / 2);
  const frameTicks = track.decodeTicks[middle + 1]! - track.decodeTicks[middle]!;
  const frameSeconds = frameTicks / track.timescale;
  const { bytes, seconds = 0 } = silentFrameOf(description) ?? {};
  const isAlike = description.codec !== 'opus' || Math.abs(frameSeconds - seconds) < 0.002;
  return bytes && isAlike && frameSeconds >= LEAST_FRAME_SECONDS
    ? { bytes, frameTicks }
    : undefined;
}
