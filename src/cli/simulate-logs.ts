import { SeekcacheError } from '../common/errors.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import type { LogWorkload } from '../replay/logs/read-logs.js';
import { describeLog } from '../replay/report/columns.js';
import { SERVER_MODEL } from '../replay/sim/model.js';
import type { SeekTable } from '../replay/workload/seek-table.js';
import type { Progress } from './progress.js';
import type { GivenPlan } from './simulate-plan.js';

/** Enough to size a cache by, and few enough for a sweep of sizes to take a minute or so. */
export const DEFAULT_LOG_VIEWINGS = 5000;
/** Unless it is told, a site's link is taken to carry this many times its busiest viewers' needs. */
const LINK_HEADROOM = 2;
const QUIET_MS = 1000;

export type GivenLogs = GivenPlan & { readonly accessLog?: string[]; readonly origin?: string };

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

/** Also gives the link's rate, if none was given and the usual one could not have carried the log. */
export async function logsOf(
  given: GivenLogs,
  needsFrames: boolean,
  progress: Progress,
): Promise<LogWorkload & { originRate: number | undefined }> {
  if (given.origin === undefined) {
    throw new SeekcacheError(
      'bad-input',
      '--access-log needs --origin: the folder or URL that has the videos.',
    );
  }
  // These take half a second to load, which runs without a log are spared.
  const [{ indexSource }, { openOrigin }, { readLogs }, { remoteInput }] = await Promise.all([
    import('../ingest/index-file.js'),
    import('../origin/open-origin.js'),
    import('../replay/logs/read-logs.js'),
    import('./ingest-inputs.js'),
  ]);
  const origin = openOrigin(given.origin);
  const { signal } = new AbortController();
  const startedMs = performance.now();
  const found = await readLogs(given.accessLog!, {
    origin,
    index: (name) => remoteInput(origin, name, signal).open((source) => indexSource(source)),
    needsFrames,
    mostViewings: given.requests ?? DEFAULT_LOG_VIEWINGS,
    warn: (line) => progress.say(line),
    onProgress(share) {
      if (performance.now() - startedMs > QUIET_MS) progress.update('Reading the log', share);
    },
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
  for (const line of [describeLog(found.log, found.viewings), ...found.caveats]) progress.say(line);
  return { ...found, originRate };
}
