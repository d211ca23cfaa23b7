import type { Command } from 'commander';
import type { Report } from '../admin/operations.js';
import { SeekcacheError } from '../common/errors.js';
import { bitRate, formatBytes } from '../common/units.js';
import { momentsAt, readMoments } from './moments.js';
import { addTarget, operate, type OperateOptions } from './operate.js';
import { collect } from './setting-options.js';

type WarmOptions = OperateOptions & {
  at?: string[];
  moments?: string[];
  rate?: string;
  folder?: string;
  local?: boolean;
};

export function register(program: Command): void {
  const command = program
    .command('warm')
    .description('Fill the cache with prefixes now')
    .argument('[videos...]', 'Paths below the origin. By default all that it lists')
    .option('--folder <path>', 'All videos below this path')
    .option('--local', 'Leave the other nodes out')
    .option('--at <times>', 'Known moments, like 31,1:35', collect)
    .option('--moments <file>', 'Known moments: CSV video,seconds or NAME.moments.json', collect)
    .option('--rate <rate>', 'The most to take of the link, like 20Mbit. By default all of it');
  addTarget(command).action(async (videos: string[], options: WarmOptions) => {
    const bytesPerSecond = options.rate && bitRate.safeParse(options.rate).data;
    if (options.rate !== undefined && !bytesPerSecond) {
      throw new SeekcacheError('bad-input', 'Write --rate like 20Mbit.');
    }
    const moments = [
      ...(options.at ?? []).flatMap((list) => momentsAt(list, videos)),
      ...(options.moments ?? []).flatMap((path) => readMoments(path, videos)),
    ];
    if (options.moments && moments.length === 0) {
      throw new SeekcacheError('bad-input', `There are no moments in ${options.moments.join()}.`);
    }
    const { folder, local } = options;
    const report = await operate(
      'warm',
      { videos, folder, local, moments, bytesPerSecond },
      options,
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

function describe({ videos, fetchedBytes = 0 }: Report): string {
  const lines = videos.map(({ name, cachedBytes, sizeBytes, moments = [] }) => {
    const ready = moments.filter(({ cached }) => cached).length;
    const about = moments.length > 0 ? `, and ${ready} of ${moments.length} moments` : '';
    return `${name}: ${formatBytes(cachedBytes)} of ${formatBytes(sizeBytes)} cached${about}`;
  });
  return [...lines, `Fetched ${formatBytes(fetchedBytes)} in all.`].join('\n');
}
