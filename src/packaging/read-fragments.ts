// Reads back what `initSegment` and `boxedSamples` write, and nothing else. Browsers run it too.

export interface Init {
  readonly bytes: Uint8Array;
  readonly kind: 'video' | 'audio';
  readonly timescale: number;
  readonly isH264: boolean;
}

export interface Frame {
  readonly decodeTicks: number;
  readonly shownTicks: number;
  readonly durationTicks: number;
  readonly isStart: boolean;
  readonly data: Uint8Array;
}

/** A `moof` and its `mdat`. */
export interface ReadFragment {
  readonly init: Init;
  readonly bytes: Uint8Array;
  readonly frames: readonly Frame[];
  /** When its earliest frame is shown, and when its latest has been. */
  readonly startSeconds: number;
  readonly endSeconds: number;
}

const AT = { decodeTicks: 60, count: 80, rows: 88 };
const ROW_BYTES = 16;
const HEADER_BYTES = 8;
const DEPENDENT = 0x10000;

const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

const textOf = (bytes: Uint8Array): string => String.fromCharCode(...bytes);

export function joined(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const all = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0));
  chunks.reduce((at, chunk) => (all.set(chunk, at), at + chunk.length), 0);
  return all;
}

export function readInit(bytes: Uint8Array): Init {
  // The boxes before the codec's own are of fixed size.
  const text = textOf(bytes.subarray(0, 512));
  return {
    bytes,
    kind: text.includes('vmhd') ? 'video' : 'audio',
    timescale: viewOf(bytes).getUint32(text.indexOf('mdhd') + 16),
    isH264: text.startsWith('avc', text.indexOf('stsd') + 16),
  };
}

function readFragment(init: Init, bytes: Uint8Array): ReadFragment {
  const view = viewOf(bytes);
  const count = view.getUint32(AT.count);
  const frames: Frame[] = [];
  let decodeTicks = Number(view.getBigUint64(AT.decodeTicks));
  let at = AT.rows + count * ROW_BYTES + HEADER_BYTES;
  for (let row = AT.rows; frames.length < count; row += ROW_BYTES) {
    const durationTicks = view.getUint32(row);
    const data = bytes.subarray(at, (at += view.getUint32(row + 4)));
    const isStart = !(view.getUint32(row + 8) & DEPENDENT);
    const shownTicks = decodeTicks + view.getInt32(row + 12);
    frames.push({ decodeTicks, shownTicks, durationTicks, isStart, data });
    decodeTicks += durationTicks;
  }
  const startSeconds = Math.min(...frames.map((one) => one.shownTicks)) / init.timescale;
  const endTicks = Math.max(...frames.map((one) => one.shownTicks + one.durationTicks));
  return { init, bytes, frames, startSeconds, endSeconds: endTicks / init.timescale };
}

/** The same fragment with other times. Its frames must still be decoded end to end. */
export function retimed(fragment: ReadFragment, frames: readonly Frame[]): ReadFragment {
  const bytes = joined([fragment.bytes]);
  const view = viewOf(bytes);
  view.setBigUint64(AT.decodeTicks, BigInt(frames[0]!.decodeTicks));
  frames.forEach(({ decodeTicks, shownTicks, durationTicks }, i) => {
    view.setUint32(AT.rows + i * ROW_BYTES, durationTicks);
    view.setInt32(AT.rows + i * ROW_BYTES + 12, shownTicks - decodeTicks);
  });
  return readFragment(fragment.init, bytes);
}

/** Takes bytes as they come. A fragment belongs to the initialisation segment before it. */
export class FragmentReader {
  #chunks: Uint8Array[] = [];
  #lackingBytes = 0;

  constructor(private init?: Init) {}

  push(chunk: Uint8Array): ReadFragment[] {
    this.#chunks.push(chunk);
    if ((this.#lackingBytes -= chunk.length) > 0) return [];
    const bytes = joined(this.#chunks);
    const fragments: ReadFragment[] = [];
    let [start, end] = [0, 0];
    while (end + HEADER_BYTES <= bytes.length) {
      const type = textOf(bytes.subarray(end + 4, end + HEADER_BYTES));
      const size = viewOf(bytes).getUint32(end);
      if (size < HEADER_BYTES) throw new Error('The stream is damaged.');
      if ((end += size) > bytes.length) break;
      if (type === 'moov') this.init = readInit(bytes.subarray(start, end));
      if (type === 'mdat') fragments.push(readFragment(this.init!, bytes.subarray(start, end)));
      if (type !== 'ftyp' && type !== 'moof') start = end;
    }
    this.#chunks = [bytes.subarray(start)];
    this.#lackingBytes = end - bytes.length;
    return fragments;
  }
}

export function isSameInit({ bytes }: Init, other: Init | undefined): boolean {
  return (
    bytes === other?.bytes ||
    (bytes.length === other?.bytes.length && bytes.every((byte, i) => byte === other.bytes[i]))
  );
}

/** Each fragment, after its initialisation segment wherever that changes. */
export function bytesOf(
  fragments: readonly Pick<ReadFragment, 'init' | 'bytes'>[],
  before?: Init,
): Uint8Array<ArrayBuffer> {
  return joined(
    fragments.flatMap(({ init, bytes }, i) =>
      isSameInit(init, fragments[i - 1]?.init ?? before) ? [bytes] : [init.bytes, bytes],
    ),
  );
}
