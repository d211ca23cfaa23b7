// `npm run bench:crowd`. docs/benchmarks.md gives the method.
import { cpus } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { packagePath } from '../src/common/package-path.js';
import { CACHES, type CacheName } from './crowd/caches.js';
import { startLibrary } from './crowd/library.js';
import { PROBE_FILMS, runCase, type Case, type Result } from './crowd/run.js';
import { STYLES, type Style } from './crowd/styles.js';
import { markdownTable } from './table.js';

function whole(text: string): number {
  const number = Number(text);
  if (Number.isInteger(number) && number > 0) return number;
  throw new InvalidArgumentError('Give a whole number over 0.');
}

const command = new Command('npm run bench:crowd --')
  .description('Plays a crowd against empty caches. Needs Linux, nginx and ffmpeg.')
  .addOption(
    new Option('--style <name>', 'how players ask').choices(Object.keys(STYLES)).default('ranges'),
  )
  .addOption(
    new Option('--caches <names...>', 'by default all that can serve the style').choices(
      Object.keys(CACHES),
    ),
  )
  .option('--viewers <count>', 'of 2 Mbit/s each', whole, 1000)
  .option('--films <count>', 'of two hours each', whole, 100)
  .option('--seconds <count>', 'from the first arrival until all leave', whole, 60)
  .option('--ramp <seconds>', 'from the first arrival to the last', whole, 10)
  .option('--seed <number>', 'chooses the seeks', whole, 1)
  .option('--cache-size <bytes>', 'of all nodes together', whole, 2e9)
  .option('--dist <folder>', 'the build of seekcache to measure', packagePath('dist'))
  .option('--node-flags <flags>', 'for the Node that runs seekcache, like --node-flags=--cpu-prof')
  .option('--nodes <count>', 'runs `cluster` for `serve`, and as many nginx workers', whole)
  .option('--no-parts', 'asks /hls/ for playlists with ?parts=off')
  .option('--no-probe', 'leaves out the probes before and 10 s after the crowd')
  .parse();

const options = command.opts<Case & { caches?: CacheName[] }>();
const { viewers, films, seconds } = options;
const style: Style = STYLES[options.style];
const able = (style.isPackaged ? ['seekcache'] : Object.keys(CACHES)) as CacheName[];
const caches = options.caches ?? able;
if (!caches.every((name) => able.includes(name))) command.error('Only seekcache serves /hls/.');
if (options.ramp >= seconds) command.error('--seconds must be more than --ramp.');

console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}`);
console.log(`${options.style}: ${viewers} viewers, ${films} films, ${seconds} s\n`);
const library = await startLibrary(style.container, films + PROBE_FILMS);
const results: Result[] = [];
for (const name of caches) results.push(await runCase(name, library, options));
await library.origin.stop();
console.log(markdownTable(results.map(({ crowd }) => crowd)));
if (options.probe) console.log(markdownTable(results.flatMap(({ rest }) => rest)));
