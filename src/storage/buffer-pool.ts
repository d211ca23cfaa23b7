// Media waits in memory that is used again and again. Fresh memory costs page faults, and V8 runs a
// full collection for each 64 MB of buffers that have lived a moment, which a crowd makes five times a second.
const STEP_BYTES = 64 * 1024;
const MAX_IDLE_BYTES = 32 * 1024 * 1024;
const IDLE_MS = 5000;

const IS_LENT = Symbol('is lent');
type Loan = Buffer & { [IS_LENT]?: boolean };

const idle = new Map<number, ArrayBufferLike[]>();
const loanCounts = new WeakMap<ArrayBufferLike, number>();
let idleBytes = 0;
let sweep: NodeJS.Timeout | undefined;

/** Memory with old contents. A loan that is never given back is collected like any other buffer. */
export function borrow(bytes: number): Buffer {
  const size = Math.ceil(bytes / STEP_BYTES) * STEP_BYTES;
  const used = idle.get(size)?.pop();
  if (used) idleBytes -= size;
  const memory = used ?? Buffer.allocUnsafeSlow(size).buffer;
  loanCounts.set(memory, 0);
  return share(Buffer.from(memory, 0, bytes));
}

/** Like `Buffer.concat`, into borrowed memory. */
export function joinBorrowed(parts: readonly Buffer[]): Buffer {
  const joined = borrow(parts.reduce((sum, { length }) => sum + length, 0));
  parts.reduce((at, part) => at + part.copy(joined, at), 0);
  return joined;
}

/** One more loan of memory that is still lent. Any other buffer gives a plain view. */
export function share(data: Buffer, start?: number, end?: number): Buffer {
  const loan: Loan = data.subarray(start, end);
  const count = loanCounts.get(data.buffer);
  if (count === undefined) return loan;
  loanCounts.set(data.buffer, count + 1);
  loan[IS_LENT] = true;
  return loan;
}

/** Ends a loan, which must not be used afterwards, nor any view of it. It ignores any other buffer. */
export function giveBack(loan: Loan): void {
  if (!loan[IS_LENT]) return;
  loan[IS_LENT] = false;
  const { buffer } = loan;
  const count = loanCounts.get(buffer)! - 1;
  loanCounts.set(buffer, count);
  if (count > 0) return;
  const size = buffer.byteLength;
  // Sizes that are no longer asked for must not keep the room.
  for (const [other, buffers] of idle) {
    while (other !== size && idleBytes + size > MAX_IDLE_BYTES && buffers.pop()) idleBytes -= other;
  }
  if (idleBytes + size > MAX_IDLE_BYTES) return;
  if (!idle.has(size)) idle.set(size, []);
  idle.get(size)!.push(buffer);
  idleBytes += size;
  (sweep ??= setTimeout(dropIdle, IDLE_MS).unref()).refresh();
}

function dropIdle(): void {
  idle.clear();
  idleBytes = 0;
}
