// AV1's sequence header (5.5), which says all that a sample description has to.
import { BitReader } from './bit-reader.js';

const SEQUENCE_HEADER = 1;
const SRGB = { primaries: 1, transfer: 13, matrix: 0 };

export interface Av1Sequence {
  /** The body of an `av1C` box, with the header in it. */
  readonly config: Buffer;
  readonly transfer: number | undefined;
}

/** Reads the first sequence header among some units, such as those of a keyframe. */
export function av1SequenceIn(units: Uint8Array): Av1Sequence | undefined {
  for (let at = 0, start; at < units.length;) {
    const flags = units[(start = at)]!;
    at += flags & 4 ? 2 : 1;
    // Only a frame's last unit may lack its size, and that is no header.
    if (!(flags & 2)) return undefined;
    let size = 0;
    for (let weight = 1, byte = 0x80; byte & 0x80; weight *= 128)
      size += weight * ((byte = units[at++] ?? 0) & 0x7f);
    if (((flags >> 3) & 15) === SEQUENCE_HEADER)
      return sequenceOf(new BitReader(units.subarray(at)), units.subarray(start, at + size));
    at += size;
  }
  return undefined;
}

/** The level and tier of the first operating point, as `av1C` has them. */
function readOperatingPoints(bits: BitReader): [level: number, tier: number] {
  let delayBits = 0;
  if (bits.flag()) {
    bits.skip(64); // Timing
    if (bits.flag()) bits.golomb();
    if (bits.flag()) delayBits = (bits.read(47) / 2 ** 42 + 1) | 0; // Decoder model
  }
  const hasDisplayDelays = bits.flag();
  const points = Array.from({ length: bits.read(5) + 1 }, (): [number, number] => {
    const level = bits.read(17) & 31;
    const tier = level > 7 ? bits.read(1) : 0;
    if (delayBits > 0 && bits.flag()) bits.skip(2 * delayBits + 1);
    if (hasDisplayDelays && bits.flag()) bits.skip(4);
    return [level, tier];
  });
  return points[0]!;
}

function skipCodingTools(bits: BitReader, isReduced: boolean): void {
  bits.skip(bits.read(4) + bits.read(4) + 2); // Size
  if (isReduced) return bits.skip(6);
  if (bits.flag()) bits.skip(7); // Frame ids
  bits.skip(7);
  const hasOrderHints = bits.flag();
  if (hasOrderHints) bits.skip(2);
  if ((bits.flag() || bits.flag()) && !bits.flag()) bits.skip(1); // Screen content
  bits.skip(hasOrderHints ? 6 : 3);
}

function sequenceOf(bits: BitReader, unit: Uint8Array): Av1Sequence {
  const profile = bits.read(3);
  const isReduced = (bits.read(2) & 1) === 1;
  const [level, tier] = isReduced ? [bits.read(5), 0] : readOperatingPoints(bits);
  skipCodingTools(bits, isReduced);
  const high = bits.read(1);
  const twelve = high && profile === 2 ? bits.read(1) : 0;
  const mono = profile === 1 ? 0 : bits.read(1);
  const [primaries, transfer, matrix] = bits.flag() ? [8, 8, 8].map((n) => bits.read(n)) : [];
  const isSrgb =
    primaries === SRGB.primaries && transfer === SRGB.transfer && matrix === SRGB.matrix;
  let [x, y, position] = [mono, mono, 0];
  if (!mono && !isSrgb) {
    bits.skip(1); // Range
    x = twelve ? bits.read(1) : Number(profile !== 1);
    y = twelve && x ? bits.read(1) : Number(profile === 0);
    if (x && y) position = bits.read(2);
  }
  const shape = [tier, high, twelve, mono, x, y].reduce((sum, bit) => 2 * sum + bit);
  const fields = Buffer.of(0x81, (profile << 5) | level, (shape << 2) | position, 0);
  return { config: Buffer.concat([fields, unit]), transfer };
}
