// purge, block, unblock, pin and unpin.
import type { Command } from 'commander';
import type { Action, Report } from '../admin/operations.js';
import { formatBytes } from '../common/units.js';
import { listOf } from '../control/reach.js';
import { addTarget, operate, targetIn, type OperateOptions } from './operate.js';

type Options = OperateOptions & { folder?: string; all?: boolean; local?: boolean };

const NAMES = 'Paths below the origin. One that ends in / is a folder';

export function register(program: Command): void {
  const add = (action: Action, description: string, more = ''): Command => {
    const command = program
      .command(action)
      .description(description)
      .argument('[videos...]', NAMES + more)
      .option('--folder <path>', 'All videos below this path');
    if (action === 'purge') command.option('--all', 'Every video');
    if (!action.endsWith('block')) command.option('--local', 'Leave the other nodes out');
    return addTarget(command);
  };
  const run =
    (action: Action, verb: string, ifNone: string, list?: 'pins' | 'blocks') =>
    async (videos: string[], options: Options): Promise<void> => {
      const { folder, all, local } = options;
      const report =
        list && videos.length === 0 && folder === undefined
          ? await listOf(targetIn(options), list)
          : await operate(
              action,
              { videos, folder, ...(all && { all }), ...(local && { local }) },
              options,
            );
      console.log(
        options.json ? JSON.stringify(report, null, 2) : describe(report, verb) || ifNone,
      );
    };

  add('purge', 'Remove videos from the cache. Their popularity stays').action(
    run('purge', 'Purged', 'None of that was cached.'),
  );
  add(
    'block',
    'Refuse videos on every route, whatever the origin says',
    '. Without any, lists the blocks',
  ).action(run('block', 'Blocked', 'Nothing is blocked.', 'blocks'));
  add('unblock', 'Lift blocks').action(run('unblock', 'Unblocked', ''));
  add(
    'pin',
    'Keep videos whole, whatever the policy thinks of them',
    '. Without any, lists the pins',
  ).action(run('pin', 'Pinned', 'Nothing is pinned.', 'pins'));
  add('unpin', 'Hand pinned videos back to the policy').action(
    run('unpin', 'Unpinned', 'None was pinned.'),
  );
}

function describe({ videos, names = [], stillBlocked = [] }: Report, verb: string): string {
  return [
    ...videos.map(
      ({ name, cachedBytes, sizeBytes }) =>
        `${verb} ${name}: ${formatBytes(cachedBytes)} of ${formatBytes(sizeBytes)}`,
    ),
    ...names.map((name) => `${verb} ${name}`),
    ...stillBlocked.map((name) => `${name} has a block of its own, which stays`),
  ].join('\n');
}
