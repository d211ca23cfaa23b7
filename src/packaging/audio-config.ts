// Many writers put 2 in every sound description, and half the rate for HE-AAC. The truth is in the
// codec's configuration.
import type { RawBox } from '../ingest/mp4/boxes.js';
import { BitReader } from './bit-reader.js';

/** By AAC's channel configuration (ISO/IEC 14496-3). */
const AAC_CHANNELS = [0, 1, 2, 3, 4, 5, 6, 8];
/** By AC-3's coding mode (ETSI TS 102 366), less the low-frequency channel. */
const AC3_CHANNELS = [2, 1, 2, 3, 3, 4, 4, 5];

export const AAC_RATES = [
  96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000,
  7350,
];
export const AAC_TYPES = { lowComplexity: 2, bandReplication: 5, parametricStereo: 29 };
const EXTENSION_MARKS = { bandReplication: 0x2b7, parametricStereo: 0x548 };

/** What an AudioSpecificConfig says. */
export interface Aac {
  readonly objectType: number;
  readonly layout: number;
  /** The rate of the decoded sound. */
  readonly sampleRate: number;
  /** Undefined for the kinds whose frames have another length than 1,024 or 960 samples. */
  readonly frameSeconds: number | undefined;
}

export function aacOf(config: Uint8Array): Aac {
  const bits = new BitReader(config);
  const readType = (type = bits.read(5)): number => (type === 31 ? 32 + bits.read(6) : type);
  const readRate = (code = bits.read(4)): number =>
    code === 15 ? bits.read(24) : (AAC_RATES[code] ?? 0);
  const { lowComplexity, bandReplication, parametricStereo } = AAC_TYPES;
  let objectType = readType();
  const coreRate = readRate();
  const layout = bits.read(4);
  const isExtended = objectType === bandReplication || objectType === parametricStereo;
  let sampleRate = isExtended ? readRate() : coreRate;
  const coreType = isExtended ? readType() : objectType;
  if (coreType > 4 || coreRate === 0) {
    return { objectType, layout, sampleRate, frameSeconds: undefined };
  }
  const frameSeconds = (bits.flag() ? 960 : 1024) / coreRate;
  // For the sake of old decoders, HE-AAC can also be announced after a plain configuration.
  const mayExtend = objectType === lowComplexity && layout > 0 && bits.read(2) === 0;
  const hasMark = (mark: number): boolean => bits.bitsLeft >= 12 && bits.read(11) === mark;
  if (mayExtend && bits.bitsLeft >= 21 && hasMark(EXTENSION_MARKS.bandReplication)) {
    if (readType() === bandReplication && bits.flag()) {
      sampleRate = readRate();
      const isStereo = hasMark(EXTENSION_MARKS.parametricStereo) && bits.flag();
      objectType = isStereo ? parametricStereo : bandReplication;
    }
  }
  return { objectType, layout, sampleRate, frameSeconds };
}

/** Zero or undefined where the description's own rate has to do. It has no room for 96 kHz. */
export function sampleRateOf({ type, body }: RawBox, aac?: Aac): number | undefined {
  if (type === 'dOps') return 48_000;
  return type === 'dfLa' && body.length > 20 ? body.readUIntBE(18, 3) >> 4 : aac?.sampleRate;
}

/** Zero or undefined where the description's own count has to do. */
export function channelsOf({ type, body }: RawBox, aac?: Aac): number | undefined {
  if (aac) return aac.objectType === AAC_TYPES.parametricStereo ? 2 : AAC_CHANNELS[aac.layout];
  if (type === 'dOps') return body[1];
  // The coding mode's three bits, then one for the low-frequency channel.
  const mode = type === 'dac3' ? body[1]! >> 2 : type === 'dec3' ? body[3] : undefined;
  return mode === undefined ? undefined : AC3_CHANNELS[(mode >> 1) & 7]! + (mode & 1);
}
