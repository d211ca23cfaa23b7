import type { ByteRange } from '../../frames/byte-range.js';
import type { SampleTable } from '../../frames/sample-table.js';

const FIRST_READ_BYTES = 64 * 1024;

/** What the server reads, one after another, to index a file that it has not met before. */
export function indexingReads({ header, sizeBytes }: SampleTable): ByteRange[] {
  if (header.length === 0) return [];
  const head = { start: 0, end: Math.min(sizeBytes, FIRST_READ_BYTES) };
  const rest = header.map(({ start, end }) => ({ start: Math.max(start, head.end), end }));
  return [head, ...rest.filter(({ start, end }) => start < end)];
}
