import type { Command } from 'commander';
import type { Report } from '../admin/operations.js';
import { usualBudget } from '../admin/warm-budget.js';
import type { LowReport } from '../admin/warm-low.js';
import { SeekcacheError } from '../common/errors.js';
import { bitRate, byteSize, formatBytes } from '../common/units.js';
import { momentsAt, readMoments } from '../inputs/moments.js';
import { addTarget, operate, type OperateOptions } from './operate.js';
import { collect } from './setting-options.js';

type WarmOptions = OperateOptions & {
  at?: string[];
  moments?: string[];
  rate?: string;
  budget?: string;
  openings?: boolean;
  dryRun?: boolean;
  folder?: string;
  local?: boolean;
};

export function register(program: Command): void {
  const command = program
    .command('warm')
    .description('Fill the cache with prefixes now')
    .argument('[videos...]', 'Paths below the origin. By default all that it lists')
    .option('--folder <path>', 'All videos below this path')
    .option('--openings', 'Only what it takes to start each video: header, index and first seconds')
    .option(
      '--budget <size>',
      'The most to fetch. By default a quarter of the cache, or 90% for openings and known moments',
    )
    .option('--dry-run', 'Say what it would fetch, and fetch no media')
    .option('--local', 'Leave the other nodes out')
    .option('--at <times>', 'Known moments, like 31,1:35', collect)
    .option('--moments <file>', 'Known moments: CSV video,seconds or NAME.moments.json', collect)
    .option('--rate <rate>', 'The most to take of the link, like 20Mbit. By default all of it');
  addTarget(command).action(async (videos: string[], options: WarmOptions) => {
    const bytesPerSecond = options.rate && bitRate.safeParse(options.rate).data;
    if (options.rate !== undefined && !bytesPerSecond) {
      throw new SeekcacheError('bad-input', 'Write --rate like 20Mbit.');
    }
    const budgetBytes = byteSize.safeParse(options.budget).data;
    if (options.budget !== undefined && !budgetBytes) {
      throw new SeekcacheError('bad-input', 'Write --budget like 500MB.');
    }
    const moments = [
      ...(options.at ?? []).flatMap((list) => momentsAt(list, videos)),
      ...(options.moments ?? []).flatMap((path) => readMoments(path, videos)),
    ];
    if (options.moments && moments.length === 0) {
      throw new SeekcacheError('bad-input', `There are no moments in ${options.moments.join()}.`);
    }
    const { folder, local, openings, dryRun } = options;
    const announce = (capacityBytes: number): void => {
      const most = formatBytes(
        budgetBytes ?? usualBudget(capacityBytes, openings || moments.length > 0),
      );
      if (dryRun || options.json) return;
      console.log(`Fetching at most ${most}, for a cache of ${formatBytes(capacityBytes)}.`);
      if (!openings && !budgetBytes)
        console.log(
          'A video that gets a low rendition is also read once, and not kept. --budget limits that too.',
        );
    };
    const report = await operate(
      'warm',
      { videos, folder, local, moments, bytesPerSecond, budgetBytes, openings, dryRun },
      options,
      announce,
    );
    console.log(options.json ? JSON.stringify(report, null, 2) : describe(report));
    for (const { name, error, node } of report.failed ?? []) {
      console.error(
        `seekcache: ${error.startsWith(`${name} `) ? '' : `${name}: `}${error}${node ? ` (${node})` : ''}`,
      );
      process.exitCode = 1;
    }
  });
}

function describeLow({ share, failure }: LowReport = { share: 0 }): string {
  const made = share > 0 ? `. Low rendition: ${Math.floor(100 * share)}%` : '';
  return failure ? `${made || '. No low rendition'}, because ${failure}` : made;
}

function describe({
  videos,
  fetchedBytes = 0,
  budgetBytes = 0,
  plannedBytes,
  skipped,
}: Report): string {
  const lines = videos.map(({ name, cachedBytes, sizeBytes, moments = [], low }) => {
    const ready = moments.filter(({ cached }) => cached).length;
    const about = moments.length > 0 ? `, and ${ready} of ${moments.length} moments` : '';
    return `${name}: ${formatBytes(cachedBytes)} of ${formatBytes(sizeBytes)} cached${about}${describeLow(low)}`;
  });
  const budget = `budget of ${formatBytes(budgetBytes)}`;
  if (plannedBytes !== undefined)
    return [
      ...lines,
      `It would fetch up to about ${formatBytes(plannedBytes)}, ${plannedBytes > budgetBytes ? 'most of it to make low renditions' : `within a ${budget}`}.`,
    ].join('\n');
  if (skipped) lines.push(`The ${budget} did not reach ${skipped} more. Raise it with --budget.`);
  return [...lines, `Fetched ${formatBytes(fetchedBytes)} in all.`].join('\n');
}
