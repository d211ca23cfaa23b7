// Which scenarios are run, and who takes part in each.
import { linkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { TYPICAL_LINK } from '../../src/cache/link.js';
import type { SampleTable } from '../../src/frames/sample-table.js';
import { TYPICAL_ENCODING } from '../../src/replay/workload/synthetic-library.js';
import { describedVideos, readTrace, traceWorkload } from '../../src/replay/workload/trace.js';
import type { Workload } from '../../src/replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from '../../src/replay/workload/zipf.js';
import { indexOfFilm, makeFilm } from '../film.js';
import { scratchFolder } from '../processes.js';
import { split, type ContestantName, type Scenario } from './scenario.js';

export interface Setup {
  /** A trace's path, or `zipf`. */
  readonly workload: string;
  readonly cacheShare: number;
  readonly roundTripMs: number;
  readonly gopSeconds: number;
  /** Those in one heat are timed side by side. */
  readonly heats: readonly (readonly ContestantName[])[];
  /** Has the link and the GOPs that the headline figures are for. */
  readonly isUsual: boolean;
}

/** More than two browsers at once would add to each other's waits on a small machine. */
const MAIN = ['nginx 256k', 'seekcache'] as const;
const RIVALS = ['nginx 1m', 'nginx 256k, snapped'] as const;
const PLAYERS = ['seekcache, no script', 'seekcache, hls.js'] as const;

export function workloadName(workload: string): string {
  return basename(workload).replace(/\.csv$/i, '');
}

export function nameOf({ workload, cacheShare, roundTripMs, gopSeconds }: Setup): string {
  return `${workloadName(workload)}, ${100 * cacheShare}%, ${roundTripMs} ms, ${gopSeconds} s GOPs`;
}

/** Every workload at two cache sizes. Other links, GOPs and players are tried on the last trace. */
export function setupsFor(traces: readonly string[]): Setup[] {
  const usual = { roundTripMs: TYPICAL_LINK.roundTripMs, gopSeconds: 2, isUsual: true };
  const last = traces.at(-1) ?? 'zipf';
  const other = { ...usual, workload: last, cacheShare: 0.1, isUsual: false };
  return [
    ...[...traces, 'zipf'].flatMap((workload) => [
      {
        ...usual,
        workload,
        cacheShare: 0.1,
        heats: workload === last ? [MAIN, RIVALS, PLAYERS] : [MAIN, RIVALS],
      },
      { ...usual, workload, cacheShare: 0.2, heats: [MAIN] },
    ]),
    { ...other, roundTripMs: 50, heats: [MAIN] },
    // These waits are long enough for a third browser not to matter.
    { ...other, roundTripMs: 1000, heats: [[...MAIN, 'nginx 1m']] },
    { ...other, gopSeconds: 10, heats: [[...MAIN, 'nginx 256k, snapped']] },
  ];
}

export function workloadOf(name: string): Workload {
  if (name === 'zipf') {
    const options = { ...DEFAULT_ZIPF, minDurationSeconds: 600, maxDurationSeconds: 600 };
    return zipfWorkload(zipfLibrary(options, TYPICAL_ENCODING, 1), options, 1);
  }
  const trace = readTrace(name);
  return traceWorkload(trace, describedVideos(trace, TYPICAL_ENCODING, console.error), name);
}

/** Each of the workload's videos becomes a film of its length. */
export async function scenarioOf(setup: Setup, timedSeeks: number): Promise<Scenario> {
  const { videos, seeks } = workloadOf(setup.workload);
  const folder = scratchFolder();
  const fileNames = new Map(videos.map((video, i) => [video, `${i}.mp4`]));
  const indexes = new Map<string, SampleTable>();
  let libraryBytes = 0;
  for (const [video, name] of fileNames) {
    const film = await makeFilm(Math.round(video.index.durationSeconds), setup.gopSeconds);
    linkSync(film, join(folder, name));
    const index = await indexOfFilm(film);
    indexes.set(name, index);
    libraryBytes += index.sizeBytes;
  }
  const rows = seeks.map((seek) => ({ ...seek, video: fileNames.get(seek.video)! }));
  return {
    link: { ...TYPICAL_LINK, roundTripMs: setup.roundTripMs },
    cacheBytes: Math.round(setup.cacheShare * libraryBytes),
    folder,
    indexes,
    ...split(rows, timedSeeks),
  };
}
