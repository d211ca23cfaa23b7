// Fetches the elements that describe a Matroska file, and as little else as it can.
import type { ByteRange } from '../../frames/byte-range.js';
import type { ByteSource } from '../byte-source.js';
import { checkLimit, damaged, flawIn, notIndexable, truncated, unlessFlawed } from '../limits.js';
import { Element, headerAt, ID, LONGEST_HEADER_BYTES, type Header } from './ebml.js';

type Place = ByteRange & { readonly id: number };

export interface Head {
  /** Places in the SeekHead and Cues count from here. */
  readonly segmentStart: number;
  /** Where the file says that it ends, if it does. */
  readonly statedEnd: number;
  readonly firstCluster: number;
  /** The first of each kind, of those that are read. */
  readonly elements: ReadonlyMap<number, Element>;
  /** Where all but clusters lie. */
  readonly places: readonly Place[];
}

const HEAD_BYTES = 32 * 1024;
/** Holds the Cues of most films, whose size only their own header gives. */
const TAIL_BYTES = 2 ** 20;
const SEEK = { entry: 0x4dbb, id: 0x53ab, position: 0x53ac };
const MAX_SOUGHT = 32;
const READ = new Set<number>([ID.seekHead, ID.info, ID.tracks, ID.cues, ID.chapters]);
/** Players read these too, so their places matter. */
const NOTED = new Set<number>([ID.attachments, ID.tags]);

/** Keeps its reads, also those under way, so that neighbours cost nothing more. */
export class Windows {
  readonly #windows: (ByteRange & { bytes: Promise<Buffer> })[] = [];

  constructor(readonly source: ByteSource) {}

  get readCount(): number {
    return this.#windows.length;
  }

  /** Up to `length` bytes. If that takes a read, it fetches `aheadBytes` from `start`. */
  async bytesAt(start: number, length: number, aheadBytes = length): Promise<Buffer> {
    const { sizeBytes } = this.source;
    const end = Math.min(sizeBytes, start + length);
    if (start >= end) return Buffer.alloc(0);
    let window = this.#windows.find((one) => one.start <= start && start < one.end);
    if (!window) {
      const range = { start, end: Math.min(sizeBytes, Math.max(end, start + aheadBytes)) };
      this.#windows.push((window = { ...range, bytes: this.source.read(range) }));
    }
    const own = window.bytes.then((bytes) =>
      bytes.subarray(start - window.start, end - window.start),
    );
    if (end <= window.end) return own;
    const rest = this.bytesAt(window.end, end - window.end, start + aheadBytes - window.end);
    return Buffer.concat(await Promise.all([own, rest]));
  }
}

class HeadReader {
  readonly elements = new Map<number, Element>();
  readonly places: Place[] = [];
  segmentStart = 0;
  readonly #taken = new Map<number, Promise<void>>();
  readonly #sought: Promise<unknown>[] = [];
  #indexBytes = 0;

  constructor(private readonly windows: Windows) {}

  async headerAt(at: number, aheadBytes = HEAD_BYTES): Promise<Header> {
    const header = headerAt(await this.windows.bytesAt(at, LONGEST_HEADER_BYTES, aheadBytes), 0);
    if (header === 'short') throw truncated('it ends before its first cluster');
    if (!header) throw damaged(`no element starts at byte ${at}`);
    return header;
  }

  /** Follows the elements from the segment's start, and gives the place of the first cluster. */
  async walk(): Promise<number> {
    for (let at = this.segmentStart, count = 0; ; count++) {
      checkLimit('elementsBeforeMedia', count);
      const header = await this.headerAt(at);
      if (header.id === ID.cluster) return at;
      if (header.bodyBytes === Infinity) throw damaged(`the element at byte ${at} has no size`);
      await this.#take(at, header);
      at += header.headerBytes + header.bodyBytes;
    }
  }

  /** Waits for all that SeekHeads have named. */
  async settle(): Promise<void> {
    for (const seeking of this.#sought) await seeking;
  }

  #take(at: number, header: Header): Promise<void> {
    if (!this.#taken.has(at)) this.#taken.set(at, this.#read(at, header));
    return this.#taken.get(at)!;
  }

  async #read(at: number, { id, headerBytes, bodyBytes }: Header): Promise<void> {
    const [start, end] = [at + headerBytes, at + headerBytes + bodyBytes];
    if (end > this.windows.source.sizeBytes) throw truncated('it ends before its first cluster');
    this.places.push({ id, start: at, end });
    if (!READ.has(id)) return;
    checkLimit('indexBytes', (this.#indexBytes += bodyBytes));
    const body = await this.windows.bytesAt(start, bodyBytes, bodyBytes + HEAD_BYTES);
    const element = new Element(id, body);
    if (!this.elements.has(id)) this.elements.set(id, element);
    if (id === ID.seekHead) unlessFlawed(() => this.#follow(element));
  }

  /** The places are read side by side, and beside the walk. A wrong one is passed over. */
  #follow(seekHead: Element): void {
    const targets: { id: number; at: number }[] = [];
    for (const entry of seekHead.children(SEEK.entry)) {
      const id = entry.uint(SEEK.id) ?? 0;
      const at = this.segmentStart + (entry.uint(SEEK.position) ?? Infinity);
      if (READ.has(id) || NOTED.has(id)) targets.push({ id, at });
      if (targets.length + this.#sought.length >= MAX_SOUGHT) break;
    }
    const { sizeBytes } = this.windows.source;
    for (const { id, at } of targets.sort((a, b) => a.at - b.at)) {
      if (this.#sought.length >= MAX_SOUGHT) return;
      const isInTail = id !== ID.attachments && sizeBytes - at <= TAIL_BYTES;
      const seeking = this.headerAt(at, isInTail || id === ID.cues ? TAIL_BYTES : HEAD_BYTES)
        .then((header) => (header.id === id ? this.#take(at, header) : undefined))
        .catch(flawIn);
      // Whoever waits for it hears of a failure, and nobody may if the walk fails first.
      seeking.catch(() => {});
      this.#sought.push(seeking);
    }
  }
}

export async function readHead(windows: Windows): Promise<Head> {
  const reader = new HeadReader(windows);
  const ebml = await reader.headerAt(0);
  if (ebml.bodyBytes > HEAD_BYTES) throw damaged('its EBML header has no end');
  const opening = new Element(ebml.id, await windows.bytesAt(ebml.headerBytes, ebml.bodyBytes));
  if (!/^(matroska|webm)$/.test(opening.text(ID.docType) ?? 'matroska')) {
    throw notIndexable('the file is EBML, but not Matroska or WebM');
  }
  const at = ebml.headerBytes + ebml.bodyBytes;
  const segment = await reader.headerAt(at);
  if (segment.id !== ID.segment) throw damaged('no segment follows its EBML header');
  const segmentStart = (reader.segmentStart = at + segment.headerBytes);
  const firstCluster = await reader.walk();
  await reader.settle();
  // A recorder that never finished leaves the size unknown, or zero.
  const statedEnd = segmentStart + segment.bodyBytes;
  const { elements, places } = reader;
  return {
    segmentStart,
    statedEnd: statedEnd > firstCluster ? statedEnd : Infinity,
    firstCluster,
    elements,
    places,
  };
}
