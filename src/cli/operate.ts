// Runs an operation on a running server, or if there is none, on the data folder itself.
import type { Command } from 'commander';
import { Option } from 'commander';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PartlyDone, type Action, type Report } from '../admin/operations.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { parseSettings, SETTINGS, type GivenSettings, type Settings } from '../config/settings.js';
import { formatBytes } from '../common/units.js';
import type { OpenCache } from '../http/start.js';
import { AdminClient, NoServer, userName } from './admin-client.js';
import { readClusterFile } from './cluster-file.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';
import { readAdminToken } from '../admin/token.js';

export type OperateOptions = GivenSettings & { readonly server?: string; readonly json?: boolean };

type Counts = Record<'prefetchBytes' | 'lowSeconds', number>;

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

/** The settings among a command's options. */
export function settingsIn(options: object): Settings {
  const given = Object.entries(options).filter(([name]) => Object.hasOwn(SETTINGS, name));
  return parseSettings(Object.fromEntries(given));
}

/** Where the server with these settings is reached from this machine. */
export function addressOf({ host, port }: Settings): string {
  const near = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return `http://${near.includes(':') ? `[${near}]` : near}:${port}`;
}

/** The two ways to do some work: in the data folder, or by asking a server. */
export interface Ways<Result> {
  readonly mayCreate?: boolean;
  here(cache: OpenCache): Promise<Result>;
  there(server: AdminClient): Promise<Result>;
}

/** An action that only some nodes did is told on standard error, and sets the exit code. */
export async function operate(
  action: Action,
  given: { videos: string[] } & Record<string, unknown>,
  options: OperateOptions,
  announce?: (capacityBytes: number) => void,
): Promise<Report> {
  const { videos, ...rest } = given;
  const only = videos.length === 1 ? `?video=${encodeURIComponent(videos[0]!)}` : '';
  const report = await reach(options, {
    mayCreate: action === 'warm' || action === 'pin' || action === 'block',
    here(cache) {
      announce?.(cache.service.cache.settings.capacityBytes);
      return runHere(cache, action, given);
    },
    async there(server) {
      // A failure here is met again by the action itself, which explains it.
      const stats = announce && (await server.json('/api/stats').catch(() => undefined));
      if (stats) announce?.(Number(stats.capacityBytes));
      const work = server.json(`/api/admin/${action}${only}`, only ? rest : given);
      const counts = async (): Promise<Counts> => (await server.json('/api/stats')) as Counts;
      return (await withProgress(work, counts)) as unknown as Report;
    },
  });
  if (report.nodes?.some(({ done }) => !done)) {
    console.error(`seekcache: ${new PartlyDone(report).message}`);
    process.exitCode = 1;
  } else if (report.nodes) console.error(`Done on all ${report.nodes.length} nodes.`);
  return report;
}

export function listOf(list: 'pins' | 'blocks', options: OperateOptions): Promise<Report> {
  return reach(options, {
    here: async ({ admin }) => admin.list(list),
    there: async (server) => (await server.json(`/api/admin/${list}`)) as unknown as Report,
  });
}

export async function reach<Result>(options: OperateOptions, ways: Ways<Result>): Promise<Result> {
  const settings = settingsIn(options);
  const ask = async (
    url: string,
    token = settings.adminToken ?? readAdminToken(settings.data),
  ): Promise<Result> => {
    const server = new AdminClient(url.replace(/\/+$/, ''), token);
    return ways.there(server).finally(() => server.close());
  };
  if (options.server) return ask(options.server);
  const cluster = readClusterFile(settings.data);
  for (const node of cluster?.nodes ?? []) {
    try {
      return await ask(node, cluster!.token);
    } catch (error) {
      if (!(error instanceof NoServer)) throw error;
    }
  }
  if (settings.origin || settings.origins.size > 0) {
    const cache = await openHere(settings, ways.mayCreate);
    if (cache) return ways.here(cache).finally(() => cache.close());
  }
  return ask(addressOf(settings));
}

/** Undefined if a server has the folder. */
async function openHere(settings: Settings, mayCreate = false): Promise<OpenCache | undefined> {
  const { data } = settings;
  if (!mayCreate && !existsSync(data)) {
    const advice = 'Name its folder with --data, or a running one with --server';
    throw new SeekcacheError('bad-input', `There is no cache in ${data}. ${advice}.`);
  }
  const isClusters = existsSync(join(data, 'node1'));
  const refusal = `${data} belongs to a cluster. Start it, or name it with --server.`;
  if (isClusters && !existsSync(join(data, 'cache')))
    throw new SeekcacheError('unavailable', refusal);
  // Loaded late, since a command that asks a server needs none of this.
  const { openCache } = await import('../http/start.js');
  const logLevel = settings.logLevel === 'info' ? 'warn' : settings.logLevel;
  const quiet = { logLevel, warmRate: 0, record: undefined, accessLog: undefined } as const;
  try {
    return await openCache({ ...settings, ...quiet, advertise: undefined }, { isOffline: true });
  } catch (error) {
    if (hasCode(error, 'data-unusable') && /^Another seekcache/.test(error.message))
      return undefined;
    throw error;
  }
}

async function runHere(
  { admin, service }: OpenCache,
  action: Action,
  given: object,
): Promise<Report> {
  const stopping = new AbortController();
  const stopped = new SeekcacheError(
    'unavailable',
    'Stopped. What was fetched stays in the cache.',
  );
  void untilStopped().then(() => stopping.abort(stopped));
  const work = admin.run(action, given, { by: userName(), signal: stopping.signal });
  try {
    const report = await withProgress(work, async () => ({ ...service.metrics.counts }));
    stopping.signal.throwIfAborted();
    return report;
  } catch (error) {
    if (error instanceof PartlyDone) return error.report;
    throw error;
  }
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
