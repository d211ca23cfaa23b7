// A library on cloud storage, through seekcache and through `rclone serve` with its full VFS cache.
//   npm run bench:storage -- [openings] [throttled] [listing] [--episodes N] [--seconds N] …
import { parseArgs } from 'node:util';
import { listing } from './storage/listing.js';
import { openings } from './storage/openings.js';
import { throttled } from './storage/throttled.js';
import { markdownTable } from './table.js';

const number = (fallback: number): { type: 'string'; default: string } => ({
  type: 'string',
  default: String(fallback),
});
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    episodes: number(200),
    /** How many of the episodes are scanned, and how many others are opened in mpv. */
    scanned: number(10),
    opened: number(4),
    /** Of playback, before and after the seek. */
    seconds: number(8),
    folders: number(2000),
    /** How many of the folders are listed. */
    listed: number(2000),
  },
});
const [episodes, scanned, opened, seconds, folders, listed] = (
  ['episodes', 'scanned', 'opened', 'seconds', 'folders', 'listed'] as const
).map((name) => {
  if (Number(values[name]) > 0) return Number(values[name]);
  throw new Error(`--${name} takes a number above 0.`);
}) as [number, number, number, number, number, number];

const parts = {
  openings: () => openings({ episodes, scanned, opened }),
  throttled: () => throttled(seconds),
  listing: () => listing(folders, listed),
};
for (const name of positionals.length > 0 ? positionals : Object.keys(parts)) {
  if (!Object.hasOwn(parts, name)) throw new Error(`Name any of ${Object.keys(parts).join(', ')}.`);
  const startedMs = performance.now();
  const rows = await parts[name as keyof typeof parts]();
  const took = `${Math.round((performance.now() - startedMs) / 1000)} s`;
  console.log(`${name} (${took})\n\n${markdownTable(rows)}`);
}
process.exit();
