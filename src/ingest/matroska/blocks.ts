// Finds the blocks in a run of clusters, as its bytes come.
import type { ByteRange } from '../../frames/byte-range.js';
import { damaged, unlessFlawed } from '../limits.js';
import { Element, headerAt, ID, uintOf, vintAt, widthOf, type Header } from './ebml.js';

/** One frame, or several of sound that are laced together. Its range is that of its element. */
export interface Block extends ByteRange {
  readonly track: number;
  readonly ticks: number;
  readonly durationTicks: number | undefined;
  readonly isKeyframe: boolean;
  readonly clusterStart: number;
  /** Empty unless its track's bytes are wanted. */
  readonly frames: readonly Buffer[];
}

/** Whether a block's frames are needed, and not only its place. */
export type Wanted = (block: Pick<Block, 'track' | 'ticks' | 'isKeyframe'>) => boolean;

/** Larger ones are taken for damage. A raw 4K picture has 12 MB. */
const MAX_BLOCK_BYTES = 64 * 2 ** 20;
const MAX_BLOCK_HEADER_BYTES = 11;
const MAX_BAD_BLOCKS = 100;
const STRIDE_BYTES = 4096;
const CLUSTER_MARK = Buffer.from('1f43b675', 'hex');
/** What may lie between or inside clusters and is of no use here. The last three are rare. */
const PASSED_OVER = new Set<number>([
  ...[ID.seekHead, ID.info, ID.tracks, ID.cues, ID.chapters, ID.attachments, ID.tags],
  ...[ID.void, ID.crc, 0xa7, 0xab, 0x5854],
]);
const LACING = { none: 0, xiph: 1, fixed: 2, ebml: 3 };

/** The frames in what follows a block's header. */
function unlace(data: Buffer, lacing: number): Buffer[] {
  if (lacing === LACING.none) return [data];
  const count = (data[0] ?? 0) + 1;
  const sizes: number[] = [];
  let at = 1;
  while (sizes.length < count - 1 && at < data.length) {
    let size = 0;
    if (lacing === LACING.fixed) size = (data.length - 1) / count;
    else if (lacing === LACING.xiph) {
      do size += data[at]!;
      while (data[at++] === 255);
    } else {
      // Each size but the first is a difference from the one before.
      const width = widthOf(data[at]!);
      size = vintAt(data, at, width);
      if (sizes.length > 0) size += sizes.at(-1)! - (2 ** (7 * width - 1) - 1);
      at += width;
    }
    sizes.push(size);
  }
  sizes.push(sizes.reduce((left, size) => left - size, data.length - at));
  if (sizes.length < count || !sizes.every((size) => Number.isInteger(size) && size >= 0)) {
    throw damaged("a block's frames do not add up to it");
  }
  return sizes.map((size) => data.subarray(at, (at += size)));
}

type Contents = Pick<Block, 'track' | 'ticks' | 'durationTicks' | 'isKeyframe' | 'frames'>;

/** The body of a simple block may be cut short if its frames are not wanted. */
export function contentsOf({ id, body }: Element, isWanted: Wanted, clusterTicks = 0): Contents {
  const group = id === ID.blockGroup ? new Element(id, body) : undefined;
  const block = group ? (group.child(ID.block)?.body ?? Buffer.alloc(0)) : body;
  const width = widthOf(block[0] ?? 0);
  if (width > 8 || block.length < width + 3) throw damaged('a block has no header');
  const track = vintAt(block, 0, width);
  const flags = block[width + 2]!;
  const ticks = clusterTicks + block.readInt16BE(width);
  const isKeyframe = group ? !group.child(ID.referenceBlock) : flags >= 0x80;
  const isNeeded = isWanted({ track, ticks, isKeyframe });
  const frames = isNeeded ? unlace(block.subarray(width + 3), (flags >> 1) & 3) : [];
  return { track, ticks, isKeyframe, durationTicks: group?.uint(ID.blockDuration), frames };
}

/**
 * Clusters are entered and never left, so it does not matter whether they state their size. Bytes
 * that make no sense, like those before the first cluster, are passed over until the next one.
 */
export class BlockParser {
  /** The time of the cluster that it is in. */
  clusterTicks: number | undefined;
  /** Where the first cluster begins that it has been sure of. */
  firstCluster: number | undefined;
  /** Undefined while it looks for a cluster. */
  #clusterStart: number | undefined;
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  /** Where in the file the pending bytes begin. */
  #at: number;
  #neededBytes = 0;
  #skippedBytes = 0;
  #badBlocks = 0;

  constructor(
    start: number,
    private readonly isWanted: Wanted = () => false,
  ) {
    this.#at = start;
  }

  /**
   * The blocks that the file's next bytes complete. One whose frames are not wanted may be given
   * as soon as its header has come. Frames may share memory with `chunk`, and nothing else does.
   */
  push(chunk: Buffer): Block[] {
    // A frame that began in an earlier chunk is joined alone, or all of this one would be copied.
    const restBytes = this.#neededBytes - this.#pendingBytes;
    if (this.#pendingBytes > MAX_BLOCK_HEADER_BYTES && restBytes < chunk.length)
      return [chunk.subarray(0, restBytes), chunk.subarray(restBytes)].flatMap((own) =>
        this.#push(own),
      );
    return this.#push(chunk);
  }

  #push(chunk: Buffer): Block[] {
    const skipped = Math.min(this.#skippedBytes, chunk.length);
    this.#skippedBytes -= skipped;
    const fresh = chunk.subarray(skipped);
    this.#pendingBytes += fresh.length;
    if (this.#pendingBytes < this.#neededBytes) {
      if (fresh.length > 0) this.#pending.push(Buffer.from(fresh));
      return [];
    }
    const bytes = this.#pending.length > 0 ? Buffer.concat([...this.#pending, fresh]) : fresh;
    const blocks: Block[] = [];
    let at = 0;
    this.#neededBytes = 0;
    while (this.#neededBytes === 0) at = this.#step(bytes, at, blocks);
    this.#at += at;
    this.#skippedBytes += Math.max(0, at - bytes.length);
    this.#pending = at < bytes.length ? [Buffer.from(bytes.subarray(at))] : [];
    this.#pendingBytes = this.#pending[0]?.length ?? 0;
    return blocks;
  }

  /** Returns where to go on, and sets how many bytes must be there first if some are missing. */
  #step(bytes: Buffer, from: number, blocks: Block[]): number {
    const isLost = this.#clusterStart === undefined;
    const at = isLost ? bytes.indexOf(CLUSTER_MARK, from) : from;
    if (at < 0) return this.#waitAt(Math.max(from, bytes.length - 3), CLUSTER_MARK.length);
    const header = headerAt(bytes, at);
    if (header === 'short') return this.#waitAt(at, Math.max(0, bytes.length - at) + 1);
    if (!header) return this.#loseAt(at);
    const { id, headerBytes, bodyBytes } = header;
    if (id === ID.cluster) {
      this.#clusterStart = this.#at + at;
      this.clusterTicks = undefined;
      return at + headerBytes;
    }
    // The mark can occur by chance, but hardly with a checksum or a time right behind it.
    const isOpening = this.clusterTicks === undefined;
    if (isOpening && id !== ID.timestamp && !(PASSED_OVER.has(id) && bodyBytes <= 8)) {
      return this.#loseAt(at - 1);
    }
    if (bodyBytes > MAX_BLOCK_BYTES) return this.#loseAt(at);
    if (PASSED_OVER.has(id)) return at + headerBytes + bodyBytes;
    if (id === ID.simpleBlock || id === ID.blockGroup)
      return this.#block(bytes, at, header, blocks);
    if (id !== ID.timestamp || bodyBytes > 8) return this.#loseAt(at);
    const end = at + headerBytes + bodyBytes;
    if (end > bytes.length) return this.#waitAt(at, end - at);
    this.clusterTicks = uintOf(bytes.subarray(at + headerBytes, end));
    this.firstCluster ??= this.#clusterStart;
    return end;
  }

  #block(bytes: Buffer, at: number, header: Header, blocks: Block[]): number {
    const { id, headerBytes, bodyBytes } = header;
    const end = at + headerBytes + bodyBytes;
    const body = bytes.subarray(at + headerBytes, end);
    const isWhole = end <= bytes.length;
    if (!isWhole && id !== ID.simpleBlock) return this.#waitAt(at, end - at);
    if (!isWhole && body.length < MAX_BLOCK_HEADER_BYTES) {
      return this.#waitAt(at, bytes.length - at + 1);
    }
    const isWanted = isWhole ? this.isWanted : () => false;
    const element = new Element(id, body);
    const contents = unlessFlawed(() => contentsOf(element, isWanted, this.clusterTicks));
    // Errors are slow to make, so a file that is full of them is passed through in strides.
    if (!contents) return this.#loseAt(++this.#badBlocks > MAX_BAD_BLOCKS ? at + STRIDE_BYTES : at);
    if (!isWhole && this.isWanted(contents)) return this.#waitAt(at, end - at);
    // Spelt out, since a spread would take longer than all the rest.
    const { track, ticks, durationTicks, isKeyframe, frames } = contents;
    const [start, clusterStart] = [this.#at + at, this.#clusterStart!];
    blocks.push({
      track,
      ticks,
      durationTicks,
      isKeyframe,
      frames,
      start,
      end: this.#at + end,
      clusterStart,
    });
    return end;
  }

  #waitAt(at: number, neededBytes: number): number {
    this.#neededBytes = neededBytes;
    return at;
  }

  #loseAt(at: number): number {
    this.#clusterStart = undefined;
    return at + 1;
  }
}
