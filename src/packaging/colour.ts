// A video's transfer function, which tells HDR from SDR. The container need not repeat it, so it is
// also looked for in the codec's own headers, behind many fields that are of no use here.
import { find, parse, type RawBox } from '../ingest/mp4/boxes.js';
import { unlessFlawed } from '../ingest/limits.js';
import { av1SequenceIn } from './av1.js';
import { BitReader } from './bit-reader.js';

/** Numbers from ITU-T H.273. */
export const TRANSFERS = { unspecified: 2, pq: 16, hlg: 18 };

/** A unit's fields, less its header and the bytes that keep start codes out of it. */
function fieldsOf(unit: Uint8Array, headerBytes: number): BitReader {
  const isStuffing = (byte: number, at: number): boolean =>
    byte === 3 && unit[at - 1] === 0 && unit[at - 2] === 0;
  return new BitReader(unit.filter((byte, at) => at >= headerBytes && !isStuffing(byte, at)));
}

/** H.264 and HEVC begin their usability information alike. */
function transferInVui(bits: BitReader): number | undefined {
  if (!bits.flag()) return undefined;
  if (bits.flag() && bits.read(8) === 255) bits.skip(32); // Pixel shape
  if (bits.flag()) bits.skip(1); // Overscan
  if (!bits.flag()) return undefined;
  bits.skip(4); // Format and range
  return bits.flag() ? bits.read(16) & 0xff : undefined;
}

function skipH264ScalingList(bits: BitReader, size: number): void {
  for (let i = 0, scale = 8; i < size && scale !== 0; i++) {
    const code = bits.golomb();
    scale = (scale + (code % 2 ? (code + 1) / 2 : -code / 2)) & 0xff;
  }
}

/** ITU-T H.264, 7.3.2.1.1. */
function transferInH264(bits: BitReader): number | undefined {
  const profile = bits.read(24) >> 16;
  bits.golomb();
  if (![66, 77, 88].includes(profile)) {
    const isFullChroma = bits.golomb() === 3;
    if (isFullChroma) bits.skip(1);
    bits.skipGolombs(2); // Bit depths
    bits.skip(1);
    const lists = bits.flag() ? (isFullChroma ? 12 : 8) : 0;
    for (let i = 0; i < lists; i++) if (bits.flag()) skipH264ScalingList(bits, i < 6 ? 16 : 64);
  }
  bits.golomb();
  const orderType = bits.golomb();
  if (orderType === 0) bits.golomb();
  if (orderType === 1) {
    bits.skip(1);
    bits.skipGolombs(2);
    bits.skipGolombs(bits.golomb());
  }
  bits.golomb(); // Reference frames
  bits.skip(1);
  bits.skipGolombs(2); // Size
  bits.skip(bits.flag() ? 1 : 2); // Interlacing
  if (bits.flag()) bits.skipGolombs(4); // Cropping
  return transferInVui(bits);
}

function skipHevcScalingLists(bits: BitReader): void {
  for (const [size, lists] of [6, 6, 6, 2].entries()) {
    for (let i = 0; i < lists; i++) bits.skipGolombs(bits.flag() ? [16, 64, 65, 65][size]! : 1);
  }
}

function skipHevcReferenceSets(bits: BitReader): void {
  for (let set = 0, sets = bits.golomb(), pictures = 0; set < sets; set++) {
    if (set > 0 && bits.flag()) {
      // Predicted from the set before.
      bits.skip(1);
      bits.golomb();
      let kept = 0;
      for (let i = 0; i <= pictures; i++) if (bits.flag() || bits.flag()) kept++;
      pictures = kept;
      continue;
    }
    pictures = bits.golomb() + bits.golomb();
    for (let i = 0; i < pictures; i++) {
      bits.golomb();
      bits.skip(1);
    }
  }
}

/** ITU-T H.265, 7.3.2.2.1. */
function transferInHevc(bits: BitReader): number | undefined {
  const subLayers = (bits.read(8) >> 1) & 7;
  bits.skip(96); // Profile and level, then those of the sub-layers
  const stated = Array.from({ length: subLayers > 0 ? 8 : 0 }, () => bits.read(2));
  for (const flags of stated.slice(0, subLayers)) bits.skip(88 * (flags >> 1) + 8 * (flags & 1));
  bits.golomb();
  if (bits.golomb() === 3) bits.skip(1); // Chroma
  bits.skipGolombs(2); // Size
  if (bits.flag()) bits.skipGolombs(4); // Cropping
  bits.skipGolombs(2); // Bit depths
  const orderBits = bits.golomb() + 4;
  bits.skipGolombs(3 * (bits.flag() ? subLayers + 1 : 1) + 6); // Buffers and block sizes
  if (bits.flag() && bits.flag()) skipHevcScalingLists(bits);
  bits.skip(2);
  if (bits.flag()) {
    bits.skip(8); // PCM
    bits.skipGolombs(2);
    bits.skip(1);
  }
  skipHevcReferenceSets(bits);
  if (bits.flag()) bits.skip(bits.golomb() * (orderBits + 1)); // Long-term references
  bits.skip(2);
  return transferInVui(bits);
}

function transferInCodec(boxes: RawBox): number | undefined {
  const [avcC, hvcC, av1C] = ['avcC', 'hvcC', 'av1C'].map((type) => find(boxes, type));
  if (av1C) return av1SequenceIn(av1C.body.subarray(4))?.transfer;
  const HEVC_SPS = 33;
  const sps = avcC
    ? parse('avcC', avcC).SPS[0]
    : hvcC && parse('hvcC', hvcC).nalu_arrays.find((units) => units.nalu_type === HEVC_SPS)?.[0];
  if (!sps) return find(boxes, 'vpcC')?.body[8];
  return avcC ? transferInH264(fieldsOf(sps.data, 1)) : transferInHevc(fieldsOf(sps.data, 2));
}

/** `boxes` are those inside a video's sample description. */
export function transferOf(boxes: RawBox): number | undefined {
  const colr = find(boxes, 'colr')?.body;
  const stated = colr?.toString('latin1', 0, 3) === 'ncl' ? colr[7] : undefined;
  if (stated && stated !== TRANSFERS.unspecified) return stated;
  return unlessFlawed(() => transferInCodec(boxes));
}
