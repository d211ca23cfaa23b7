// Compression for columns of numbers. Their high bytes hardly change, so they are laid side by side.
import { deflateRawSync, inflateRawSync } from 'node:zlib';

const NUMBER_BYTES = 8;

export function squeeze(data: Buffer): Buffer {
  const rows = Math.floor(data.length / NUMBER_BYTES);
  const words = new DataView(data.buffer, data.byteOffset, data.length);
  const planes = withTail(data, rows);
  for (let half = 0; half < NUMBER_BYTES; half += 4) {
    for (let row = 0, at = half * rows; row < rows; row++, at++) {
      const word = words.getInt32(row * NUMBER_BYTES + half, true);
      planes[at] = word;
      planes[at + rows] = word >> 8;
      planes[at + 2 * rows] = word >> 16;
      planes[at + 3 * rows] = word >> 24;
    }
  }
  return deflateRawSync(planes, { level: 1 });
}

export function unsqueeze(squeezed: Buffer): Buffer {
  const planes = inflateRawSync(squeezed, { chunkSize: 256 * 1024 });
  const rows = Math.floor(planes.length / NUMBER_BYTES);
  const data = withTail(planes, rows);
  const words = new DataView(data.buffer);
  for (let half = 0; half < NUMBER_BYTES; half += 4) {
    for (let row = 0, at = half * rows; row < rows; row++, at++) {
      const low = planes[at]! | (planes[at + rows]! << 8);
      const high = planes[at + 2 * rows]! | (planes[at + 3 * rows]! << 8);
      words.setInt32(row * NUMBER_BYTES + half, low | (high << 16), true);
    }
  }
  return data;
}

/** As many bytes, of which only those past the last whole row are set. They stay where they are. */
function withTail(data: Buffer, rows: number): Buffer {
  const result = Buffer.allocUnsafeSlow(data.length);
  data.copy(result, rows * NUMBER_BYTES, rows * NUMBER_BYTES);
  return result;
}
