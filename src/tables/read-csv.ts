import { CsvError, parse, type Options } from 'csv-parse/sync';
import { SeekcacheError } from '../common/errors.js';
import { decimalMarkOf, parseNumber, type DecimalMark } from './numbers.js';
import { readText } from './read-text.js';
import { parseClock } from './times.js';

const MAX_MEGABYTES = 64;
const MAX_TITLE_LINES = 50;
const SEPARATORS = [',', ';', '\t', '|', ' '];

export interface Columns<Name extends string> {
  /** Names match whatever their letter case, spaces, hyphens, underscores and "(s)". */
  readonly required: readonly Name[];
  readonly optional?: readonly Name[];
}

interface Sheet<Name extends string> {
  readonly source: string;
  readonly separator: string;
  readonly places: ReadonlyMap<Name, number>;
  decimalMark(): DecimalMark | undefined;
}

/** One row of a CSV file. Whatever is wrong with it is reported by file and line. */
export class CsvRow<Name extends string> {
  constructor(
    private readonly sheet: Sheet<Name>,
    private readonly cells: readonly string[],
    readonly line: number,
  ) {}

  /** Whether the column exists and this row has something in it. */
  has(column: Name): boolean {
    return Boolean(this.cells[this.sheet.places.get(column) ?? -1]);
  }

  text(column: Name): string {
    if (!this.has(column)) throw this.error(`${column} is empty`);
    // An apostrophe before a formula sign is the guard that formatCsv puts there.
    return this.cells[this.sheet.places.get(column)!]!.replace(/^'(?=[=+@-])/, '').normalize();
  }

  number(column: Name): number {
    const text = this.text(column);
    const value = parseNumber(text, () => {
      const mark = this.sheet.decimalMark();
      if (mark) return mark;
      if (text.includes('.')) return '.';
      if (this.sheet.separator === ';') return ',';
      throw this.error(
        `${column} "${text}" could be a fraction or thousands. Write it with a decimal point or without the comma`,
      );
    });
    if (value === undefined) throw this.error(`${column} "${text.slice(0, 40)}" is not a number`);
    return value;
  }

  /** A number of seconds, or a time as players show it. */
  seconds(column: Name): number {
    const text = this.text(column);
    if (!text.includes(':')) return this.number(column);
    const seconds = parseClock(text);
    if (seconds !== undefined) return seconds;
    throw this.error(`"${text.slice(0, 40)}" is not a time like 95 or 1:35`);
  }

  /** An error to throw about this row. */
  error(problem: string): SeekcacheError {
    return new SeekcacheError('bad-input', `${this.sheet.source}, line ${this.line}: ${problem}.`);
  }
}

/** Any other unit stays in the name, so that a column of milliseconds is not read as seconds. */
const IGNORED_IN_NAME = /[\s_#"'-]|[([](s|secs?|seconds)[)\]]/g;

const keyOf = (name: string): string => name.toLowerCase().replace(IGNORED_IN_NAME, '');

function optionsFor(delimiter: string): Options {
  return { delimiter, record_delimiter: '\n', relax_column_count: true, relax_quotes: true };
}

function splitLine(line: string, separator: string): string[] {
  try {
    return parse(line, optionsFor(separator))[0] ?? [];
  } catch {
    return line.split(separator);
  }
}

/** The header is the first line on which some separator yields every required column. */
function findHeader(
  text: string,
  source: string,
  required: readonly string[],
): { line: number; separator: string; keys: string[] } {
  const lines = text.slice(0, 2 ** 17).split('\n', MAX_TITLE_LINES + 1);
  const declared = /^"?sep=(.)/i.exec(text)?.[1];
  let missing = required;
  for (const [at, line] of lines.entries()) {
    for (const separator of declared ? [declared, ...SEPARATORS] : SEPARATORS) {
      const keys = splitLine(line, separator).map(keyOf);
      const absent = required.filter((name) => !keys.includes(keyOf(name)));
      if (absent.length === 0) return { line: at + 1, separator, keys };
      if (absent.length < missing.length) missing = absent;
    }
  }
  let problem = `has no column named ${missing.join(' or ')}`;
  if (!text.trim()) problem = 'is empty';
  else if (text.includes('\0')) problem = 'is not text (save a workbook as CSV first)';
  throw new SeekcacheError(
    'bad-input',
    `${source} ${problem}. It needs a header row with ${required.join(', ')}.`,
  );
}

function readRecords(
  text: string,
  source: string,
  header: { line: number; separator: string },
): { cells: string[]; line: number }[] {
  let bodyStart = 0;
  for (let line = 0; line < header.line; line++) bodyStart = text.indexOf('\n', bodyStart) + 1;
  const records: { cells: string[]; line: number }[] = [];
  let nextLine = header.line + 1;
  const keep = (raw: string[], { lines }: { lines: number }): null => {
    const cells = raw.map((cell) => cell.trim());
    if (cells.some(Boolean)) records.push({ cells, line: nextLine });
    nextLine = header.line + lines + 1;
    return null;
  };
  try {
    // Trimming lets a quoted cell follow "comma, space", but would eat a blank separator.
    const ltrim = header.separator.trim() !== '';
    parse(text.slice(bodyStart), { ...optionsFor(header.separator), ltrim, on_record: keep });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const problem = error.code === 'CSV_QUOTE_NOT_CLOSED' ? 'a quote is not closed' : error.message;
    throw new SeekcacheError('bad-input', `${source}, line ${nextLine}: ${problem}.`);
  }
  return records;
}

/** The rows below the header. `source` names the text in errors. */
export function parseCsv<const Name extends string>(
  raw: string,
  source: string,
  { required, optional = [] }: Columns<Name>,
): CsvRow<Name>[] {
  // Text written twice through Windows ends its lines with two carriage returns.
  const text = `${raw.replace(/\r{1,2}\n|\r/g, '\n')}\n`;
  const header = findHeader(text, source, required);
  const places = new Map<Name, number>();
  for (const name of [...required, ...optional]) {
    const place = header.keys.indexOf(keyOf(name));
    if (place !== header.keys.lastIndexOf(keyOf(name))) {
      throw new SeekcacheError('bad-input', `${source} has two columns named ${name}.`);
    }
    if (place >= 0) places.set(name, place);
  }
  const records = readRecords(text, source, header);
  const findMarks = (): Set<DecimalMark> => {
    const found = new Set<DecimalMark>();
    for (const { cells } of records) {
      for (const place of places.values()) {
        const mark = decimalMarkOf(cells[place] ?? '');
        if (mark) found.add(mark);
      }
    }
    return found;
  };
  let marks: DecimalMark[] | undefined;
  const sheet: Sheet<Name> = {
    source,
    separator: header.separator,
    places,
    decimalMark: () => ((marks ??= [...findMarks()]).length === 1 ? marks[0] : undefined),
  };
  // Files joined end to end repeat their header.
  const isHeader = (cells: string[]): boolean =>
    required.every((name) => keyOf(cells[places.get(name)!] ?? '') === keyOf(name));
  const isComment = (cells: string[]): boolean =>
    cells[0]!.startsWith('#') && !cells.slice(1).some(Boolean);
  return records
    .filter(({ cells }) => !isHeader(cells) && !isComment(cells))
    .map(({ cells, line }) => {
      const row = new CsvRow(sheet, cells, line);
      if (!cells.slice(header.keys.length).some(Boolean)) return row;
      throw row.error(
        `it has ${cells.length} cells and the header has ${header.keys.length}. ` +
          `Quote a value that holds "${header.separator}"`,
      );
    });
}

/** Reads a CSV file of up to 64 MB as people save it: any usual encoding, separator or title. */
export function readCsv<const Name extends string>(
  path: string,
  columns: Columns<Name>,
): CsvRow<Name>[] {
  return parseCsv(readText(path, MAX_MEGABYTES), path, columns);
}
