import type { Command } from 'commander';
import { LIVE_ZIPF } from '../replay/live/replay.js';
import { runReplay } from '../replay/live/run.js';
import { Target } from '../replay/live/target.js';
import { OUTPUT, SITE, WORKLOAD, ZIPF } from '../replay/options.js';
import { addFlags, printResults, type Flags } from './simulate.js';

export function register(program: Command): void {
  const command = program
    .command('replay')
    .description('Send a trace or a Zipf workload to a running server, and measure it')
    .requiredOption('--target <url>', 'The server, with its videos below /media/')
    .option('--videos <path...>', 'Videos, most popular first. By default those it lists')
    .option('--compare', "Also simulate the run, with the server's link as given here")
    .option('--policy <file>', "For --compare, your copy of the server's policy file");
  const { warmUp, readAhead, roundTrip, originRate, warmRate, socketBuffer } = SITE;
  const groups = {
    Workload: { ...WORKLOAD, warmUp, readAhead },
    'Zipf workload': ZIPF,
    Comparison: { roundTrip, originRate, warmRate, socketBuffer },
    Output: OUTPUT,
  };
  addFlags(command, groups, LIVE_ZIPF);
  command.action(
    ({ target: url, compare, ...flags }: Flags & { target: string; compare?: boolean }) =>
      printResults(flags, (given, reporter) => {
        const target = new Target(url);
        return runReplay(target, { ...given, compare }, reporter).finally(() => target.close());
      }),
  );
}
