import { BoxParser, DataStream, type MultiBufferStream } from 'mp4box';
import { checkLimit, damaged } from '../limits.js';

export interface BoxHeader {
  readonly type: string;
  readonly headerBytes: number;
  readonly sizeBytes: number;
}

/** A box held in memory, without its header. */
export interface RawBox {
  readonly type: string;
  readonly body: Buffer;
}

export const LONGEST_HEADER_BYTES = 16;

/** The header at the start of `bytes`, or nothing if no box can start like that. */
export function readHeader(bytes: Buffer, roomBytes: number): BoxHeader | undefined {
  if (bytes.length < 8) return undefined;
  const type = bytes.toString('latin1', 4, 8);
  const size = bytes.readUInt32BE(0);
  const headerBytes = size === 1 ? LONGEST_HEADER_BYTES : 8;
  if (bytes.length < headerBytes) return undefined;
  const sizeBytes = size === 1 ? Number(bytes.readBigUInt64BE(8)) : size || roomBytes;
  return sizeBytes < headerBytes ? undefined : { type, headerBytes, sizeBytes };
}

/** The boxes directly inside another. QuickTime may end the list with a few zero bytes. */
export function* childrenOf({ type, body }: RawBox): Generator<RawBox> {
  for (let at = 0, count = 1; body.length - at >= 8; count++) {
    const header = readHeader(body.subarray(at, at + LONGEST_HEADER_BYTES), body.length - at);
    if (!header || at + header.sizeBytes > body.length) {
      throw damaged(`a box does not fit inside '${type}'`);
    }
    checkLimit('boxes', count);
    yield {
      type: header.type,
      body: body.subarray(at + header.headerBytes, at + header.sizeBytes),
    };
    at += header.sizeBytes;
  }
}

export function childrenNamed(parent: RawBox, type: string): RawBox[] {
  const found = [];
  for (const child of childrenOf(parent)) if (child.type === type) found.push(child);
  return found;
}

/** The first box along a path of types. */
export function find(parent: RawBox, type: string, ...deeper: string[]): RawBox | undefined {
  for (const child of childrenOf(parent)) {
    if (child.type === type) return deeper[0] ? find(child, deeper[0], ...deeper.slice(1)) : child;
  }
  return undefined;
}

export function need(parent: RawBox, type: string): RawBox {
  const child = find(parent, type);
  if (!child) throw damaged(`'${parent.type}' has no '${type}' box`);
  return child;
}

const CONTAINERS = new Set([
  'moov',
  'trak',
  'edts',
  'mdia',
  'minf',
  'stbl',
  'mvex',
  'moof',
  'traf',
]);

export function checkNesting(box: RawBox, depth = 1): void {
  checkLimit('boxDepth', depth);
  if (CONTAINERS.has(box.type)) for (const child of childrenOf(box)) checkNesting(child, depth + 1);
}

type Parsers = typeof BoxParser.box;
export type Parsed<Type extends keyof Parsers> = InstanceType<Parsers[Type]>;

/**
 * One box's fields, read by mp4box. It is given single boxes, never the file: its own walk makes
 * an object per sample, and fails on oddities in boxes that the index does not need.
 */
export function parse<Type extends keyof Parsers>(type: Type, { body }: RawBox): Parsed<Type> {
  const box = new BoxParser.box[type](body.length) as Parsed<Type>;
  box.start = 0;
  box.hdr_size = 0;
  // A copy, so that a false entry count runs into the end of the box at once.
  const stream = new DataStream(new Uint8Array(body).buffer);
  try {
    box.parse(stream as MultiBufferStream);
  } catch {
    throw damaged(`its '${type}' box is shorter than its contents`);
  }
  return box;
}

export function parseChild<Type extends keyof Parsers>(parent: RawBox, type: Type): Parsed<Type> {
  return parse(type, need(parent, type));
}

export function parseIfPresent<Type extends keyof Parsers>(
  parent: RawBox | undefined,
  type: Type,
): Parsed<Type> | undefined {
  const child = parent && find(parent, type);
  return child && parse(type, child);
}

/** A field that has to be checked before mp4box acts on it. */
export function uint32At({ type, body }: RawBox, at: number): number {
  if (at + 4 > body.length) throw damaged(`its '${type}' box is shorter than its contents`);
  return body.readUInt32BE(at);
}

/** The rows of 32-bit numbers that follow a count, end to end. mp4box is ten times slower at these. */
export function rowsOf(box: RawBox, columns: number, countAt = 4): Uint32Array {
  const end = countAt + 4 + 4 * columns * uint32At(box, countAt);
  uint32At(box, end - 4);
  const copy = new Uint8Array(box.body.subarray(countAt + 4, end)).buffer;
  Buffer.from(copy).swap32();
  return new Uint32Array(copy);
}
