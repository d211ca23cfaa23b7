// Folders of 25 files: how long one takes to list once it is cached, and the memory that all take.
import { linkSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { median } from 'simple-statistics';
import { Turns } from '../../src/ingest/turns.js';
import { peakResidentBytes, scratchFolder } from '../processes.js';
import type { Row } from '../table.js';
import { propfind, startStorage, timed, withCache, type Cache } from './stage.js';

const FILES_EACH = 25;
const LISTED_AT_ONCE = 128;
const TIMED_FOLDERS = 100;

export async function listing(folderCount: number, listedCount: number): Promise<Row[]> {
  const root = scratchFolder();
  const folders = Array.from({ length: folderCount }, (_, at) => `Series-${at}/`);
  for (const folder of folders) {
    const pathOf = (number: number): string => join(root, folder, `Episode ${number}.mkv`);
    mkdirSync(join(root, folder));
    writeFileSync(pathOf(1), 'x');
    for (let number = 2; number <= FILES_EACH; number++) linkSync(pathOf(1), pathOf(number));
  }
  const storage = await startStorage(root);
  const listed = folders.slice(0, listedCount);

  const measure = async ({ media, pid }: Cache): Promise<Row> => {
    const turns = new Turns(LISTED_AT_ONCE);
    const list = async (folder: string): Promise<void> => {
      const count = (await propfind(media + folder)).split(/\.mkv<\/D:href>/).length - 1;
      if (count !== FILES_EACH) throw new Error(`${folder} lists ${count} files.`);
    };
    await propfind(media);
    await Promise.all(listed.map((folder) => turns.run(() => list(folder))));
    const times: number[] = [];
    for (const folder of listed.slice(0, TIMED_FOLDERS))
      times.push(await timed(() => list(folder)));
    return {
      'Cached folder, median ms': median(times).toFixed(1),
      'Slowest, ms': Math.max(...times),
      'Top folder, ms': await timed(() => propfind(media)),
      'Peak memory, MB': peakResidentBytes(pid) / 1e6,
    };
  };
  const setup = { storage, cacheBytes: 2e9 };
  const rows = [];
  for (const name of ['seekcache', 'rclone'] as const)
    rows.push({ Cache: name, ...(await withCache(name, setup, measure)) });
  await storage.stop();
  return rows;
}
