// What a run leaves behind: its trace, its reports and figures, and the command that it recommends.
import { basename, join } from 'node:path';
import { checkWritable, makeFolder, save } from '../../common/save.js';
import { formatBytes } from '../../common/units.js';
import { isOwnPolicy } from '../../policies/load.js';
import { DEFAULT_POLICY } from '../../policies/registry.js';
import { withoutSecrets } from '../../inputs/inputs.js';
import { defined, type Options } from '../options.js';
import { findPreset } from '../presets/registry.js';
import type { Reporter, ResultRow, Results } from '../results.js';
import type { SiteModel } from '../sim/model.js';
import { formatTrace, videosPathOf } from '../workload/trace.js';
import { libraryBytes, type Workload } from '../workload/workload.js';
import { formatRunsCsv } from './text.js';
import { flagOf } from '../../common/flag.js';

const printable = (text: string): string => text.replace(/\p{Cc}/gu, '\ufffd');
const withVideos = (trace?: string): string[] => (trace ? [trace, videosPathOf(trace)] : []);

/** Refuses, before a long run, what could not be written after it or would overwrite its input. */
export function checkOutputs(given: Options): void {
  const { csv, html, figures, trace, model, saveTrace, accessLog = [], videos = [] } = given;
  const modules = (given.policy ?? []).filter(isOwnPolicy);
  const inputs = [...withVideos(trace), ...accessLog, ...videos, ...modules, model];
  const taken = inputs.filter((input) => typeof input === 'string');
  if (figures) makeFolder(figures);
  for (const path of [csv, html, ...withVideos(saveTrace)]) {
    if (path === undefined) continue;
    checkWritable(path, taken, 'this run uses it');
    taken.push(path);
  }
}

function write(path: string, text: string, reporter: Reporter): void {
  save(path, text);
  reporter.wrote(path);
}

export function saveTrace(path: string, workload: Workload, reporter: Reporter): void {
  const { seeks, videos } = formatTrace(workload);
  write(path, seeks, reporter);
  write(videosPathOf(path), videos, reporter);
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
export function serveCommand({ policy, cacheBytes }: ResultRow, given: Options): string {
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

export async function saveReports(
  results: Results,
  { csv, html, figures, preset, sweep }: Options,
  model: SiteModel,
  reporter: Reporter,
): Promise<void> {
  if (csv) write(csv, formatRunsCsv(results), reporter);
  // Charts take a while to load, so only a run that draws them does.
  if (html) write(html, (await import('./html.js')).formatHtml(results), reporter);
  if (!figures) return;
  const { drawFigure } = await import('./charts.js');
  const paper = findPreset(preset!, sweep);
  for (const figure of paper.figures) {
    const path = join(figures, `${paper.name}-figure-${figure.number.replace(/[()]/g, '')}.svg`);
    write(path, drawFigure(figure, results.runs, paper.labels(model), paper.variants), reporter);
  }
}
