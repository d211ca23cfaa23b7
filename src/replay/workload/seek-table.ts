// Millions of seeks as objects would fill the heap, and could not be shared between threads.
import { NumberList, sharedNumbers } from '../../tables/number-list.js';
import type { LibraryVideo, Seek, Workload } from './workload.js';

const FIELDS = ['time', 'session', 'video', 'position', 'watch', 'community'] as const;
type Field = (typeof FIELDS)[number];

/** A column for each field of a seek. Sessions and videos are numbers. */
export type SeekColumns = Readonly<Record<Field, Float64Array>>;

/** A workload as plain data. `video` is a place in `videos`, and `time` ascends from 0. */
export interface SeekTable {
  readonly videos: readonly LibraryVideo[];
  readonly columns: SeekColumns;
}

function byField<Value>(make: (field: Field) => Value): Record<Field, Value> {
  return Object.fromEntries(FIELDS.map((field) => [field, make(field)])) as Record<Field, Value>;
}

export class SeekRows {
  readonly #lists = byField(() => new NumberList());

  get length(): number {
    return this.#lists.time.length;
  }

  get columns(): SeekColumns {
    return byField((field) => this.#lists[field].values);
  }

  add(row: Readonly<Record<Field, number>>): void {
    for (const field of FIELDS) this.#lists[field].push(row[field]);
  }
}

/** A copy of the first `most` rows in order of time, which then starts at 0. */
export function inOrderOfTime(columns: SeekColumns, most = Infinity): SeekColumns {
  const { time } = columns;
  const order = new Uint32Array(time.length).map((_, row) => row);
  const isSorted = time.every((seconds, row) => row === 0 || seconds >= time[row - 1]!);
  if (!isSorted) order.sort((a, b) => time[a]! - time[b]! || a - b);
  return byField((field) => {
    const [from, to] = [columns[field], sharedNumbers(Math.min(most, order.length))];
    const zero = field === 'time' ? time[order[0]!]! : 0;
    for (let row = 0; row < to.length; row++) to[row] = from[order[row]!]! - zero;
    return to;
  });
}

/** Its seeks are views of the table's rows, so copy one with `copyOf`. */
export function workloadOf({ videos, columns }: SeekTable): Workload {
  class Row implements Seek {
    constructor(private readonly row: number) {}
    get timeSeconds(): number {
      return columns.time[this.row]!;
    }
    get session(): string {
      return String(columns.session[this.row]! + 1);
    }
    get video(): LibraryVideo {
      return videos[columns.video[this.row]!]!;
    }
    get positionSeconds(): number {
      return columns.position[this.row]!;
    }
    get watchSeconds(): number {
      return columns.watch[this.row]!;
    }
    get community(): number {
      return columns.community[this.row]!;
    }
  }
  return { videos, seeks: Array.from(columns.time, (_, row) => new Row(row)) };
}
