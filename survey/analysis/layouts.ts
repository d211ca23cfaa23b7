// Besides a row per rating, people save a grid: a column per participant, or one per stimulus.
import { parseStimulus } from '../condition.js';

const STIMULUS = /^(stimul(us|i)|video|clip|condition|pvs|sequence)(name|id)?$/;
const PARTICIPANT = /^(participant|subject|rater|observer|respondent)(name|id)?$/;
const RATING = /^(rating|score|vote|value)s?$/;
const DESCRIPTION = /^(delay|early|low)(seconds)?$|^(excluded|simulated|study|notes?|comments?)$/;
const SUMMARY =
  /^(mean|average|avg|d?mos|median|sd|std|stde?v|stddev|standard(deviation|error)|variance|sem?|ci(95)?|95ci|count|(grand)?total|sum|mittelwert|moyenne|promedio)(rating|score)?$/;

const keyOf = (name: string): string => name.toLowerCase().replace(/[^\p{L}\d]/gu, '');

/** Whether a name is that of a row or column which a spreadsheet computed from the others. */
export const isSummary = (name: string): boolean => name.length < 30 && SUMMARY.test(keyOf(name));

export interface Grid {
  /** What each row is about. Each column of ratings is the other. */
  readonly rows: 'participant' | 'stimulus';
  readonly nameColumn: number;
  readonly ratingColumns: readonly number[];
}

export function gridOf(header: readonly string[]): Grid | undefined {
  const keys = header.map(keyOf);
  const find = (pattern: RegExp): number => keys.findIndex((key) => pattern.test(key));
  const [stimulus, participant] = [
    keys.includes('stimulus') ? keys.indexOf('stimulus') : find(STIMULUS),
    find(PARTICIPANT),
  ];
  // That is a row per rating, with a column misnamed.
  if (find(RATING) >= 0 || (stimulus >= 0 && participant >= 0)) return undefined;
  const ratingColumns = [...keys.keys()].filter(
    (at) => keys[at] && ![STIMULUS, PARTICIPANT, DESCRIPTION].some((word) => word.test(keys[at]!)),
  );
  // R and pandas leave the corner empty.
  const nameColumn = Math.max(stimulus, participant, keys[0] ? -1 : 0);
  if (nameColumn < 0 || ratingColumns.length < 2) return undefined;
  const hasStimulusColumns = participant >= 0 || (stimulus < 0 && header.some(parseStimulus));
  return { rows: hasStimulusColumns ? 'participant' : 'stimulus', nameColumn, ratingColumns };
}
