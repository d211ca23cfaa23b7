import { type ByteRange, joinRanges } from '../../frames/byte-range.js';
import type { ByteSource } from '../byte-source.js';
import { checkLimit, notIndexable } from '../limits.js';
import { BoxReader, type FileBox } from './box-reader.js';
import { find } from './boxes.js';
import { readFragments } from './read-fragments.js';

/** The bytes of a file's own index, in a form that moves between threads without copying. */
export interface RawIndex {
  readonly sizeBytes: number;
  readonly header: readonly ByteRange[];
  /** The body of `moov`, then that of each `moof`. */
  readonly bodies: Uint8Array;
  /** Where each of those bodies ends in `bodies`. */
  readonly bodyEnds: Uint32Array;
  /** Where each of those boxes starts in the file. */
  readonly boxStarts: Float64Array;
  /** What is wrong after the last whole fragment. */
  readonly flaw?: string | undefined;
}

const HEAD_BYTES = 32 * 1024;
/** What follows the media is taken in one read if it is no larger than an index usually is. */
const LIKELY_INDEX_BYTES = 16 * 2 ** 20;

async function readUpToMoov(reader: BoxReader): Promise<FileBox[]> {
  const { sizeBytes } = reader.source;
  const boxes: FileBox[] = [];
  for (let at = 0; at + 8 <= sizeBytes;) {
    checkLimit('boxesBeforeIndex', boxes.length);
    const isIndexNext = boxes.at(-1)?.type === 'mdat' && sizeBytes - at <= LIKELY_INDEX_BYTES;
    const box = await reader.boxAt(at, isIndexNext ? LIKELY_INDEX_BYTES : HEAD_BYTES);
    boxes.push(box);
    if (box.type === 'moov') return boxes;
    if (box.type === 'moof') throw notIndexable('the file is a fragment without its init segment');
    at = box.end;
  }
  throw notIndexable("the file has no index ('moov' box): its recording or copy did not finish");
}

/** Fetches the boxes that say where a file's samples are, and as little else as it can. */
export async function readIndex(source: ByteSource): Promise<RawIndex> {
  const reader = new BoxReader(source);
  const opening = await readUpToMoov(reader);
  const moov = opening.at(-1)!;
  const isFragmented = find({ type: 'moov', body: moov.body! }, 'mvex');
  const { boxes: rest, flaw } = isFragmented
    ? await readFragments(reader, moov.end)
    : { boxes: [] };
  const moofs = rest.filter((box) => box.type === 'moof');
  const header = [...opening, ...rest].filter(
    ({ type, start }) =>
      ['ftyp', 'moov', 'mfra'].includes(type) ||
      (type === 'sidx' && start < (moofs[0]?.start ?? Infinity)),
  );

  const boxes = [moov, ...moofs];
  let totalBytes = 0;
  const bodyEnds = Uint32Array.from(boxes, (box) => (totalBytes += box.body!.length));
  const bodies = new Uint8Array(totalBytes);
  boxes.forEach((box, i) => bodies.set(box.body!, bodyEnds[i - 1] ?? 0));
  return {
    sizeBytes: source.sizeBytes,
    header: joinRanges(header),
    bodies,
    bodyEnds,
    flaw,
    boxStarts: Float64Array.from(boxes, (box) => box.start),
  };
}
