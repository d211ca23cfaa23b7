import { lengthOf } from '../../frames/byte-range.js';
import { hasCode } from '../../common/errors.js';
import { flawIn, truncated } from '../limits.js';
import type { BoxReader, FileBox } from './box-reader.js';
import { childrenNamed, parse } from './boxes.js';

const LANES = 16;
const FIRST_READ_BYTES = 8192;
/** Media shorter than this is cheaper to read through than to skip with another request. */
const SMALL_MEDIA_BYTES = 64 * 1024;
const BULK_READ_BYTES = 2 ** 20;
const TAIL_BYTES = 64 * 1024;
/** A search reads about half a fragment, so it must save several round trips to be worth it. */
const FRAGMENTS_PER_SEARCH = 8;

/** A run of top-level boxes, and the flaw that ended it, if one did. */
export interface Chain {
  readonly boxes: FileBox[];
  readonly flaw?: string | undefined;
}

/** A wrong guess at where a fragment starts costs only time. */
async function ignoringDamage<T>(work: () => Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (hasCode(error, 'not-indexable')) return undefined;
    throw error;
  }
}

function startsFromSidx({ body, end }: FileBox): number[] {
  const sidx = parse('sidx', { type: 'sidx', body: body! });
  let at = end + sidx.first_offset;
  return [at, ...sidx.references.map((reference) => (at += reference.referenced_size))];
}

/** A file's last four bytes give the size of its table of fragments, if it has one. */
async function startsFromMfra(reader: BoxReader): Promise<number[]> {
  const { sizeBytes } = reader.source;
  const tail = await reader.bytesAt(Math.max(0, sizeBytes - TAIL_BYTES), TAIL_BYTES);
  if (tail.toString('latin1', tail.length - 12, tail.length - 8) !== 'mfro') return [];
  const start = sizeBytes - tail.readUInt32BE(tail.length - 4);
  if (start < 0 || start >= sizeBytes) return [];
  const { type, body } = await reader.boxAt(start, BULK_READ_BYTES);
  if (type !== 'mfra') return [];
  return childrenNamed({ type, body: body! }, 'tfra').flatMap((tfra) =>
    parse('tfra', tfra).entries.map((entry) => entry.moof_offset),
  );
}

/** With no table, looks for a fragment's signature at evenly spaced places. */
async function startsBySearch(reader: BoxReader, media: FileBox): Promise<number[]> {
  const restBytes = reader.source.sizeBytes - media.end;
  const fragmentBytes = Math.max(SMALL_MEDIA_BYTES, lengthOf(media));
  const lanes = Math.min(LANES, Math.floor(restBytes / fragmentBytes / FRAGMENTS_PER_SEARCH));
  const stepBytes = Math.min(BULK_READ_BYTES, fragmentBytes);
  const searches = Array.from({ length: Math.max(0, lanes - 1) }, async (_, lane) => {
    const from = media.end + Math.floor((restBytes * (lane + 1)) / lanes);
    for (let at = from; at < from + 4 * fragmentBytes; at += stepBytes) {
      const bytes = await reader.fork().bytesAt(at, stepBytes);
      const found = bytes.indexOf('moof\0\0\0\x10mfhd', 0, 'latin1');
      if (found >= 0) return [at + found - 4];
    }
    return [];
  });
  return (await Promise.all(searches)).flat();
}

/** Follows boxes from `start` until `end`, or until `isLast` says so. */
async function walk(
  reader: BoxReader,
  known: Map<number, FileBox>,
  start: number,
  end: number,
  isLast?: (box: FileBox) => boolean,
): Promise<Chain> {
  const boxes: FileBox[] = [];
  let aheadBytes = FIRST_READ_BYTES;
  let moofBytes = 0;
  for (let at = start; at < end && at + 8 <= reader.source.sizeBytes;) {
    const box =
      known.get(at) ?? (await reader.boxAt(at, Math.min(aheadBytes, end - at)).catch(flawIn));
    if (typeof box === 'string') return { boxes, flaw: box };
    known.set(at, box);
    boxes.push(box);
    if (isLast?.(box)) break;
    at = box.end;
    if (box.type === 'moof') moofBytes = lengthOf(box);
    if (box.type !== 'mdat') continue;
    const isSmall = lengthOf(box) < SMALL_MEDIA_BYTES;
    aheadBytes = isSmall ? BULK_READ_BYTES : FIRST_READ_BYTES + 2 * moofBytes;
  }
  return { boxes };
}

/** A recorder that was stopped leaves a last `moof` without all of its media. */
function wholeFragmentsOf({ boxes, flaw }: Chain): Chain {
  const last = boxes.findLastIndex(({ type }) => type === 'moof');
  if (last <= boxes.findLastIndex(({ type }) => type === 'mdat')) return { boxes, flaw };
  const cause = flaw ?? truncated('its last fragment has no media').message;
  return { boxes: boxes.slice(0, last), flaw: cause };
}

/**
 * Every top-level box from `start` on. Each box only says where the next begins, which would take
 * a round trip per fragment, so stretches are first read side by side from wherever fragments are
 * thought to start. The final walk trusts none of those guesses: it follows the real chain, and
 * finds most of it already read.
 */
export async function readFragments(reader: BoxReader, start: number): Promise<Chain> {
  const { sizeBytes } = reader.source;
  const known = new Map<number, FileBox>();
  const [{ boxes: opening, flaw }, fromMfra = []] = await Promise.all([
    walk(reader, known, start, sizeBytes, (box) => box.type === 'mdat'),
    ignoringDamage(() => startsFromMfra(reader.fork())),
  ]);
  const media = opening.at(-1);
  if (!media || flaw) return wholeFragmentsOf({ boxes: opening, flaw });
  const sidx = opening.find((box) => box.type === 'sidx');
  const fromSidx = (sidx && (await ignoringDamage(async () => startsFromSidx(sidx)))) ?? [];
  const isAhead = (at: number): boolean => at > media.end && at < sizeBytes;
  let guesses = [...fromSidx, ...fromMfra].filter(isAhead).sort((a, b) => a - b);
  if (guesses.length < 2) guesses = await startsBySearch(reader, media);

  const starts = [media.end];
  for (const at of guesses) if (at - starts.at(-1)! >= SMALL_MEDIA_BYTES) starts.push(at);
  const perLane = Math.ceil(starts.length / LANES);
  const laneStarts = starts.filter((_, i) => i % perLane === 0);
  await Promise.all(
    laneStarts.map((at, lane) =>
      ignoringDamage(() => walk(reader.fork(), known, at, laneStarts[lane + 1] ?? sizeBytes)),
    ),
  );
  return wholeFragmentsOf(await walk(reader, known, start, sizeBytes));
}
