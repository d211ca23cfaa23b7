// orders.jsonl in the data folder: a line with the format, then orders and peers, the last of each
// holding. It is apart from the cache's databases, because those start empty when they are damaged.
import { readFileSync, statSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { orderSchema } from './orders.js';

export const JOURNAL_NAME = 'orders.jsonl';
const FORMAT = 1;
/** The file is written anew once it has this many lines more than twice what it needs. */
const SPARE_LINES = 200;

const entrySchema = z.union([
  /** A pending order is yet to be carried out on this node. */
  orderSchema.extend({ isPending: z.boolean().optional() }),
  /** A node that has this one as its parent or peer. */
  z.object({ peer: z.string(), home: z.string(), seenMs: z.number() }),
]);

export type Entry = z.output<typeof entrySchema>;

function linesOf(entries: readonly object[]): string {
  return entries.map((entry) => `${JSON.stringify(entry)}\n`).join('');
}

export function formatJournal(entries: readonly Entry[]): string {
  return linesOf([{ format: FORMAT }, ...entries]);
}

/** One that cannot be read is refused, since serving without it would lift the blocks. */
export function readJournal(path: string): Entry[] {
  const refuse = (cause: string): never => {
    throw new SeekcacheError(
      'data-unusable',
      `Cannot read ${path}: ${cause}. It is left as it is.`,
    );
  };
  let text = '';
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') refuse(messageOf(error));
  }
  return text.split('\n').flatMap((line, at, all) => {
    if (line.trim() === '') return [];
    let value: { format?: unknown } | null;
    try {
      value = JSON.parse(line.trim()) as typeof value;
    } catch {
      // A crash can cut the last line short. Nobody was told that its order was done.
      return at > 0 && at === all.length - 1 ? [] : refuse(`line ${at + 1} is not JSON`);
    }
    if (value?.format === FORMAT) return [];
    if (value?.format) refuse(`it has format ${String(value.format)}, from a newer seekcache`);
    return entrySchema.safeParse(value).data ?? refuse(`line ${at + 1} is no order`);
  });
}

export class Journal {
  readonly #path: string;
  /** Undefined while the file's end is in doubt, and nothing may be appended. */
  #spareLines: number | undefined;
  #identity = '';
  #turn: Promise<unknown> = Promise.resolve();
  #writes = 0;

  /** `current` gives all that the file must hold. */
  constructor(
    dataFolder: string,
    private readonly current: () => Entry[],
  ) {
    this.#path = join(dataFolder, JOURNAL_NAME);
  }

  /** Whether another file has come into its place, as when the data disk is mounted late. */
  get isReplaced(): boolean {
    return this.#writes === 0 && this.#identityNow() !== this.#identity;
  }

  read(): Entry[] {
    this.#identity = this.#identityNow();
    this.#spareLines = undefined;
    return readJournal(this.#path);
  }

  /** Resolves once they are on the disk. */
  add(entries: readonly Entry[]): Promise<void> {
    this.#writes++;
    const done = this.#turn.then(() => this.#write(entries)).finally(() => this.#writes--);
    this.#turn = done.catch(() => {});
    return done;
  }

  async close(): Promise<void> {
    await this.#turn;
  }

  async #write(entries: readonly Entry[]): Promise<void> {
    const spareLines = (this.#spareLines ?? -1) - entries.length;
    this.#spareLines = undefined;
    if (spareLines >= 0) {
      await writeSynced(this.#path, 'a', linesOf(entries));
      this.#spareLines = spareLines;
      return;
    }
    const all = this.current();
    await writeSynced(`${this.#path}.new`, 'w', formatJournal(all));
    await rename(`${this.#path}.new`, this.#path);
    this.#identity = this.#identityNow();
    this.#spareLines = all.length + SPARE_LINES;
  }

  #identityNow(): string {
    try {
      const { dev, ino } = statSync(this.#path);
      return `${dev} ${ino}`;
    } catch {
      return '';
    }
  }
}

async function writeSynced(path: string, flags: string, text: string): Promise<void> {
  const file = await open(path, flags);
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}
