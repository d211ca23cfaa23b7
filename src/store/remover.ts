import { close, constants, openSync, rmSync, unlinkSync } from 'node:fs';

const MAX_WAITING = 32;

/**
 * Removes files without holding up requests. Giving a file's room back can take a busy disk a
 * second, and happens when its last handle closes. So the name goes at once, and the handle later.
 */
export class Remover {
  #waiting = 0;
  #freed = Promise.resolve();

  /** Resolves when the room of all removed files is free. */
  get freed(): Promise<void> {
    return this.#freed;
  }

  get isBehind(): boolean {
    return this.#waiting >= MAX_WAITING;
  }

  remove(path: string): void {
    let handle: number | undefined;
    try {
      if (this.#waiting < 2 * MAX_WAITING)
        handle = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
      unlinkSync(path);
    } catch {
      rmSync(path, { force: true, recursive: true });
    } finally {
      if (handle !== undefined) this.#closeInTurn(handle);
    }
  }

  /** One at a time, which leaves the other threads to reads. */
  #closeInTurn(handle: number): void {
    this.#waiting++;
    this.#freed = this.#freed.then(async () => {
      await new Promise((resolve) => close(handle, resolve));
      this.#waiting--;
    });
  }
}
