import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import type { GivenSettings } from '../config/settings.js';
import { runCluster } from '../control/cluster.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

/** As many as deploy/haproxy.cfg names. */
const USUAL_NODES = 3;
const MAX_NODES = 256;

export function register(program: Command): void {
  const command = program
    .command('cluster')
    .description('Run several caches behind HAProxy on this machine. Each has --cache-size')
    .option(
      '--nodes <count>',
      'How many. One for each core carries the most viewers',
      String(USUAL_NODES),
    );
  addSettings(command).action(
    async ({ nodes: count, ...given }: GivenSettings & { nodes: string }) => {
      if (!/^[1-9]\d*$/.test(count) || Number(count) > MAX_NODES)
        throw new SeekcacheError(
          'bad-input',
          `--nodes must be a whole number from 1 to ${MAX_NODES}.`,
        );
      await runCluster(given, Number(count), untilStopped());
    },
  );
}
