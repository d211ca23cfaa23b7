import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { messageOf } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import { checkSettings } from '../http/check.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { startServer, type RunningServer } from '../http/start.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';
import { flagOf } from '../common/flag.js';

type ServeOptions = GivenSettings & { readonly check?: boolean; readonly json?: boolean };

/** All is saved by then. Only a write that hangs can still hold the process. */
const EXIT_PATIENCE_MS = 2000;

export function register(program: Command): void {
  const command = program
    .command('serve')
    .description('Cache the videos of an origin')
    .option('--check', 'Test the settings and exit. It can run beside a server')
    .option('--json', 'With --check, print the result as JSON');
  addSettings(command).action(async ({ check, json, ...given }: ServeOptions) => {
    if (!check) return serve(given);
    try {
      await checkSettings(parseSettings(given));
      console.log(json ? JSON.stringify({ valid: true }) : 'The settings are valid.');
    } catch (error) {
      if (json) console.log(JSON.stringify({ valid: false, error: messageOf(error) }));
      throw error;
    }
  });
}

async function serve(given: GivenSettings): Promise<void> {
  const settings = parseSettings(given);
  // Passing buffers count towards the limit of a small heap, and V8 would pause for a full
  // collection twice a second.
  setFlagsFromString('--heap-growing-percent=100');
  // Buffers that another thread frees still count meanwhile, with the same result.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  const stopped = untilStopped();
  const starting = startServer(settings);
  let isStopping = false;
  const on = (signal: NodeJS.Signals, act: (server: RunningServer) => void): unknown =>
    process.on(signal, () => void starting.then((it) => isStopping || act(it)).catch(() => {}));
  on('SIGHUP', (server) => reload(server, given));
  on('SIGUSR1', (server) => server.reopenLogs());

  const server = await starting;
  const { log } = server.service;
  const { policy, cacheSize } = settings;
  log.info({ url: server.url, policy, cacheSize }, 'Listening');
  console.log(`seekcache is at ${server.url} (${policy}, ${formatBytes(cacheSize)})`);
  const signal = await stopped;
  isStopping = true;
  if (signal === 'SIGTERM') await server.drain();
  await server.close();
  log.info('Stopped');
  setTimeout(() => process.kill(process.pid, 'SIGTERM'), EXIT_PATIENCE_MS).unref();
}

function reload(server: RunningServer, given: GivenSettings): void {
  const { log, metrics } = server.service;
  try {
    const { changed, needRestart } = server.reload(parseSettings(given));
    log.info({ changed: changed.map(flagOf) }, 'Reloaded the settings');
    metrics.emit('action', 'reload', 'done');
    if (needRestart.length === 0) return;
    const flags = needRestart.map(flagOf);
    log.warn({ needRestart: flags }, `A change of ${flags.join(', ')} needs a restart`);
  } catch (error) {
    log.error({ cause: messageOf(error) }, 'Cannot reload. The old settings stay');
    metrics.emit('action', 'reload', 'failed');
    server.reopenLogs();
  }
}
