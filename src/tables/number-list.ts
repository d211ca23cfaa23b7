/** A list of numbers that grows. It lies outside the heap, and worker threads can share it. */
export class NumberList {
  length = 0;
  #values = sharedNumbers(1024);

  push(value: number): void {
    if (this.length === this.#values.length) {
      const larger = sharedNumbers(2 * this.length);
      larger.set(this.#values);
      this.#values = larger;
    }
    this.#values[this.length++] = value;
  }

  /** A view, which holds until the next `push`. */
  get values(): Float64Array {
    return this.#values.subarray(0, this.length);
  }
}

export function sharedNumbers(length: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(length * Float64Array.BYTES_PER_ELEMENT));
}
