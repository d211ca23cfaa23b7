import type { Command } from 'commander';
import { openSampleSurvey } from '../../survey/sample-survey.js';
import { startDemo } from '../demo/demo.js';
import { packagePath } from '../common/package-path.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

type Flags = GivenSettings & { readonly videos?: string };

export function register(program: Command): void {
  const command = program
    .command('demo')
    .description('Compare seekcache with an ordinary cache, in a browser')
    .option('--videos <dir>', 'A folder of your own MP4 or MOV clips, in place of the samples');
  addSettings(command, ['port', 'host', 'data', 'policy']).action(
    async ({ videos, ...given }: Flags) => {
      const { port, host, data, policy } = parseSettings(given);
      const stopped = untilStopped();
      console.error('Warming both caches with simulated viewers…');
      const samples = packagePath('media');
      const warn = (message: string): void => console.error(`seekcache: ${message}`);
      const demo = await startDemo({
        clipsFolder: videos ?? samples,
        policy,
        dataFolder: data,
        host,
        ports: given.port === undefined ? [port, port + 1, port + 2, 0] : [port],
        openSurvey: () => openSampleSurvey(samples, data, warn),
        warn,
      });
      console.log(`The demo is at ${demo.url}\nSurvey results (private): ${demo.surveyResultsUrl}`);
      await stopped;
      await demo.close();
    },
  );
}
