// A column of numbers in a few bits each, any of which can be read at once. A film's sample table
// takes 13 MB as plain arrays, and a hundred films may be streaming.

const BLOCK = 128;
/** More would not fit one unaligned 32-bit read, so such a block holds its numbers as they are. */
const MAX_BITS = 25;
const PLAIN_BITS = 64;

/** Each block is a straight line, and each number's distance above it. */
export class PackedColumn {
  readonly #bases: Float64Array;
  readonly #steps: Float64Array;
  /** Where each block's bytes begin, and then their end. */
  readonly #starts: Uint32Array;
  readonly #data: DataView;

  constructor(values: ArrayLike<number>) {
    const blocks = Math.ceil(values.length / BLOCK);
    const bases = (this.#bases = new Float64Array(blocks));
    const steps = (this.#steps = new Float64Array(blocks));
    const starts = (this.#starts = new Uint32Array(blocks + 1));
    for (let block = 0; block < blocks; block++) {
      const first = block * BLOCK;
      const count = Math.min(BLOCK, values.length - first);
      const step = Math.round((values[first + count - 1]! - values[first]!) / (count - 1 || 1));
      let [least, most, isWhole] = [Infinity, -Infinity, true];
      for (let i = 0; i < count; i++) {
        const rest = values[first + i]! - i * step;
        least = Math.min(least, rest);
        most = Math.max(most, rest);
        isWhole &&= Number.isSafeInteger(rest);
      }
      const fits = isWhole && most - least < 2 ** MAX_BITS;
      const bits = fits ? 32 - Math.clz32(most - least) : PLAIN_BITS;
      [bases[block], steps[block]] = [least, step];
      starts[block + 1] = starts[block]! + (bits * BLOCK) / 8;
    }
    const data = (this.#data = new DataView(new ArrayBuffer(starts[blocks]! + 4)));
    for (let block = 0; block < blocks; block++) {
      const [first, start, bits] = [block * BLOCK, starts[block]!, this.#bitsIn(block)];
      for (let i = 0; bits > 0 && i < BLOCK && first + i < values.length; i++) {
        const at = start + ((i * bits) >> 3);
        const rest = values[first + i]! - bases[block]! - i * steps[block]!;
        if (bits === PLAIN_BITS) data.setFloat64(at, values[first + i]!);
        else data.setUint32(at, data.getUint8(at) | (rest << ((i * bits) & 7)), true);
      }
    }
  }

  get byteLength(): number {
    return this.#data.byteLength + 20 * this.#bases.length;
  }

  at(index: number): number {
    const block = Math.floor(index / BLOCK);
    const i = index % BLOCK;
    const bits = this.#bitsIn(block);
    const at = this.#starts[block]! + ((i * bits) >> 3);
    if (bits === PLAIN_BITS) return this.#data.getFloat64(at);
    const rest = (this.#data.getUint32(at, true) >>> ((i * bits) & 7)) & ((1 << bits) - 1);
    return this.#bases[block]! + i * this.#steps[block]! + rest;
  }

  #bitsIn(block: number): number {
    return (8 * (this.#starts[block + 1]! - this.#starts[block]!)) / BLOCK;
  }
}
