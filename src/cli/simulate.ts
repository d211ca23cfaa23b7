import { Option, type Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { POLICIES } from '../policies/registry.js';
import { OPTION_GROUPS, readOptions } from '../replay/options.js';
import type { Options, OptionSpec } from '../replay/options.js';
import { PRESETS } from '../replay/presets/registry.js';
import { formatRunsCsv, formatTable } from '../replay/report/text.js';
import type { Reporter, Results } from '../replay/results.js';
import { runSimulation } from '../replay/run.js';
import { DEFAULT_ZIPF, type ZipfOptions } from '../replay/workload/zipf.js';
import { Progress } from './progress.js';
import { collect } from './setting-options.js';
import { flagOf } from '../common/flag.js';

/** Quick runs print nothing but their result. */
const QUIET_MS = 1000;

export interface Flags {
  readonly json?: boolean;
  readonly csv?: string | true;
}

/** Gives a command a flag for each option. The help shows the defaults of `zipf`. */
export function addFlags(
  command: Command,
  groups: Record<string, Record<string, OptionSpec>>,
  zipf: ZipfOptions,
): void {
  const usual: Record<string, string | number> = {
    ...zipf,
    gap: zipf.gapSeconds,
    watch: zipf.watchSeconds,
    duration: `${zipf.minDurationSeconds}-${zipf.maxDurationSeconds}`,
  };
  for (const [heading, options] of Object.entries(groups)) {
    command.optionsGroup(`${heading}:`);
    for (const [name, { placeholder, help, isList, fallback }] of Object.entries(options)) {
      const value = name === 'csv' ? `[${placeholder}]` : placeholder && `<${placeholder}>`;
      const shown = name === 'requests' ? undefined : (fallback ?? usual[name]);
      const option = new Option(
        `${flagOf(name)} ${value}`.trim(),
        shown === undefined ? help : `${help} (default: ${shown})`,
      );
      command.addOption(isList ? option.argParser(collect) : option);
    }
  }
  command.option('--json', 'Print one JSON document');
}

/** Reads the flags, shows how `run` gets on, and prints its results. */
export async function printResults(
  { json, csv, ...flags }: Flags,
  run: (given: Options, reporter: Reporter) => Promise<Results>,
): Promise<void> {
  if (json && csv === true) {
    throw new SeekcacheError('bad-input', 'With --json, give --csv a file to write.');
  }
  const [progress, startedMs] = [new Progress(), performance.now()];
  const results = await run(readOptions({ ...flags, csv: csv === true ? undefined : csv }), {
    say: (line) => progress.say(line),
    wrote: (path) => progress.say(`Wrote ${path}`),
    update(task, share) {
      if (performance.now() - startedMs > QUIET_MS) progress.update(task, share);
    },
  }).finally(() => progress.clear());
  if (json) console.log(JSON.stringify(results, null, 2));
  else process.stdout.write(csv === true ? formatRunsCsv(results) : formatTable(results));
}

function listing(title: string, items: readonly { name: string; summary: string }[]): string {
  return `\n${title}\n${items.map(({ name, summary }) => `  ${name.padEnd(13)}${summary}`).join('\n')}`;
}

const PRESET_LINES = PRESETS.flatMap(({ name, summary, sweeps }) => [
  { name, summary },
  ...(sweeps ? [{ name: '', summary: `Sweeps: ${Object.keys(sweeps).join(', ')}` }] : []),
]);

export function register(program: Command): void {
  const command = program
    .command('simulate')
    .description(
      'Compare policies and cache sizes on an access log, a trace, a Zipf workload or a preset',
    )
    .addHelpText('after', `${listing('Policies:', POLICIES)}\n${listing('Presets:', PRESET_LINES)}`)
    .action((flags: Flags) => printResults(flags, runSimulation));
  addFlags(command, OPTION_GROUPS, DEFAULT_ZIPF);
}
