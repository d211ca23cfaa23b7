import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { parseSettings, type GivenSettings } from '../server/settings.js';
import { startServer } from '../server/start.js';
import { formatBytes } from '../common/units.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

export function register(program: Command): void {
  const command = program.command('serve').description('Cache the videos of an origin');
  addSettings(command).action(async (given: GivenSettings) => {
    const settings = parseSettings(given);
    // Passing buffers count towards the limit of a small heap, and V8 would pause for a full
    // collection twice a second.
    setFlagsFromString('--heap-growing-percent=300');
    const stopped = untilStopped();
    const server = await startServer(settings);
    const { policy, cacheSize } = settings;
    server.service.log.info({ url: server.url, policy, cacheSize }, 'Listening');
    console.log(`seekcache is at ${server.url} (${policy}, ${formatBytes(cacheSize)})`);
    await stopped;
    await server.close();
    server.service.log.info('Stopped');
  });
}
