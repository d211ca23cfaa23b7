const EDGE_BYTES = [
  '00',
  'ff',
  '7f',
  '80',
  '01',
  '00000000',
  'ffffffff',
  '7fffffff',
  '01ffffffffffffff',
];
const EDGE_TEXTS = ['0', '-1', '1e308', '99999999999999999999', '0.0000001', 'NaN', ''];
/** Indexes and headers lie at a file's two ends. */
const END_BYTES = 1500;

/** A copy with a few of the faults that disks, transfers and careless writers make. */
export function damaged(original: Buffer, random: () => number): Buffer {
  const below = (limit: number): number => Math.floor(random() * limit);
  const oneOf = <T>(all: readonly T[]): T => all[below(all.length)]!;
  const isText = !original.includes(0);
  let bytes = Buffer.from(original);
  for (let count = 1 + below(4); count > 0 && bytes.length > 0; count--) {
    const near = below(Math.min(END_BYTES, bytes.length));
    const at = oneOf([below(bytes.length), near, near, bytes.length - 1 - near]);
    const splice = (length: number, ...added: Buffer[]): void => {
      bytes = Buffer.concat([bytes.subarray(0, at), ...added, bytes.subarray(at + length)]);
    };
    const kind = below(isText ? 16 : 12);
    if (kind < 3) bytes[at]! ^= 1 << below(8);
    else if (kind < 5) bytes[at] = below(256);
    else if (kind < 8) Buffer.from(oneOf(EDGE_BYTES), 'hex').copy(bytes, at);
    else if (kind === 8) bytes.fill(0, at, Math.min(bytes.length, at + below(512)));
    else if (kind === 9) splice(oneOf([1, below(64), Infinity]));
    else if (kind === 10) bytes.copy(bytes, at, below(bytes.length), undefined);
    else if (kind === 11)
      splice(
        0,
        ...new Array<Buffer>(oneOf([1, 2000])).fill(bytes.subarray(at, at + 1 + below(40))),
      );
    else {
      const number =
        /[\d.]+/.exec(bytes.toString('latin1', at)) ?? Object.assign([''], { index: 0 });
      splice(
        number.index + number[0]!.length,
        bytes.subarray(at, at + number.index),
        Buffer.from(oneOf(EDGE_TEXTS)),
      );
    }
  }
  return bytes;
}
