import { Option, type Command } from 'commander';
import { basename } from 'node:path';
import { SeekcacheError } from '../common/errors.js';
import { formatBytes } from '../common/units.js';
import { DEFAULT_POLICY } from '../policies/registry.js';
import { formatRunsCsv, formatTable } from '../replay/report/text.js';
import type { ResultRow, Results } from '../replay/results.js';
import { formatTrace, videosPathOf } from '../replay/workload/trace.js';
import { libraryBytes, type Workload } from '../replay/workload/workload.js';
import { flagOf } from '../server/settings.js';
import { withoutSecrets } from './ingest-inputs.js';
import { printable } from './progress.js';
import { checkWritable, save } from './save.js';
import { defined } from './simulate-flags.js';
import type { GivenSite } from './simulate-site.js';

export interface GivenOutput {
  readonly json?: boolean;
  readonly csv?: string | true;
  readonly html?: string;
  readonly trace?: string;
  readonly accessLog?: readonly string[];
  readonly saveTrace?: string;
}

export function addOutputFlags(command: Command): void {
  command
    .optionsGroup('Output:')
    .addOption(new Option('--json', 'Print one JSON document'))
    .option('--csv [file]', 'Print the runs as CSV, or write them to a file')
    .option('--html <file>', 'Write a report with charts, as one file');
}

const withVideos = (trace?: string): string[] => (trace ? [trace, videosPathOf(trace)] : []);

/** Refuses, before a long run, what could not be written after it or would overwrite its input. */
export function checkOutputs(given: GivenOutput): void {
  const { json, csv, html, trace, accessLog = [], saveTrace } = given;
  if (json && csv === true) {
    throw new SeekcacheError('bad-input', 'With --json, give --csv a file to write.');
  }
  const taken = [...withVideos(trace), ...accessLog];
  for (const path of [csv, html, ...withVideos(saveTrace)]) {
    if (typeof path !== 'string') continue;
    checkWritable(path, taken, 'this run uses it');
    taken.push(path);
  }
}

export function saveTrace(path: string, workload: Workload): void {
  const { seeks, videos } = formatTrace(workload);
  save(path, seeks);
  save(videosPathOf(path), videos);
}

export function describe(workload: Workload, name: string): Results['workload'] {
  return {
    name: printable(basename(name)),
    videos: workload.videos.length,
    libraryBytes: libraryBytes(workload),
    seeks: workload.seeks.length,
  };
}

const quoted = (word: string): string =>
  /^[\w%+,./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

/** What starts a server as one of the runs had it. */
export function serveCommand(
  { policy, cacheBytes }: ResultRow,
  given: GivenSite & { readonly origin?: string },
): string {
  const { maxEarly, model, segmentGops, prefixGops, warmRate } = given;
  const flags = {
    origin: given.origin === undefined ? 'YOUR_ORIGIN' : withoutSecrets(given.origin),
    cacheSize: formatBytes(cacheBytes!).replace(' ', ''),
    policy: policy === DEFAULT_POLICY ? undefined : policy,
    warmRate: warmRate && 8 * warmRate,
    ...{ maxEarly, model, segmentGops, prefixGops },
  };
  const words = Object.entries(defined(flags)).map(
    ([name, value]) => `${flagOf(name)} ${quoted(printable(String(value)))}`,
  );
  return `seekcache serve ${words.join(' ')}`;
}

export async function report(results: Results, { json, csv, html }: GivenOutput): Promise<void> {
  if (json) console.log(JSON.stringify(results, null, 2));
  else process.stdout.write(csv === true ? formatRunsCsv(results) : formatTable(results));
  if (typeof csv === 'string') save(csv, formatRunsCsv(results));
  // Charts take a while to load, so only a run that draws them does.
  if (html) save(html, (await import('../replay/report/html.js')).formatHtml(results));
}
