// The index that a DASH representation's `indexRange` points to: a `sidx` box, or Cues in WebM.
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';
import { orderedCues } from '../matroska/cues.js';
import { Element, headerAt, ID } from '../matroska/ebml.js';
import { timingOf } from '../matroska/read-index.js';
import { inWorker } from '../worker-pool.js';
import { checkCount, MAX_SEGMENTS } from './listing.js';
import { checkPlaylistSize } from './read-playlist.js';

export interface IndexedSegment {
  readonly range: ByteRange;
  readonly seconds: number;
}

const HEAD_BYTES = 16 * 1024;
const ENTRY_BYTES = 12;
const NESTED = 0x80000000;

/** `read` gives bytes of the representation's file, and is asked for none past `range`. */
export async function readSegmentIndex(
  range: ByteRange,
  read: (range: ByteRange) => Promise<Buffer>,
): Promise<IndexedSegment[]> {
  checkPlaylistSize(lengthOf(range));
  const data = await read(range);
  const header = headerAt(data, 0);
  if (typeof header !== 'object' || header.id !== ID.cues) return readSidx(data, range.start);
  const head = await read({ start: 0, end: Math.min(range.end, HEAD_BYTES) });
  const { segmentStart, segmentEnd, info } = openingOf(head);
  const { tickSeconds, durationSeconds } = timingOf(info);
  const body = new Uint8Array(data.subarray(header.headerBytes).subarray(0, header.bodyBytes));
  const [cues] = Object.values(
    (await inWorker('parseCues', { body, segmentStart, tickSeconds })) ?? {},
  );
  const starts = (cues ? orderedCues(cues, { start: segmentStart, end: segmentEnd }) : []).filter(
    (cue, i, all) => cues!.clusters[cue] !== cues!.clusters[all[i - 1] ?? -1],
  );
  if (!cues || starts.length === 0) throw notIndexable('its Cues are damaged or empty');
  checkCount(starts.length, MAX_SEGMENTS, 'segments');
  return starts.map((cue, i) => {
    const [start, next = -1] = [cues.clusters[cue]!, starts[i + 1]];
    // The Cues may come before the clusters or after them.
    const end = cues.clusters[next] ?? (range.start > start ? range.start : segmentEnd);
    const seconds = (cues.seconds[next] ?? durationSeconds) - (i > 0 ? cues.seconds[cue]! : 0);
    return { range: { start, end }, seconds: Math.max(0, seconds) };
  });
}

function openingOf(head: Buffer): { segmentStart: number; segmentEnd: number; info: Element } {
  let [segmentStart, segmentEnd] = [0, 0];
  for (let at = 0, header; typeof (header = headerAt(head, at)) === 'object';) {
    const start = at + header.headerBytes;
    at = start + header.bodyBytes;
    if (header.id === ID.segment) [segmentStart, segmentEnd, at] = [start, at, start];
    else if (header.id === ID.info)
      return { segmentStart, segmentEnd, info: new Element(ID.info, head.subarray(start, at)) };
  }
  throw notIndexable('its indexRange holds Cues, but the file does not begin like WebM');
}

/** `data` holds the box, and begins at byte `at` of its file. */
function readSidx(data: Buffer, at: number): IndexedSegment[] {
  const box = data.indexOf('sidx', 4, 'latin1') - 4;
  const isLong = data[box + 8] === 1;
  const entries = box + (isLong ? 40 : 32);
  if (box < 0 || entries > data.length)
    throw notIndexable('its indexRange holds neither a sidx box nor Cues');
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
