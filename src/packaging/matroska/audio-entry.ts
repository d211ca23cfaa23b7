// A Matroska sound track's description in MP4's terms, and the length of its frames.
import type { ClusterAudio } from '../../frames/cluster-index.js';
import { AAC_RATES, AAC_TYPES } from '../audio-config.js';
import {
  languageTagOf,
  UNDETERMINED_LANGUAGE,
  type AudioDescription,
  type Traits,
} from '../descriptions.js';
import { IDENTITY } from '../movie-header.js';
import { soundFields, unknownCodec, unsupported } from '../sample-entry.js';
import { box, words } from '../write-boxes.js';
import { checkEncoding } from './blocks.js';

const OBJECT_TYPES = { aac: 0x40, mpeg1: 0x6b, mpeg2: 0x69 };
/** Lower rates are MPEG-2's, whose frames are half as long. */
const LEAST_MPEG1_RATE = 32_000;
const AC3_RATES = [48_000, 44_100, 32_000];
/** By channel count, the coding mode and then a bit for the low-frequency channel. */
const AC3_MODES = [4, 2, 4, 6, 12, 14];
const AC3_SURROUND = 15;
const FLAC_INFO_BYTES = 34;
const OPUS_HEAD_BYTES = 19;
const ALAC_CONFIG_BYTES = 24;

function descriptor(tag: number, ...contents: Buffer[]): Buffer {
  const body = Buffer.concat(contents);
  const length = [21, 14, 7, 0].map((shift) => ((body.length >> shift) & 0x7f) | (shift && 0x80));
  return Buffer.concat([Buffer.of(tag, ...length), body]);
}

function esds(objectType: number, config?: Buffer): Buffer {
  const specific = config ? [descriptor(5, config)] : [];
  const decoder = descriptor(4, Buffer.of(objectType, 0x15), Buffer.alloc(11), ...specific);
  return box(
    'esds',
    words(0),
    descriptor(3, Buffer.of(0, 1, 0), decoder, descriptor(6, Buffer.of(2))),
  );
}

/** Old files name AAC's profile in the codec's id, and have no configuration. */
function aacConfigOf({ codecId, sampleRate, channels }: ClusterAudio): Buffer {
  const rate = AAC_RATES.indexOf(sampleRate);
  if (rate < 0) throw unsupported('it lacks its codec configuration');
  const type = codecId.endsWith('/MAIN') ? 1 : AAC_TYPES.lowComplexity;
  return words((type << 11) | (rate << 7) | (Math.min(7, channels) << 3)).subarray(2);
}

/** Ogg's header, less its mark, and with the bytes of its numbers in the other order. */
function opusConfigOf(head: Buffer): Buffer {
  const config = Buffer.from(head.subarray(8)).fill(0, 0, 1);
  config.subarray(2, 4).reverse();
  config.subarray(4, 8).reverse();
  config.subarray(8, 10).reverse();
  return config;
}

function configOf(audio: ClusterAudio): [type: string, config: Buffer] {
  const { codecId, sampleRate, channels } = audio;
  const own = Buffer.from(audio.codecPrivate);
  const need = (bytes: number): Buffer => {
    if (own.length < bytes) throw unsupported('it lacks its codec configuration');
    return own;
  };
  // Dolby's decoders go by the frames. These fields only say whether a player should try.
  const dolby = Math.max(0, AC3_RATES.indexOf(sampleRate)) << 22;
  const mode = AC3_MODES[channels] ?? AC3_SURROUND;
  switch (codecId.replace(/^(A_AAC|A_AC3)\/.*/, '$1')) {
    case 'A_AAC':
      return ['mp4a', esds(OBJECT_TYPES.aac, own.length > 0 ? own : aacConfigOf(audio))];
    case 'A_MPEG/L3':
      return ['mp4a', esds(OBJECT_TYPES[sampleRate < LEAST_MPEG1_RATE ? 'mpeg2' : 'mpeg1'])];
    case 'A_OPUS':
      return ['Opus', box('dOps', opusConfigOf(need(OPUS_HEAD_BYTES)))];
    case 'A_FLAC': {
      const info = need(8 + FLAC_INFO_BYTES).subarray(8, 8 + FLAC_INFO_BYTES);
      return ['fLaC', box('dfLa', words(0, 0x80000000 + FLAC_INFO_BYTES), info)];
    }
    case 'A_ALAC':
      return [
        'alac',
        box('alac', words(0), need(ALAC_CONFIG_BYTES).subarray(0, ALAC_CONFIG_BYTES)),
      ];
    case 'A_AC3':
      return ['ac-3', box('dac3', words(dolby | (8 << 17) | (mode << 10) | (18 << 5)).subarray(1))];
    case 'A_EAC3': {
      const substream = words(dolby | (16 << 17) | (mode << 8)).subarray(1);
      return ['ec-3', box('dec3', words(640 << 3).subarray(2), substream)];
    }
    default:
      throw unknownCodec(codecId);
  }
}

export function audioTraitsOf(audio: ClusterAudio): Traits {
  checkEncoding(audio);
  const [type, config] = configOf(audio);
  const rate = type === 'Opus' ? 48_000 : audio.sampleRate;
  const sampleBits = type === 'fLaC' ? ((config.readUInt16BE(28) >> 4) & 31) + 1 : 16;
  const fields = soundFields(audio.channels, sampleBits, rate);
  return {
    entries: [{ type, body: Buffer.concat([fields, config]) }],
    geometry: Buffer.concat([IDENTITY, words(0, 0)]),
    languageCode: UNDETERMINED_LANGUAGE,
    language: languageTagOf(audio.language),
    label: audio.name,
  };
}

/** RFC 6716, 3.1. */
function opusSamples([table = 0, count = 0]: Buffer): number {
  const kind = table >> 3;
  const lengths =
    kind < 12 ? [480, 960, 1920, 2880] : kind < 16 ? [480, 960] : [120, 240, 480, 960];
  return lengths[kind % lengths.length]! * ([1, 2, 2][table & 3] ?? count & 0x3f);
}

/** RFC 9639, 9.1.1. */
function flacSamples(frame: Buffer): number {
  const code = (frame[2] ?? 0) >> 4;
  if (code < 6) return code < 2 ? 192 : 144 << code;
  if (code > 7) return 1 << code;
  // The length follows the frame's number, which is coded like UTF-8.
  const at = 4 + Math.max(1, Math.clz32(~((frame[4] ?? 0) << 24)));
  return 1 + (code === 6 ? (frame[at] ?? 0) : 256 * (frame[at] ?? 0) + (frame[at + 1] ?? 0));
}

/** How many samples a frame holds. Matroska's own times are rounded to milliseconds. */
export function samplesIn(
  frame: Buffer,
  { codec, entry }: AudioDescription,
  track: ClusterAudio,
): number {
  if (codec === 'opus') return opusSamples(frame);
  if (codec === 'flac') return flacSamples(frame);
  if (codec === 'alac') return Buffer.from(track.codecPrivate).readUInt32BE() & 0xffff;
  if (codec === 'ac-3') return 1536;
  if (codec === 'ec-3') return [256, 512, 768, 1536][frame[4]! >= 0xc0 ? 3 : (frame[4]! >> 4) & 3]!;
  if (track.codecId === 'A_MPEG/L3') return track.sampleRate < LEAST_MPEG1_RATE ? 576 : 1152;
  const seconds = entry.aac?.frameSeconds ?? track.frameSeconds;
  return seconds ? Math.round(seconds * entry.sampleRate) : 1024;
}
