import { Parser } from 'csv-parse';
import { statSync } from 'node:fs';
import { SeekcacheError } from '../common/errors.js';
import { decimalMarkOf, parseNumber, type DecimalMark } from './numbers.js';
import { linesOf, MAX_LINE_CHARACTERS, readPieces } from './read-text.js';
import { parseClock } from './times.js';

const MAX_MEGABYTES = 64;
const MAX_TITLE_LINES = 50;
const SEPARATORS = [',', ';', '\t', '|', ' '];
/** This many numbers that agree settle a file's decimal mark. */
const ENOUGH_MARKS = 10_000;
// Most cells need none of the slower readings.
const PLAIN_TEXT = /^[ -&(-~]+$/;
const PLAIN_NUMBER = /^\d{1,15}(\.(\d{1,2}|\d{4,20}))?$/;

export interface Columns<Name extends string> {
  /** Names match whatever their letter case, spaces, hyphens, underscores and "(s)". */
  readonly required: readonly Name[];
  readonly optional?: readonly Name[];
  /** Recognises the header of another layout, in a file that lacks the required columns. */
  readonly orHeader?: (cells: readonly string[], separator: string) => boolean;
}

/** Its rows are read as they are asked for, and again each time that it is iterated. */
export interface CsvTable<Name extends string> extends Iterable<CsvRow<Name>> {
  readonly header: readonly string[];
  /** The place in `header` of each named column that the file has. */
  readonly places: ReadonlyMap<Name, number>;
}

interface Sheet<Name extends string> extends Pick<CsvTable<Name>, 'header' | 'places'> {
  readonly source: string;
  readonly separator: string;
  decimalMark(): DecimalMark | undefined;
}

export function errorAt(source: string, line: number, problem: string): SeekcacheError {
  return new SeekcacheError('bad-input', `${source}, line ${line}: ${problem}.`);
}

/** One row of a CSV file. Whatever is wrong with it is reported by file and line. */
export class CsvRow<Name extends string> {
  constructor(
    private readonly sheet: Sheet<Name>,
    readonly cells: readonly string[],
    readonly line: number,
  ) {}

  #cell(column: Name | number): string | undefined {
    const place = typeof column === 'number' ? column : this.sheet.places.get(column);
    return place === undefined ? undefined : this.cells[place];
  }

  #nameOf(column: Name | number): string {
    return typeof column === 'number' ? this.sheet.header[column] || `cell ${column + 1}` : column;
  }

  /** Whether the column exists and this row has something in it. A number is a column's place. */
  has(column: Name | number): boolean {
    return Boolean(this.#cell(column));
  }

  text(column: Name | number): string {
    const cell = this.#cell(column);
    if (!cell) throw this.error(`${this.#nameOf(column)} is empty`);
    if (PLAIN_TEXT.test(cell)) return cell;
    // An apostrophe before a formula sign is the guard that formatCsv puts there.
    return cell.replace(/^'(?=[=+@-])/, '').normalize();
  }

  number(place: Name | number): number {
    const cell = this.#cell(place);
    if (cell && PLAIN_NUMBER.test(cell)) return Number(cell);
    const [text, column] = [this.text(place), this.#nameOf(place)];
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
    return errorAt(this.sheet.source, this.line, problem);
  }
}

/** Any other unit stays in the name, so that a column of milliseconds is not read as seconds. */
const IGNORED_IN_NAME = /[\s_#"'-]|[([](s|secs?|seconds)[)\]]/g;

const keyOf = (name: string): string => name.toLowerCase().replace(IGNORED_IN_NAME, '');

/** Splits lines into trimmed cells. It is driven by hand, because Node's streams are asynchronous. */
class Splitter extends Parser {
  /** With these options, nothing else makes csv-parse fail. */
  isQuoteOpen = false;
  readonly #records: { cells: string[]; lastLine: number }[] = [];

  constructor(separator: string) {
    super({
      delimiter: separator,
      record_delimiter: '\n',
      ltrim: true,
      relax_quotes: true,
      relax_column_count: true,
      max_record_size: MAX_LINE_CHARACTERS,
    });
  }

  override push(record: string[]): boolean {
    // csv-parse leaves the quotes on a cell that has blanks after them.
    const cells = record.map((cell) =>
      (cell.startsWith('"') ? cell.replace(/^"(.*)"[ \t]+$/s, '$1') : cell).trim(),
    );
    return this.#records.push({ cells, lastLine: this.info.lines }) > 0;
  }

  *split(lines: Iterable<string>): Generator<{ cells: string[]; lastLine: number }> {
    const onDone = (error?: Error | null): void => void (this.isQuoteOpen ||= !!error);
    let text = '';
    for (const line of lines) {
      if ((text += `${line}\n`).length < 2 ** 15) continue;
      this._transform(Buffer.from(text), 'utf8', onDone);
      text = '';
      yield* this.#records.splice(0);
      if (this.isQuoteOpen) return;
    }
    this._transform(Buffer.from(text), 'utf8', onDone);
    if (!this.isQuoteOpen) this._flush(onDone);
    yield* this.#records;
  }
}

function splitLine(line: string, separator: string): string[] {
  const [record] = new Splitter(separator).split([line]);
  return record?.cells ?? line.split(separator).map((cell) => cell.trim());
}

interface Header {
  readonly line: number;
  readonly separator: string;
  readonly cells: readonly string[];
}

/** The header is the first line on which some separator yields every required column. */
function findHeader(
  pieces: Iterable<string>,
  source: string,
  { required, orHeader }: Columns<string>,
): Header {
  let text = '';
  for (const piece of pieces) if ((text += piece).length >= 2 ** 17) break;
  const lines = [...linesOf([text.slice(0, 2 ** 17)])].slice(0, MAX_TITLE_LINES + 1);
  const declared = /^"?sep=(.)/i.exec(text)?.[1];
  let missing = required;
  let other: Header | undefined;
  for (const [at, line] of lines.entries()) {
    for (const separator of declared ? [declared, ...SEPARATORS] : SEPARATORS) {
      const header = { line: at + 1, separator, cells: splitLine(line, separator) };
      const keys = header.cells.map(keyOf);
      const absent = required.filter((name) => !keys.includes(keyOf(name)));
      if (absent.length === 0) return header;
      if (absent.length < missing.length) missing = absent;
      if (!other && orHeader?.(header.cells, separator)) other = header;
    }
  }
  if (other) return other;
  let problem = `has no column named ${missing.join(' or ')}`;
  if (!text.trim()) problem = 'is empty';
  else if (text.includes('\0')) problem = 'is not text (save a workbook as CSV first)';
  throw new SeekcacheError(
    'bad-input',
    `${source} ${problem}. It needs a header row with ${required.join(', ')}.`,
  );
}

function* rowsOf<Name extends string>(
  pieces: Iterable<string>,
  sheet: Sheet<Name>,
  headerLine: number,
): Generator<CsvRow<Name>> {
  const { source, separator, header } = sheet;
  // Files joined end to end repeat their header, byte-order mark and all.
  const named = sheet.places.size > 0 ? [...sheet.places.values()] : [...header.keys()];
  const keys = header.map(keyOf);
  const isHeader = (cells: string[]): boolean =>
    named.every((place) => keyOf(cells[place] ?? '') === keys[place]);
  const isComment = (cells: string[]): boolean =>
    cells[0]!.startsWith('#') && !cells.slice(1).some(Boolean);
  function* body(): Generator<string> {
    let line = 0;
    for (const text of linesOf(pieces)) {
      if (++line <= headerLine) continue;
      if (text.length >= MAX_LINE_CHARACTERS) throw errorAt(source, line, 'it is over 1 MB long');
      yield text;
    }
  }
  const splitter = new Splitter(separator);
  let nextLine = headerLine + 1;
  for (const { cells, lastLine } of splitter.split(body())) {
    const firstLine = nextLine;
    nextLine = headerLine + lastLine + 1;
    if (!cells.some(Boolean) || isHeader(cells) || isComment(cells)) continue;
    if (cells.length > header.length && cells.slice(header.length).some(Boolean)) {
      const counts = `it has ${cells.length} cells and the header has ${header.length}`;
      throw errorAt(source, firstLine, `${counts}. Quote a value that holds "${separator}"`);
    }
    yield new CsvRow(sheet, cells, firstLine);
  }
  if (splitter.isQuoteOpen) throw errorAt(source, nextLine, 'a quote is not closed');
}

/** The one mark that the numbers in these columns give away, unless they show both or neither. */
function findDecimalMark(
  rows: Iterable<{ cells: readonly string[] }>,
  places: readonly number[],
): DecimalMark | undefined {
  let found: DecimalMark | undefined;
  let count = 0;
  for (const { cells } of rows) {
    for (const place of places) {
      const mark = decimalMarkOf(cells[place] ?? '');
      if (!mark) continue;
      if (mark !== (found ??= mark)) return undefined;
      if (++count === ENOUGH_MARKS) return found;
    }
  }
  return found;
}

function tableOf<Name extends string>(
  pieces: () => Iterable<string>,
  source: string,
  columns: Columns<Name>,
): CsvTable<Name> {
  const { line, separator, cells: header } = findHeader(pieces(), source, columns);
  const keys = header.map(keyOf);
  const places = new Map<Name, number>();
  for (const name of [...columns.required, ...(columns.optional ?? [])]) {
    const place = keys.indexOf(keyOf(name));
    if (place !== keys.lastIndexOf(keyOf(name))) {
      throw new SeekcacheError('bad-input', `${source} has two columns named ${name}.`);
    }
    if (place >= 0) places.set(name, place);
  }
  const isAsNamed = columns.required.every((name) => places.has(name));
  const read = [...(isAsNamed ? places.values() : header.keys())];
  let settled: { mark: DecimalMark | undefined } | undefined;
  const decimalMark = (): DecimalMark | undefined =>
    (settled ??= { mark: findDecimalMark(rows(), read) }).mark;
  const sheet = { source, separator, header, places, decimalMark };
  const rows = (): Generator<CsvRow<Name>> => rowsOf(pieces(), sheet, line);
  return { header, places, [Symbol.iterator]: rows };
}

/** The rows below the header. `source` names the text in errors. */
export function parseCsv<const Name extends string>(
  text: string,
  source: string,
  columns: Columns<Name>,
): CsvRow<Name>[] {
  return [...tableOf(() => [text], source, columns)];
}

function isPipe(path: string): boolean {
  try {
    return !statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Opens a CSV file of up to 64 MB as people save it: any usual encoding, separator or title. */
export function openCsv<const Name extends string>(
  path: string,
  columns: Columns<Name>,
): CsvTable<Name> {
  const read = (): Iterable<string> => readPieces(path, { maxMegabytes: MAX_MEGABYTES });
  // A pipe can be read only once.
  const held = isPipe(path) ? [...read()] : undefined;
  return tableOf(() => held ?? read(), path, columns);
}
