// EBML (RFC 8794), the tree of elements that Matroska (RFC 9559) is written in. mediabunny reads it
// too, but does not tell where in the file its packets and Cues lie, which is what a cache needs.
import { damaged } from '../limits.js';

export const ID = {
  ebml: 0x1a45dfa3,
  docType: 0x4282,
  segment: 0x18538067,
  seekHead: 0x114d9b74,
  info: 0x1549a966,
  tracks: 0x1654ae6b,
  cues: 0x1c53bb6b,
  chapters: 0x1043a770,
  attachments: 0x1941a469,
  tags: 0x1254c367,
  cluster: 0x1f43b675,
  timestamp: 0xe7,
  simpleBlock: 0xa3,
  blockGroup: 0xa0,
  block: 0xa1,
  blockDuration: 0x9b,
  referenceBlock: 0xfb,
  void: 0xec,
  crc: 0xbf,
} as const;

export const LONGEST_HEADER_BYTES = 12;
const MAX_TEXT_BYTES = 1024;

export interface Header {
  readonly id: number;
  readonly headerBytes: number;
  /** Infinite if the writer could not know it yet. */
  readonly bodyBytes: number;
}

/** How many bytes a number takes that begins with this one. Over 8 if none can. */
export function widthOf(firstByte: number): number {
  return Math.clz32(firstByte) - 23;
}

/** A number of variable width, less the bit that marks the width. */
export function vintAt(bytes: Uint8Array, at: number, width: number): number {
  let value = bytes[at]! & (0xff >> width);
  for (let i = 1; i < width; i++) value = value * 256 + bytes[at + i]!;
  return value;
}

/** `short` if the bytes end too soon to tell, and undefined if no element can begin like that. */
export function headerAt(bytes: Buffer, at: number): Header | 'short' | undefined {
  if (at >= bytes.length) return 'short';
  const idBytes = widthOf(bytes[at]!);
  if (idBytes > 4) return undefined;
  const sizeAt = at + idBytes;
  if (sizeAt >= bytes.length) return 'short';
  const width = widthOf(bytes[sizeAt]!);
  if (width > 8) return undefined;
  if (sizeAt + width > bytes.length) return 'short';
  let isUnknown = bytes[sizeAt] === 0x1ff >> width;
  for (let i = 1; isUnknown && i < width; i++) isUnknown = bytes[sizeAt + i] === 0xff;
  const bodyBytes = isUnknown ? Infinity : vintAt(bytes, sizeAt, width);
  return { id: bytes.readUIntBE(at, idBytes), headerBytes: idBytes + width, bodyBytes };
}

/** An element held in memory. Its children are found anew for each question, so it keeps nothing. */
export class Element {
  constructor(
    readonly id: number,
    readonly body: Buffer,
  ) {}

  *children(id?: number): Generator<Element> {
    const { body } = this;
    for (let at = 0; at < body.length;) {
      const header = headerAt(body, at);
      const start = typeof header === 'object' ? at + header.headerBytes : Infinity;
      if (typeof header !== 'object' || start + header.bodyBytes > body.length) {
        throw damaged(`an element does not fit inside element ${this.id.toString(16)}`);
      }
      at = start + header.bodyBytes;
      if ((id ?? header.id) === header.id) yield new Element(header.id, body.subarray(start, at));
    }
  }

  child(id: number): Element | undefined {
    for (const child of this.children(id)) return child;
    return undefined;
  }

  /** The value of a child that is an unsigned integer. */
  uint(id: number): number | undefined {
    const body = this.child(id)?.body;
    return body && uintOf(body);
  }

  float(id: number): number | undefined {
    const body = this.child(id)?.body;
    const value =
      body?.length === 4 ? body.readFloatBE() : body?.length === 8 && body.readDoubleBE();
    return typeof value === 'number' && Number.isFinite(value) ? value : undefined;
  }

  text(id: number): string | undefined {
    return this.child(id)?.body.toString('utf8', 0, MAX_TEXT_BYTES).split('\0')[0];
  }

  /** A copy, so that what was read around it can leave memory. */
  bytes(id: number): Uint8Array {
    return new Uint8Array(this.child(id)?.body ?? []);
  }
}

export function uintOf(body: Buffer): number {
  return body.subarray(-8).reduce((value, byte) => value * 256 + byte, 0);
}
