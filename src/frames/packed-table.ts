import { decodeColumns, encodeColumns } from './columns.js';
import type { SampleTable } from './sample-table.js';
import { squeeze, unsqueeze } from './squeeze.js';

/** A sample table as it is stored. */
export interface PackedTable {
  readonly data: Uint8Array;
  readonly isSqueezed: boolean;
}

export function packTable(table: SampleTable): PackedTable {
  return { data: squeeze(encodeColumns(table)), isSqueezed: true };
}

export function unpackTable({ data, isSqueezed }: PackedTable): SampleTable {
  const stored = Buffer.from(data.buffer, data.byteOffset, data.length);
  return decodeColumns(isSqueezed ? unsqueeze(stored) : stored);
}
