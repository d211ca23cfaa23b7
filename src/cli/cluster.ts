import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import type { GivenSettings } from '../config/settings.js';
import { runCluster } from '../control/cluster.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

const MAX_NODES = 256;

export function register(program: Command): void {
  const command = program
    .command('cluster')
    .description('Run several caches behind HAProxy on this machine. Each has --cache-size')
    .option('--nodes <count>', 'How many. By default as many as --data has, or one for each core');
  addSettings(command).action(
    async ({ nodes: count, ...given }: GivenSettings & { nodes?: string }) => {
      if (count !== undefined && (!/^[1-9]\d*$/.test(count) || Number(count) > MAX_NODES))
        throw new SeekcacheError(
          'bad-input',
          `--nodes must be a whole number from 1 to ${MAX_NODES}.`,
        );
      await runCluster(given, count ? Number(count) : undefined, untilStopped());
    },
  );
}
