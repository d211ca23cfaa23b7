// The pieces that ISO base media files (ISO/IEC 14496-12) are written from.

export const BOX_HEADER_BYTES = 8;

/** Big-endian 32-bit fields. */
export function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(4 * values.length);
  values.forEach((value, i) => bytes.writeUInt32BE(value >>> 0, 4 * i));
  return bytes;
}

export function letters(text: string): Buffer {
  return Buffer.from(text, 'latin1');
}

export function box(type: string, ...contents: Buffer[]): Buffer {
  const body = Buffer.concat(contents);
  return Buffer.concat([words(BOX_HEADER_BYTES + body.length), letters(type), body]);
}
