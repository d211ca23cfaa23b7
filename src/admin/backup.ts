// What no origin can send again, as the files of a backup.
import { createReadStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { History } from '../storage/history.js';
import { formatJournal, JOURNAL_NAME } from './journal.js';
import type { Orders } from './orders.js';
import type { Pins } from './pins.js';

export const POPULARITY_NAME = 'popularity.sqlite';
export const BACKUP_FILES = [JOURNAL_NAME, POPULARITY_NAME] as const;
export type BackupFile = (typeof BACKUP_FILES)[number];

interface BackupParts {
  readonly dataFolder: string;
  readonly orders: Orders;
  readonly pins: Pick<Pins, 'names'>;
  readonly history: Pick<History, 'copyTo'>;
}

/** One file, whole and consistent, while the cache goes on. */
export async function* backupOf(parts: BackupParts, name: BackupFile): AsyncGenerator<Buffer> {
  if (name === JOURNAL_NAME) return yield Buffer.from(ordersOf(parts));
  // The next start empties that folder, so a crash leaves no copy behind.
  const folder = join(parts.dataFolder, 'cache/temporary', randomUUID());
  try {
    await mkdir(folder, { recursive: true });
    await parts.history.copyTo(join(folder, name));
    yield* createReadStream(join(folder, name));
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Its pins are pending, so that the node that gets them fetches them. */
function ordersOf({ orders, pins }: BackupParts): string {
  const lasting = orders.all().filter(({ kind }) => kind !== 'purge');
  // This node's own pins become the group's, since another node gets them.
  const pinned = new Set([...orders.namesOf('pin'), ...pins.names()]);
  const own = [...pinned].filter((name) => !orders.get('pin', name)?.isOn);
  const atMs = orders.nextMs();
  const all = [
    ...lasting,
    ...own.map((name) => ({ kind: 'pin' as const, name, isOn: true, atMs })),
  ];
  return formatJournal(
    all.map((order) => (order.kind === 'pin' ? { ...order, isPending: true } : order)),
  );
}
