// Runs an operation on a running server, or if there is none, on the data folder itself.
import type { Command } from 'commander';
import { Option } from 'commander';
import { existsSync } from 'node:fs';
import { Agent, request, type Dispatcher } from 'undici';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import { OWN_ROUTE } from '../origin/own-route.js';
import type { OperationName, ReportOf } from '../server/operations.js';
import { parseSettings, SETTINGS, type GivenSettings, type Settings } from '../server/settings.js';
import { formatBytes } from '../common/units.js';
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

export async function operate<Name extends OperationName>(
  name: Name,
  given: { videos?: string[] } & Record<string, unknown>,
  options: OperateOptions,
): Promise<ReportOf<Name>> {
  const settings = settingsIn(options);
  if (!options.server && (settings.origin || settings.origins.size > 0)) {
    try {
      return (await runHere(name, given, settings)) as ReportOf<Name>;
    } catch (error) {
      if (!hasCode(error, 'data-unusable') || !/^Another seekcache/.test(error.message))
        throw error;
    }
  }
  const server = (options.server ?? addressOf(settings)).replace(/\/+$/, '');
  return (await ask(server, name, given, settings.adminToken)) as ReportOf<Name>;
}

async function runHere(name: OperationName, given: object, settings: Settings): Promise<unknown> {
  if (name !== 'warm' && name !== 'pin' && !existsSync(settings.data)) {
    const advice = 'Name its folder with --data, or a running one with --server';
    throw new SeekcacheError('bad-input', `There is no cache in ${settings.data}. ${advice}.`);
  }
  // Loaded late, since a command that asks a server needs none of this.
  const { openCache } = await import('../server/start.js');
  const { operationsOf } = await import('../server/operations.js');
  const logLevel = settings.logLevel === 'info' ? 'warn' : settings.logLevel;
  const cache = await openCache(
    { ...settings, logLevel, warmRate: 0, record: undefined, accessLog: undefined },
    { isOffline: true },
  );
  const stopping = new AbortController();
  void untilStopped().then(() => stopping.abort());
  try {
    const fetchedBytes = async (): Promise<number> => cache.service.metrics.counts.prefetchBytes;
    const work = operationsOf(cache.service)[name](given, stopping.signal);
    const report = await withProgress<unknown>(work, fetchedBytes);
    if (!stopping.signal.aborted) return report;
    throw new SeekcacheError('unavailable', 'Stopped. What was fetched stays in the cache.');
  } finally {
    await cache.close();
  }
}

async function ask(
  server: string,
  name: OperationName,
  { videos, ...rest }: { videos?: string[] },
  token: string | undefined,
): Promise<unknown> {
  if (!/^https?:$/.test(URL.parse(server)?.protocol ?? '')) {
    throw new SeekcacheError('bad-input', 'Write --server like http://127.0.0.1:8080.');
  }
  // Warming a library can take hours.
  const dispatcher = new Agent({ headersTimeout: 0 });
  const headers = { ...OWN_ROUTE, ...(token && { authorization: `Bearer ${token}` }) };
  const call = async (path: string, body?: object): Promise<Record<string, unknown>> => {
    const method = body ? 'POST' : 'GET';
    const sent = { method, headers, dispatcher, body: JSON.stringify(body) } as const;
    return answerOf(
      server,
      await request(server + path, sent).catch((error: NodeJS.ErrnoException) => {
        const cause = error.code ?? messageOf(error);
        const advice = 'Name it with --server, or give --origin and --data to work without one';
        throw new SeekcacheError('unavailable', `No server at ${server} (${cause}). ${advice}.`);
      }),
    );
  };
  const only = videos?.length === 1 ? `?video=${encodeURIComponent(videos[0]!)}` : '';
  const body = name === 'pins' ? undefined : only ? rest : { videos, ...rest };
  try {
    const fetchedBytes = async (): Promise<number> =>
      Number((await call('/api/stats')).prefetchBytes);
    return await withProgress(call(`/api/admin/${name}${only}`, body), fetchedBytes);
  } finally {
    await dispatcher.destroy();
  }
}

async function answerOf(
  server: string,
  { statusCode, body }: Dispatcher.ResponseData,
): Promise<Record<string, unknown>> {
  const answer = (await body.json().catch(() => undefined)) as Record<string, unknown> | undefined;
  if (statusCode === 200 && answer) return answer;
  const advice = statusCode === 401 ? ' Give it in SEEKCACHE_ADMIN_TOKEN or --admin-token.' : '';
  const message = answer?.error ?? `${server} answered ${statusCode}, and not as seekcache does.`;
  throw new SeekcacheError(statusCode === 400 ? 'bad-input' : 'unavailable', message + advice);
}

async function withProgress<Report>(
  work: Promise<Report>,
  fetchedBytes: () => Promise<number>,
): Promise<Report> {
  const first = fetchedBytes().catch(() => NaN);
  const show = async (): Promise<void> => {
    const bytes = (await fetchedBytes().catch(() => NaN)) - (await first);
    if (bytes >= 0) console.error(`Fetched ${formatBytes(bytes)}`);
  };
  const timer = setInterval(() => void show(), PROGRESS_GAP_MS);
  return work.finally(() => clearInterval(timer));
}
