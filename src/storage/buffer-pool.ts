// Fresh memory costs page faults and collections, which is most of the price of a read from disk.
const STEP_BYTES = 64 * 1024;
const MAX_IDLE_BYTES = 16 * 1024 * 1024;

const idle = new Map<number, ArrayBufferLike[]>();
const lent = new WeakSet<ArrayBufferLike>();
let idleBytes = 0;

/** Memory with old contents. It need not be given back. */
export function borrow(bytes: number): Buffer {
  const size = Math.ceil(bytes / STEP_BYTES) * STEP_BYTES;
  const used = idle.get(size)?.pop();
  if (used) idleBytes -= size;
  const memory = used ?? Buffer.allocUnsafeSlow(size).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, bytes);
}

/** Ends a loan without giving the memory back, so that it may have several users. */
export function keep({ buffer }: Buffer): void {
  lent.delete(buffer);
}

/** Only the last user of a borrowed buffer may call this. It ignores any other buffer. */
export function giveBack({ buffer }: Buffer): void {
  const size = buffer.byteLength;
  if (!lent.delete(buffer)) return;
  // Sizes that are no longer asked for must not keep the room.
  for (const [other, buffers] of idle) {
    while (other !== size && idleBytes + size > MAX_IDLE_BYTES && buffers.pop()) idleBytes -= other;
  }
  if (idleBytes + size > MAX_IDLE_BYTES) return;
  if (!idle.has(size)) idle.set(size, []);
  idle.get(size)!.push(buffer);
  idleBytes += size;
}
