// Compression for columns of numbers. Their high bytes hardly change, so they are laid side by side.
import { deflateRawSync, inflateRawSync } from 'node:zlib';

const NUMBER_BYTES = 8;

export function squeeze(data: Buffer): Buffer {
  const rows = Math.floor(data.length / NUMBER_BYTES);
  return deflateRawSync(transpose(data, rows, NUMBER_BYTES), { level: 1 });
}

export function unsqueeze(squeezed: Buffer): Buffer {
  const data = inflateRawSync(squeezed);
  return transpose(data, NUMBER_BYTES, Math.floor(data.length / NUMBER_BYTES));
}

/** Bytes past the last whole row stay where they are. */
function transpose(data: Buffer, rows: number, columns: number): Buffer {
  const result = Buffer.allocUnsafeSlow(data.length);
  for (let row = 0, from = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) result[column * rows + row] = data[from++]!;
  }
  data.copy(result, rows * columns, rows * columns);
  return result;
}
