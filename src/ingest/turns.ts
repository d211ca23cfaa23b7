/** Lets a fixed number of tasks run at once. The others wait in order, or leave when aborted. */
export class Turns {
  private readonly waiting = new Set<() => void>();
  private readonly urgent = new Set<() => void>();

  constructor(private free: number) {}

  /** An urgent task goes ahead of all that are not. */
  async run<T>(task: () => Promise<T>, signal?: AbortSignal, isUrgent = false): Promise<T> {
    signal?.throwIfAborted();
    if (this.free > 0) this.free--;
    else await this.wait(isUrgent ? this.urgent : this.waiting, signal);
    try {
      return await task();
    } finally {
      const [next] = this.urgent.size > 0 ? this.urgent : this.waiting;
      if (next) next();
      else this.free++;
    }
  }

  private wait(queue: Set<() => void>, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        queue.delete(begin);
        reject(signal!.reason);
      };
      const begin = (): void => {
        queue.delete(begin);
        signal?.removeEventListener('abort', leave);
        resolve();
      };
      queue.add(begin);
      signal?.addEventListener('abort', leave, { once: true });
    });
  }
}
