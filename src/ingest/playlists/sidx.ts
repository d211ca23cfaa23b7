import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';

const ENTRY_BYTES = 12;
const NESTED = 0x80000000;

/** The segments that a `sidx` box lists. `data` holds it, and begins at byte `at` of its file. */
export function readSidx(data: Buffer, at: number): { range: ByteRange; seconds: number }[] {
  const box = data.indexOf('sidx', 4, 'latin1') - 4;
  const isLong = data[box + 8] === 1;
  const entries = box + (isLong ? 40 : 32);
  if (box < 0 || entries > data.length) throw notIndexable('its indexRange holds no sidx box');
  const timescale = data.readUInt32BE(box + 16);
  const count = data.readUInt16BE(entries - 2);
  if (timescale === 0 || entries + count * ENTRY_BYTES > data.length)
    throw notIndexable('its sidx box is damaged');
  const gap = isLong ? Number(data.readBigUInt64BE(box + 28)) : data.readUInt32BE(box + 24);
  let end = at + box + data.readUInt32BE(box) + gap;
  // An entry that points to another sidx covers that box and all that it lists.
  return Array.from({ length: count }, (_, i) => {
    const start = end;
    end += data.readUInt32BE(entries + i * ENTRY_BYTES) % NESTED;
    const seconds = data.readUInt32BE(entries + i * ENTRY_BYTES + 4) / timescale;
    return { range: { start, end }, seconds };
  });
}
