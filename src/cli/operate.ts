// What the commands that act on a cache share: their options, and how they tell of progress.
import { Option, type Command } from 'commander';
import { PartlyDone, type Action, type Report } from '../admin/operations.js';
import { formatBytes } from '../common/units.js';
import { parseSettings, SETTINGS, type GivenSettings } from '../config/settings.js';
import { runAction, type Counts, type Target } from '../control/reach.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

export type OperateOptions = GivenSettings & { readonly server?: string; readonly json?: boolean };

const PROGRESS_GAP_MS = 2000;

export function addTarget(command: Command): Command {
  const server = new Option('--target, --server <url>', 'A running server. By default, see below');
  command
    .addOption(server.env('SEEKCACHE_SERVER'))
    .option('--json', 'Print the report as JSON')
    .addHelpText(
      'after',
      '\nGiven an origin and no --server, it works on the --data folder itself. If a server has' +
        '\nthat folder, or no origin is given, it asks the server at --host and --port.',
    );
  return addSettings(command.optionsGroup('Settings, as for serve:'));
}

/** The settings among a command's options, and the server that it names. */
export function targetIn(options: { readonly server?: string }): Target {
  const given = Object.entries(options).filter(([name]) => Object.hasOwn(SETTINGS, name));
  return { ...parseSettings(Object.fromEntries(given)), server: options.server };
}

/** An action that only some nodes did is told on standard error, and sets the exit code. */
export async function operate(
  action: Action,
  given: { videos: string[] } & Record<string, unknown>,
  options: OperateOptions,
  onCapacity?: (capacityBytes: number) => void,
): Promise<Report> {
  const observer = { onCapacity, untilStopped, watch: withProgress };
  const report = await runAction(targetIn(options), action, given, observer);
  if (report.nodes?.some(({ done }) => !done)) {
    console.error(`seekcache: ${new PartlyDone(report).message}`);
    process.exitCode = 1;
  } else if (report.nodes) console.error(`Done on all ${report.nodes.length} nodes.`);
  return report;
}

async function withProgress<Result>(
  work: Promise<Result>,
  counts: () => Promise<Counts>,
): Promise<Result> {
  const first = counts().catch(() => {});
  const show = async (): Promise<void> => {
    const [before, now] = [await first, await counts().catch(() => {})];
    if (!before || !now) return;
    const minutes = (now.lowSeconds - before.lowSeconds) / 60;
    const low = minutes > 0 ? `, and made ${minutes.toFixed(1)} min of low renditions` : '';
    console.error(`Fetched ${formatBytes(now.prefetchBytes - before.prefetchBytes)}${low}`);
  };
  const timer = setInterval(() => void show(), PROGRESS_GAP_MS);
  return work.finally(() => clearInterval(timer));
}
