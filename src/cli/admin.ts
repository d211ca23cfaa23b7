// purge, pin and unpin.
import type { Command } from 'commander';
import type { VideosReport } from '../server/operations.js';
import { formatBytes } from '../common/units.js';
import { addTarget, operate, type OperateOptions } from './operate.js';

type PurgeOptions = OperateOptions & { folder?: string; all?: boolean };

export function register(program: Command): void {
  const purge = program
    .command('purge')
    .description('Remove videos from the cache. Their popularity stays')
    .argument('[videos...]', 'Paths below the origin')
    .option('--folder <path>', 'All videos below this path')
    .option('--all', 'Every video');
  addTarget(purge).action(async (videos: string[], options: PurgeOptions) => {
    const { folder, all } = options;
    const report = await operate('purge', { videos, folder, all }, options);
    print(report, options, 'Purged', 'None of that was cached.');
  });

  const pin = program
    .command('pin')
    .description('Keep videos whole, whatever the policy thinks of them')
    .argument('[videos...]', 'Paths below the origin. Without any, lists the pins');
  addTarget(pin).action(async (videos: string[], options: OperateOptions) => {
    const report = await operate(videos.length > 0 ? 'pin' : 'pins', { videos }, options);
    print(report, options, 'Pinned', 'Nothing is pinned.');
  });

  const unpin = program
    .command('unpin')
    .description('Hand pinned videos back to the policy')
    .argument('<videos...>', 'Paths below the origin');
  addTarget(unpin).action(async (videos: string[], options: OperateOptions) => {
    print(await operate('unpin', { videos }, options), options, 'Unpinned', 'None was pinned.');
  });
}

function print(report: VideosReport, { json }: OperateOptions, verb: string, ifNone: string): void {
  const lines = report.videos.map(
    ({ name, cachedBytes, sizeBytes }) =>
      `${verb} ${name}: ${formatBytes(cachedBytes)} of ${formatBytes(sizeBytes)}`,
  );
  console.log(json ? JSON.stringify(report, null, 2) : lines.join('\n') || ifNone);
}
