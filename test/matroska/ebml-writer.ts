// Writes what no installed muxer will: header stripping, every kind of lacing, odd sizes.
import { Element, ID } from '../../src/ingest/matroska/ebml.js';
import { topLevelOf } from './files.js';

export function uint(value: number, bytes = 6) {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

const vint = (value: number) => uint(2 ** 28 + value, 4);

export function element(id: number, ...contents: Buffer[]) {
  const body = Buffer.concat(contents);
  return Buffer.concat([Buffer.from(id.toString(16), 'hex'), vint(body.length), body]);
}

export const LACINGS = ['none', 'xiph', 'fixed', 'ebml'] as const;

/** The body of a block. Without lacing it takes one frame, and with `fixed` frames of one size. */
export function block(
  track: number,
  ticks: number,
  isKey: boolean,
  lacing: (typeof LACINGS)[number],
  frames: Buffer[],
) {
  const sizes = frames.slice(0, -1).map(({ length }, i) => {
    if (lacing === 'xiph')
      return Buffer.from([...Array(Math.floor(length / 255)).fill(255), length % 255]);
    if (lacing === 'ebml')
      return vint(i === 0 ? length : length - frames[i - 1]!.length + 2 ** 27 - 1);
    return Buffer.alloc(0);
  });
  const head = Buffer.of(
    0x80 + track,
    ticks >> 8,
    ticks,
    (isKey ? 0x80 : 0) + 2 * LACINGS.indexOf(lacing),
  );
  const count = lacing === 'none' ? [] : [Buffer.of(frames.length - 1)];
  return Buffer.concat([head, ...count, ...sizes, ...frames]);
}

/** A file of ffmpeg's, without Cues and with this many bytes stripped from each frame of each track. */
export function withStrippedHeaders(file: Buffer, stripped: Buffer[]) {
  const rebuilt = (own: Element): Buffer => {
    const { id, body } = own;
    if (id === ID.crc || id === ID.cues || id === ID.seekHead) return Buffer.alloc(0);
    if (id === ID.simpleBlock || id === ID.block) {
      return element(id, body.subarray(0, 4), body.subarray(4 + stripped[body[0]! - 0x81]!.length));
    }
    if (id === 0xae) {
      const how = element(
        0x5034,
        element(0x4254, uint(3)),
        element(0x4255, stripped[own.uint(0xd7)! - 1]!),
      );
      return element(id, body, element(0x6d80, element(0x6240, how)));
    }
    const isParent = id === ID.tracks || id === ID.cluster || id === ID.blockGroup;
    return element(id, ...(isParent ? [...own.children()].map(rebuilt) : [body]));
  };
  const segment = element(ID.segment, ...topLevelOf(file).map(rebuilt));
  return Buffer.concat([element(ID.ebml, element(ID.docType, Buffer.from('matroska'))), segment]);
}
