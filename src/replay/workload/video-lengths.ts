// `NAME.videos.csv`: the lengths of videos that are not at hand.
import { foldName } from '../../tables/names.js';
import { openCsv, type CsvRow } from '../../tables/read-csv.js';
import { MAX_DURATION_SECONDS } from './synthetic-library.js';

const FIGURE =
  '(grand |sub)?totals?|sum|average|avg|mean|median|count|max(imum)?|min(imum)?|overall|' +
  'summe|gesamt\\w*|mittelwert|durchschnitt|totale|totaal|somme|suma|moyenne|promedio|gemiddelde?';
const SUBJECT = 'duration|length|(run(ning)? ?)?time|s|secs?|seconds|videos?|of|all|dauer|durée';
/** "Total duration" is a spreadsheet's last row, and "Total Recall" a film. */
const SUMMARY = new RegExp(`^((${SUBJECT}) )*(${FIGURE})( (${FIGURE}|${SUBJECT}))*$`);
/** A spreadsheet takes 10:00 for hours and minutes, and saves it so. */
const WHOLE_MINUTES = /^(\d+:\d\d):00$/;
const UNLIKELY_SECONDS = 3 * 3600;

type Row = CsvRow<'video' | 'duration'>;

/** How far the trace's viewers seek in a video. Undefined if it has none. */
export type Furthest = (name: string) => number | undefined;

function isSummary(row: Row, above: ReadonlyMap<string, number>, sumSeconds: number): boolean {
  const name = row.has('video') ? foldName(row.text('video')) : '';
  if (SUMMARY.test(name.replace(/[\s:.()[\]_-]+/g, ' ').trim())) return true;
  // In any other words, a total shows in its figure.
  const mayBeLabel = name === '' || (above.size > 1 && !/\d|\.\w+$/.test(name));
  return mayBeLabel && Math.abs(row.seconds('duration') - sumSeconds) < 1;
}

/** By name. A summary row is left out: taken for a video, a total would double every cache. */
export function readLengths(
  path: string,
  furthest: Furthest,
  warn: (message: string) => void,
): Map<string, number> {
  const lengths = new Map<string, number>();
  let sumSeconds = 0;
  let doubt: string | undefined;
  for (const row of openCsv(path, { required: ['video', 'duration'] })) {
    const reached = row.has('video') ? furthest(row.text('video')) : undefined;
    if (reached === undefined && isSummary(row, lengths, sumSeconds)) {
      const label = row.has('video') ? `"${row.text('video')}"` : 'the total';
      warn(`${path}, line ${row.line}: ${label} is left out, as a summary and not a video.`);
      continue;
    }
    const [name, seconds] = [row.text('video'), row.seconds('duration')];
    if (seconds <= 0) throw row.error('duration must be above 0');
    const typed = WHOLE_MINUTES.exec(row.text('duration'))?.[1];
    const isUnlikely = seconds >= UNLIKELY_SECONDS;
    if (typed && seconds >= 3600 && (reached ?? (isUnlikely ? 0 : seconds)) <= seconds / 60 + 2) {
      const problem =
        `nobody seeks past ${typed} in ${name}, and a spreadsheet saves ${typed} as ${typed}:00, ` +
        `which is hours. Write the duration in seconds: ${seconds / 60} or ${seconds}`;
      if (isUnlikely && reached !== undefined) throw row.error(problem);
      doubt ??= row.error(problem).message;
    }
    if (seconds > MAX_DURATION_SECONDS) throw row.error(tooLong(seconds));
    sumSeconds += seconds;
    // A recording lists a video again after each restart, and it may have been replaced meanwhile.
    lengths.set(name, Math.max(seconds, lengths.get(name) ?? 0));
  }
  if (doubt) warn(doubt);
  return lengths;
}

export function tooLong(seconds: number): string {
  return `a video of ${seconds} s is over the limit of ${MAX_DURATION_SECONDS} s`;
}
