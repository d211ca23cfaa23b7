// Plain data with typed arrays in it, such as an index. Its stored form is a mark, a version, a checksum and the length of a JSON outline,
// then the outline, then each typed array's bytes, padded so that it can be used in place.
import { createHash } from 'node:crypto';
import { SeekcacheError } from '../common/errors.js';

const MARK = 'SKIX';
const VERSION = 1;
const AT = { version: 4, checksum: 8, outlineBytes: 12, outline: 16 };
const ARRAY_TYPES = { Float64Array, Float32Array, Uint32Array, Int32Array, Uint8Array };

type Column = InstanceType<(typeof ARRAY_TYPES)[keyof typeof ARRAY_TYPES]>;

/** What stands for a typed array in the outline. */
interface ColumnStub {
  readonly array: keyof typeof ARRAY_TYPES;
  readonly length: number;
  readonly at: number;
}

const padded = (bytes: number): number => Math.ceil(bytes / 8) * 8;

function checksumOf(stored: Buffer): number {
  return createHash('sha1').update(stored.subarray(AT.outlineBytes)).digest().readUInt32LE();
}

/** Every typed array in a value. */
function columnsOf(value: unknown): ArrayBufferView[] {
  if (ArrayBuffer.isView(value)) return [value];
  return typeof value === 'object' && value ? Object.values(value).flatMap(columnsOf) : [];
}

/** The memory that a value's arrays take. The few objects around them are not counted. */
export function columnBytes(value: object): number {
  return columnsOf(value).reduce((sum, column) => sum + column.byteLength, 0);
}

/** The memory that can move to another thread with a value: what no other data can be part of. */
export function buffersOf(value: unknown): ArrayBuffer[] {
  const whole = columnsOf(value).filter(
    ({ buffer, byteLength }) => byteLength === buffer.byteLength,
  );
  return [...new Set(whole.map(({ buffer }) => buffer))].filter(
    (one) => one instanceof ArrayBuffer,
  );
}

export function encodeColumns(value: object): Buffer {
  const places: [ArrayBufferView, number][] = [];
  let dataBytes = 0;
  const outline = JSON.stringify(value, (_, value: unknown) => {
    if (!ArrayBuffer.isView(value)) return value;
    const at = dataBytes;
    places.push([value, at]);
    dataBytes += padded(value.byteLength);
    return { array: value.constructor.name, length: (value as Column).length, at };
  });
  const dataStart = padded(AT.outline + Buffer.byteLength(outline));
  const stored = Buffer.alloc(dataStart + dataBytes);
  stored.write(MARK);
  stored.writeUInt32LE(VERSION, AT.version);
  stored.writeUInt32LE(stored.write(outline, AT.outline), AT.outlineBytes);
  for (const [{ buffer, byteOffset, byteLength }, at] of places) {
    stored.set(new Uint8Array(buffer, byteOffset, byteLength), dataStart + at);
  }
  stored.writeUInt32LE(checksumOf(stored), AT.checksum);
  return stored;
}

/**
 * The arrays of the result may be views of `stored`, which must not change afterwards. `isChecked`
 * says that it has passed another checksum.
 */
export function decodeColumns<Value>(stored: Buffer, isChecked = false): Value {
  if (stored.length < AT.outline || stored.toString('latin1', 0, MARK.length) !== MARK) {
    throw new SeekcacheError('data-unusable', 'the stored data is not a frame index');
  }
  const version = stored.readUInt32LE(AT.version);
  if (version > VERSION) {
    throw new SeekcacheError(
      'data-unusable',
      `the stored index has format ${version}, from a newer seekcache; this one reads ${VERSION}`,
    );
  }
  const isIntact = isChecked || stored.readUInt32LE(AT.checksum) === checksumOf(stored);
  if (version !== VERSION || !isIntact) {
    throw new SeekcacheError('data-unusable', 'the stored index is damaged');
  }
  const outlineEnd = AT.outline + stored.readUInt32LE(AT.outlineBytes);
  const aligned = stored.byteOffset % 8 === 0 ? stored : new Uint8Array(stored);
  const dataStart = aligned.byteOffset + padded(outlineEnd);
  return JSON.parse(stored.toString('utf8', AT.outline, outlineEnd), (_, value) => {
    if (!value?.array) return value;
    const { array, at, length } = value as ColumnStub;
    return new ARRAY_TYPES[array](aligned.buffer as ArrayBuffer, dataStart + at, length);
  }) as Value;
}

/** A copy whose arrays are no views, which would keep all of a stored table in memory. */
export function detached<Value extends object>(value: Value): Value {
  return decodeColumns(encodeColumns(value), true);
}
