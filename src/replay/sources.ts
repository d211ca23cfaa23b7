// A workload from the user's own files: videos, a trace or access logs.
import { existsSync } from 'node:fs';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { SampleTable } from '../frames/sample-table.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import { encodePath } from '../upstream/clean-path.js';
import type { Origin } from '../upstream/origin.js';
import { inputsOf, remoteInput, withoutSecrets, type Input } from '../inputs/inputs.js';
import type { LogWorkload } from './logs/read-logs.js';
import { LOG_VIEWINGS, type Options } from './options.js';
import { encodingOf, type Plan } from './plan.js';
import { describeLog } from './report/columns.js';
import type { Reporter } from './results.js';
import { SERVER_MODEL } from './sim/model.js';
import { indexNamed, videoFinder } from './workload/names.js';
import type { SeekTable } from './workload/seek-table.js';
import { describedVideos, traceTable, videosPathOf, type Trace } from './workload/trace.js';
import type { LibraryVideo } from './workload/workload.js';

/** Unless it is told, a site's link is taken to carry this many times its busiest viewers' needs. */
const LINK_HEADROOM = 2;

/** These are slow to load, which a run without real files is spared. */
const loadReaders = (): Promise<
  [typeof import('../ingest/index-file.js'), typeof import('../upstream/open-origin.js')]
> => Promise.all([import('../ingest/index-file.js'), import('../upstream/open-origin.js')]);

interface Candidate {
  readonly name: string;
  load(this: void): Promise<LibraryVideo>;
}

/** Indexes real files, in order of name within each source. A web folder is asked for `names`. */
export async function indexVideos(
  sources: readonly string[],
  names: readonly string[] | undefined,
  reporter: Reporter,
): Promise<LibraryVideo[]> {
  const [{ indexFile }, { openOrigin }] = await loadReaders();
  const origins: Origin[] = [];
  const open = (address: string): Origin => origins[origins.push(openOrigin(address)) - 1]!;
  const { signal } = new AbortController();
  const indexOf = (input: Input): Promise<SampleTable> => input.open((bytes) => indexFile(bytes));
  const find = async (source: string): Promise<Candidate[]> => {
    const folder = /^https?:\/\/[^?]*\/(?=\?|$)/i.exec(source)?.[0];
    if (folder && names) {
      const indexAt = async (path: string): Promise<SampleTable> => {
        const url = folder + encodePath(path) + source.slice(folder.length);
        return indexOf((await inputsOf(url, open, signal))[0]!);
      };
      return names.map((name) => ({ name, load: () => indexNamed(name, indexAt) }));
    }
    return (await inputsOf(source, open, signal)).map((input) => ({
      name: input.name,
      load: async () => ({ name: input.name, index: await indexOf(input) }),
    }));
  };

  const videos = new Map<string, LibraryVideo>();
  try {
    for (const source of sources) {
      const inputs = await find(source).catch((error: unknown) => {
        const problem = `--videos ${withoutSecrets(source)}: ${messageOf(error)}.`;
        throw new SeekcacheError('bad-input', problem);
      });
      for (const [number, { name, load }] of inputs.entries()) {
        if (videos.has(name))
          throw new SeekcacheError('bad-input', `Two videos are named ${name}.`);
        reporter.update('Indexing', number / inputs.length);
        try {
          videos.set(name, await load());
        } catch (error) {
          if (!hasCode(error, 'not-indexable', 'not-found')) throw error;
          reporter.say(`Leaving out ${name}: ${error.message}`);
        }
      }
    }
  } finally {
    await Promise.all(origins.map((origin) => origin.close()));
  }
  if (videos.size > 0) return [...videos.values()];
  throw new SeekcacheError('bad-input', '--videos names no file that can be indexed.');
}

/** `real` videos take the place of those that the trace's list describes. */
export function planOfTrace(given: Options, trace: Trace, real?: readonly LibraryVideo[]): Plan {
  const listPath = videosPathOf(trace.path);
  const isListed = !real || existsSync(listPath);
  const listed = isListed ? describedVideos(trace, encodingOf(given), trace.warn) : [];
  const realOf = videoFinder(real ?? []);
  if (real && isListed && !trace.names.some(realOf)) {
    trace.warn('The trace names none of --videos, so they only make the library larger.');
  }
  const videos = [...listed.filter(({ name }) => !realOf(name)), ...(real ?? [])];
  const places = [real && '--videos', isListed && listPath].filter(Boolean).join(' or ');
  return { given, table: traceTable(trace, videos, places, given.requests) };
}

/** The most bytes a second that viewers play at any one time. */
function busiestRate({ videos, columns: { time, watch, video } }: SeekTable): number {
  const changes = [...time.keys()].flatMap((row) => {
    const rate = watch[row]! > 0 ? meanBytesPerSecond(videos[video[row]!]!.index) : 0;
    return [[time[row]!, rate] as const, [time[row]! + watch[row]!, -rate] as const];
  });
  let [rate, most] = [0, 0];
  for (const [, change] of changes.sort((a, b) => a[0] - b[0] || a[1] - b[1])) {
    most = Math.max(most, (rate += change));
  }
  return most;
}

/** The link gets a higher rate, if none was given and the usual one could not have carried the log. */
export async function planOfLogs(
  given: Options,
  needsFrames: boolean,
  reporter: Reporter,
): Promise<LogWorkload & { plan: Plan }> {
  const [{ indexSource }, { openOrigin }] = await loadReaders();
  const { readLogs } = await import('./logs/read-logs.js');
  const origin = openOrigin(given.origin!);
  const { signal } = new AbortController();
  const found = await readLogs(given.accessLog!, {
    origin,
    index: (name) => remoteInput(origin, name, signal).open((source) => indexSource(source)),
    needsFrames,
    mostViewings: given.requests ?? LOG_VIEWINGS,
    warn: (line) => reporter.say(line),
    onProgress: (share) => reporter.update('Reading the log', share),
  }).finally(() => origin.close());

  let { originRate } = given;
  const neededRate = LINK_HEADROOM * busiestRate(found.table);
  if (originRate === undefined && neededRate > LINK_HEADROOM * SERVER_MODEL.link.bytesPerSecond) {
    const megabits = Number(((8 * neededRate) / 1e6).toPrecision(2));
    originRate = (1e6 * megabits) / 8;
    found.caveats.push(
      `The origin's link is taken to be ${megabits} Mbit/s, twice what viewers play at the busiest moment. Give yours with --origin-rate.`,
    );
  }
  for (const line of [describeLog(found.log, found.viewings), ...found.caveats]) reporter.say(line);
  return { ...found, plan: { given: { ...given, originRate }, table: found.table } };
}
