import type { Command } from 'commander';
import { openSampleSurvey } from '../../survey/sample-survey.js';
import { startDemo } from '../demo/demo.js';
import { packagePath } from '../common/package-path.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

export function register(program: Command): void {
  const command = program
    .command('demo')
    .description('Compare seekcache with an ordinary cache, in a browser');
  addSettings(command, ['port', 'host', 'data']).action(async (given: GivenSettings) => {
    const { port, host, data } = parseSettings(given);
    const stopped = untilStopped();
    console.error('Warming both caches with simulated viewers…');
    const clipsFolder = packagePath('media');
    const warn = (message: string): void => console.error(`seekcache: ${message}`);
    const demo = await startDemo({
      clipsFolder,
      dataFolder: data,
      host,
      ports: given.port === undefined ? [port, port + 1, port + 2, 0] : [port],
      openSurvey: () => openSampleSurvey(clipsFolder, data, warn),
      warn,
    });
    console.log(`The demo is at ${demo.url}\nSurvey results (private): ${demo.surveyResultsUrl}`);
    await stopped;
    await demo.close();
  });
}
