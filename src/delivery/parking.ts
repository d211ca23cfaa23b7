import type { Logins } from '../origin/logins.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';

/** Keeps prefetch off the files that no login at hand opens, so that it goes on with the others. */
export class Parking {
  readonly #parked = new Set<CachedFile>();

  constructor(
    private readonly files: Pick<CachedFiles, 'renew'>,
    private readonly logins: Logins | undefined,
  ) {
    logins?.on('lend', () => this.#release());
  }

  park(file: CachedFile): void {
    if (!file.stored || file.isParked || this.logins?.canOpen(file.name)) return;
    this.#parked.add(file);
    this.files.renew(file, () => (file.isParked = true));
  }

  #release(): void {
    for (const file of this.#parked) {
      if (!file.isDiscarded && !this.logins!.canOpen(file.name)) continue;
      this.#parked.delete(file);
      this.files.renew(file, () => (file.isParked = false));
    }
  }
}
