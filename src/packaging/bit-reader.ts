import { damaged } from '../ingest/limits.js';

/** Reads the fields of a codec's headers, highest bit first. */
export class BitReader {
  #at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  get bitsLeft(): number {
    return 8 * this.bytes.length - this.#at;
  }

  skip(bits: number): void {
    if (bits > this.bitsLeft) throw damaged('a codec configuration is cut short');
    this.#at += bits;
  }

  read(bits: number): number {
    let value = 0;
    this.skip(bits);
    for (let at = this.#at - bits; at < this.#at; at++) {
      value = 2 * value + ((this.bytes[at >> 3]! >> (7 - (at & 7))) & 1);
    }
    return value;
  }

  flag(): boolean {
    return this.read(1) === 1;
  }

  /** An unsigned Exp-Golomb code. A signed one is as long. */
  golomb(): number {
    let zeros = 0;
    while (!this.flag()) zeros++;
    return 2 ** zeros - 1 + this.read(zeros);
  }

  skipGolombs(count: number): void {
    for (let i = 0; i < count; i++) this.golomb();
  }
}
