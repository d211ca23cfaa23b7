// Reads ratings and choices from CSV: the survey's own export, or a file from elsewhere.
import { SeekcacheError } from '../../src/common/errors.js';
import { foldName, Names } from '../../src/tables/names.js';
import { openCsv, parseCsv } from '../../src/tables/read-csv.js';
import { detached } from '../../src/tables/read-text.js';
import {
  conditionName,
  FACTORS,
  parseStimulus,
  REFERENCE,
  stimulusName,
  UNNAMED_CLIP,
} from '../condition.js';
import { answersCsv, secondColumn, type SurveyExport } from '../export.js';
import { isGiven, isSet, secondsIn, SHOWN, shownIn, type Row } from './cells.js';
import { gridOf, isSummary, type Grid } from './layouts.js';
import { choiceOf, type Choice } from './pairs.js';
import { RatingRows, type RatingTable, type Stimulus } from './rating-table.js';
import { ScaleCheck, type Range } from './scale-check.js';
import { TrialCounts, type ConditionCounts } from './trial-counts.js';

export interface RatingSet {
  /** Those that count. */
  readonly table: RatingTable;
  /** The same for pairs. `participant` is a place in the table's `participants`. */
  readonly choices: readonly (Choice & { readonly participant: number; readonly clip: string })[];
  /** How many do not count, by reason. */
  readonly excluded: Readonly<Record<string, number>>;
  readonly trials: readonly ConditionCounts[];
  /** What was assumed or set aside while reading, a sentence each. */
  readonly notes: readonly string[];
  readonly simulated: boolean;
  readonly studyId?: string;
  readonly scale?: NonNullable<SurveyExport['study']>['scale'];
}

const SEEK_COLUMNS = [...FACTORS, ...Object.values(SHOWN), 'stallMs'];
const COLUMNS = {
  required: ['participant', 'stimulus', 'rating'],
  optional: [
    ...['clip', ...SEEK_COLUMNS, ...SEEK_COLUMNS.map(secondColumn), 'choice'],
    ...['excluded', 'offTarget', 'scaleMin', 'scaleMax', 'simulated', 'study'],
  ],
};

const MAX_EXAMPLES = 5;
/** Memory grows with these, and a dense file can hold more of them than its size suggests. */
const LIMITS = { ratings: 12e6, choices: 1e5, participants: 1e6, stimuli: 5e5 };

function examples(names: readonly string[]): string {
  const more = names.length > MAX_EXAMPLES ? ` and ${names.length - MAX_EXAMPLES} more` : '';
  return `${names
    .slice(0, MAX_EXAMPLES)
    .map((name) => `"${name}"`)
    .join(', ')}${more}`;
}

function limited(row: Row, what: keyof typeof LIMITS, place: number): number {
  if (place < LIMITS[what]) return place;
  throw row.error(`the file is over the limit of ${LIMITS[what].toLocaleString('en')} ${what}`);
}

class RatingReader {
  readonly #rows = new RatingRows();
  readonly #choices: RatingSet['choices'][number][] = [];
  readonly #participants = new Names();
  readonly #spellings = new Names();
  readonly #clips = new Names();
  readonly #stimuli: Stimulus[] = [];
  /** Places in `#stimuli`: for each of `#spellings`, and by the usual spelling of a seek's name. */
  readonly #bySpelling: number[] = [];
  readonly #byUsualName = new Map<string, number>();
  readonly #respelled: string[] = [];
  readonly #summaries = new Set<string>();
  readonly #trialCounts = new TrialCounts();
  readonly #scaleCheck: ScaleCheck;
  readonly #isDescribed: boolean;
  readonly #isMeasured: boolean;
  #studyId: string | undefined;
  #simulated = false;

  constructor(
    private readonly source: string,
    hasColumn: (name: string) => boolean,
    private readonly scale?: Range,
  ) {
    this.#scaleCheck = new ScaleCheck(source);
    this.#isDescribed = ['clip', ...FACTORS].some(hasColumn);
    this.#isMeasured = Object.values(SHOWN).some(hasColumn);
  }

  addRow(row: Row): void {
    this.#noteOrigin(row);
    if (row.has('participant') && this.#isSummary(row.text('participant'))) return;
    if (isGiven(row, 'choice')) this.#addChoice(row);
    else this.#addRating(row, 'rating', () => [row.text('participant'), row.text('stimulus')]);
  }

  addGridRow(row: Row, header: readonly string[], { rows, nameColumn, ratingColumns }: Grid): void {
    this.#noteOrigin(row);
    const name = row.text(nameColumn);
    if (this.#isSummary(name)) return;
    for (const column of ratingColumns) {
      const other = header[column]!.normalize();
      if (this.#summaries.has(other)) continue;
      this.#addRating(row, column, () => (rows === 'participant' ? [name, other] : [other, name]));
    }
  }

  /** Notes a summary row or column, to be left out. */
  #isSummary(name: string): boolean {
    return isSummary(name) && Boolean(this.#summaries.add(detached(name)));
  }

  leaveOutSummaries(names: readonly string[]): void {
    for (const name of names) this.#isSummary(name);
  }

  #noteOrigin(row: Row): void {
    this.#simulated ||= isSet(row, 'simulated');
    if (!isGiven(row, 'study')) return;
    const id = row.text('study');
    if (id === (this.#studyId ??= detached(id)) || foldName(id) === foldName(this.#studyId)) return;
    const message = `${this.source} mixes studies (${this.#studyId}, ${id}). Analyze each alone.`;
    throw new SeekcacheError('bad-input', message);
  }

  #addRating(row: Row, column: string | number, names: () => [string, string]): void {
    if (isSet(row, 'excluded') || !isGiven(row, column)) {
      const reason = isSet(row, 'excluded') ? row.text('excluded') : 'no-rating';
      const name =
        typeof column === 'number' ? names()[1] : row.has('stimulus') ? row.text('stimulus') : '';
      return this.#trialCounts.leaveOut(reason, this.#seekOf(row, name)?.condition);
    }
    const [participant, name] = names();
    const rating = row.number(column);
    const hasScale = isGiven(row, 'scaleMin') && isGiven(row, 'scaleMax');
    const own = hasScale ? { min: row.number('scaleMin'), max: row.number('scaleMax') } : undefined;
    this.#scaleCheck.add(rating, row.line, this.scale ?? own);
    const stimulus = this.#stimulusOf(row, name);
    const planned = this.#stimuli[stimulus]!.seek?.condition;
    const shown = this.#isMeasured ? shownIn(row, planned ?? REFERENCE) : undefined;
    if (planned)
      this.#trialCounts.count(planned, (shown ?? planned).delaySeconds, isSet(row, 'offTarget'));
    limited(row, 'ratings', this.#rows.length);
    this.#rows.add(this.#participantOf(row, participant), stimulus, rating, shown);
  }

  #addChoice(row: Row): void {
    const first = secondsIn(row, String, REFERENCE);
    const second = secondsIn(row, secondColumn, REFERENCE);
    const traded = first.earlySeconds + first.lowSeconds > 0 ? first : second;
    if (isSet(row, 'excluded')) return this.#trialCounts.leaveOut(row.text('excluded'), traded);
    const better = row.number('choice');
    if (better !== 1 && better !== 2) throw row.error(`choice is ${better}, and must be 1 or 2`);
    const shown = [shownIn(row, first), shownIn(row, second, secondColumn)] as const;
    const choice = choiceOf([first, second], shown, better);
    if (!choice) throw row.error('a pair must be a delay against either an early or a low start');
    this.#trialCounts.count(traded, choice.tradedDelaySeconds, isSet(row, 'offTarget'));
    const clip = this.#clipNamed(row.has('clip') ? row.text('clip') : UNNAMED_CLIP);
    limited(row, 'choices', this.#choices.length);
    const participant = this.#participantOf(row, row.text('participant'));
    this.#choices.push({ ...choice, clip, participant });
  }

  #participantOf(row: Row, name: string): number {
    return limited(row, 'participants', this.#participants.numberOf(name));
  }

  #clipNamed(spelling: string): string {
    return this.#clips.list[this.#clips.numberOf(spelling)]!;
  }

  /** Columns say more than a name does. */
  #seekOf(row: Row, name: string, named = parseStimulus(name)): Stimulus['seek'] {
    if (!named && !FACTORS.some((factor) => isGiven(row, factor))) return undefined;
    return {
      clip: row.has('clip') ? row.text('clip') : (named?.clip ?? UNNAMED_CLIP),
      condition: secondsIn(row, String, named?.condition ?? REFERENCE),
    };
  }

  #stimulusOf(row: Row, spelling: string): number {
    const spelled = limited(row, 'stimuli', this.#spellings.numberOf(spelling));
    const known = this.#bySpelling[spelled];
    if (known !== undefined && !this.#isDescribed) return known;
    const name = this.#spellings.list[spelled]!;
    const named = parseStimulus(name);
    const read = this.#seekOf(row, name, named);
    const seek = read && { ...read, clip: this.#clipNamed(read.clip) };
    const usualName = named && foldName(stimulusName(named.clip, named.condition));
    const place = known ?? (usualName ? this.#byUsualName.get(usualName) : undefined);
    if (place === undefined) {
      if (usualName) this.#byUsualName.set(usualName, this.#stimuli.length);
      return (this.#bySpelling[spelled] =
        this.#stimuli.push({ name: name.replace(/\s+/g, ' '), seek }) - 1);
    }
    const earlier = this.#stimuli[place]!;
    if (known === undefined) this.#respelled.push(`${name}" as "${earlier.name}`);
    const [here, above] = [seek, earlier.seek].map((each) =>
      each ? `${each.clip}, ${conditionName(each.condition)}` : 'no condition',
    );
    if (here !== above)
      throw row.error(`stimulus "${name}" is (${here}) here but (${above}) above`);
    return (this.#bySpelling[spelled] = place);
  }

  finish(): RatingSet {
    // Among ratings of picture quality, a name that ends in "ref" is no seek.
    const isOfSeeks = this.#stimuli.some(
      ({ seek }) => seek && conditionName(seek.condition) !== 'reference',
    );
    const stimuli = isOfSeeks ? this.#stimuli : this.#stimuli.map(({ name }) => ({ name }));
    const namesOf = (test: (stimulus: Stimulus) => boolean): string[] =>
      isOfSeeks ? stimuli.filter(test).map(({ name }) => name) : [];
    const unread = namesOf(({ seek }) => !seek);
    const clipless =
      this.#clips.list.length > 1 ? namesOf(({ seek }) => seek?.clip === UNNAMED_CLIP) : [];
    const notes = [
      this.#scaleCheck.finish(),
      this.#participants.note('participant'),
      this.#spellings.note('stimulus') ?? this.#clips.note('clip'),
      this.#respelled.length > 0 &&
        `Names of one condition are merged: read ${examples(this.#respelled)}.`,
      this.#summaries.size > 0 &&
        `Left out as summaries, not ratings: ${examples([...this.#summaries])}.`,
      unread.length > 0 &&
        `Left out of the paired test and the rates, since they name no condition as news/delay-3s does: ${examples(unread)}.`,
      clipless.length > 0 &&
        `These name no clip, so they are left out of each clip's test and rates, and form a clip of their own: ${examples(clipless)}.`,
    ];
    return {
      table: this.#rows.table(this.#participants.list, stimuli),
      choices: this.#choices,
      ...this.#trialCounts.totals(),
      notes: notes.filter((note) => typeof note === 'string'),
      simulated: this.#simulated,
      studyId: this.#studyId,
    };
  }
}

/** Reads `participant,stimulus,rating` with the export's further columns, or a grid of ratings. */
export function readRatings(path: string, scale?: Range): RatingSet {
  // With a space for a separator, any title would do for a grid's header.
  const orHeader = (cells: readonly string[], separator: string): boolean =>
    separator !== ' ' && gridOf(cells) !== undefined;
  const table = openCsv(path, { ...COLUMNS, orHeader });
  const reader = new RatingReader(path, (name) => table.places.has(name), scale);
  const grid = table.places.has('rating') ? undefined : gridOf(table.header);
  if (grid) reader.leaveOutSummaries(table.header);
  for (const row of table) {
    if (grid) reader.addGridRow(row, table.header, grid);
    else reader.addRow(row);
  }
  return reader.finish();
}

/** Stored answers take the way of their CSV, so the two cannot give different results. */
export function ratingsOfExport(data: SurveyExport): RatingSet {
  const source = 'The stored answers';
  const reader = new RatingReader(source, () => true);
  for (const row of parseCsv(answersCsv(data), source, COLUMNS)) reader.addRow(row);
  return { ...reader.finish(), studyId: data.study?.id, scale: data.study?.scale };
}
