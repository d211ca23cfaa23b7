// Writes and removes extents' files. It has a thread of its own, so that the catalog answers meanwhile.
import {
  closeSync,
  constants,
  mkdirSync,
  openSync,
  rmSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { checksumsOf } from './block.js';
import { identityOf } from './disk-space.js';
import { answerCalls, report } from './thread.js';

export interface Place {
  /** The folder of blocks, and the catalog that it belongs to with that file's identity. */
  readonly folder: string;
  readonly catalog: { readonly path: string; readonly identity: string | undefined } | undefined;
}

export interface Write {
  readonly path: string;
  readonly data: Uint8Array;
  readonly seed: number;
}

function write(path: string, data: Uint8Array): void {
  const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK } = constants;
  const descriptor = openSync(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK);
  try {
    writeFileSync(descriptor, data);
  } finally {
    closeSync(descriptor);
  }
}

/** Returns whether either the work or what mends its failure has succeeded. */
function attempt(work: () => void, mend: () => void): boolean {
  try {
    try {
      work();
    } catch {
      mend();
    }
    return true;
  } catch (error) {
    report(error);
    return false;
  }
}

const writer = {
  /** Removals come first, and make room. Gives each write's checksums, unless it has failed. */
  apply({ folder, catalog }: Place, removed: string[], writes: Write[]): (number[] | undefined)[] {
    // Another cache's folder may have come into its place, and uses the same names.
    if (catalog && (identityOf(catalog.path) ?? catalog.identity) !== catalog.identity) return [];
    const clear = (path: string): void => rmSync(path, { force: true, recursive: true });
    for (const path of removed.map((name) => join(folder, name)))
      attempt(
        () => unlinkSync(path),
        () => clear(path),
      );
    return writes.map(({ path: name, data, seed }) => {
      const path = join(folder, name);
      const again = (): void => {
        mkdirSync(dirname(path), { recursive: true });
        clear(path);
        write(path, data);
      };
      if (attempt(() => write(path, data), again)) return checksumsOf(seed, data);
      return void attempt(
        () => unlinkSync(path),
        () => {},
      );
    });
  },
};

export type Writer = typeof writer;

answerCalls(writer);
