// Settings as people type them, in YAML or JSON: config, study and model files.
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import type { Document, ErrorCode } from 'yaml';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { readText } from './read-text.js';

const MAX_MEGABYTES = 1;
const ADVICE: Partial<Record<ErrorCode, string>> = {
  BAD_ALIAS: 'put quotes around a *',
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation, and put quotes around text that holds ": "',
  MULTILINE_IMPLICIT_KEY: 'write "name: value" with a space, and begin a comment with #',
  MISSING_CHAR: 'a closing quote, a bracket, a comma or a space is missing',
  BAD_INDENT: 'check the indentation and the closing brackets',
  BAD_DQ_ESCAPE: 'write a backslash twice between double quotes',
  BAD_SCALAR_START: 'put quotes around text that begins with a sign',
  MULTIPLE_DOCS: 'remove the "---" that begins a second document',
  TAB_AS_INDENT: 'indent with spaces, not tabs',
};
/** Text copied from a web page has no-break spaces. Those within a sentence are meant. */
const STRAY_NO_BREAK_SPACES = /(?<=^|[\s:,{["-])\u00a0|\u00a0(?=$|[\s}\]#])/gm;

/** Keys match whatever their letter case, spaces, hyphens and underscores. */
export const keyOf = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

export interface YamlFile {
  /** Every scalar stays text, as in a flag, so that a token of digits keeps its leading zeros. */
  readonly value: unknown;
  /** The line of the value at this path, or of the nearest one around it. */
  lineOf(path: readonly PropertyKey[]): number | undefined;
}

/** Between braces, `a: 0,5` parses as `a: 0` and a key `5`. This joins the two again. */
function joinDecimalCommas(document: Document, source: string): void {
  visit(document, {
    Map(_, map) {
      map.items = map.items.filter(({ key, value }, at) => {
        const whole = map.items[at - 1]?.value;
        if (value !== null || !isScalar(key) || !isScalar(whole)) return true;
        const text = source.slice(whole.range![0], key.range![1]);
        if (!/^-?\d+,\d+$/.test(text)) return true;
        whole.value = text;
        return false;
      });
    },
  });
}

function repeatedKey(document: Document): { name: string; offset: number } | undefined {
  let found;
  visit(document, {
    Map(_, { items }) {
      const seen = new Set<unknown>();
      for (const key of items.map((pair) => pair.key).filter(isScalar)) {
        if (seen.has(key.value)) found ??= { name: String(key.value), offset: key.range![0] };
        seen.add(key.value);
      }
    },
  });
  return found;
}

function offsetOf(node: unknown, [step, ...rest]: readonly PropertyKey[]): number | undefined {
  if (step === undefined) return undefined;
  const pair = isMap(node)
    ? node.items.find(({ key }) => isScalar(key) && keyOf(`${key.value}`) === keyOf(String(step)))
    : undefined;
  const item = isSeq(node) ? node.items[Number(step)] : undefined;
  const start = pair?.key ?? item;
  return offsetOf(pair?.value ?? item, rest) ?? (isNode(start) ? start.range?.[0] : undefined);
}

/** Messages never quote a value, since the file may hold secrets. */
export function readYaml(path: string): YamlFile {
  const lineCounter = new LineCounter();
  const refuse = (offset: number, cause: string): never => {
    const { line } = lineCounter.linePos(offset);
    const message = `${path}: line ${line} is not valid YAML or JSON (${cause}).`;
    throw new SeekcacheError('bad-input', message);
  };
  const source = readText(path, MAX_MEGABYTES)
    .replace(/\r+\n?/g, '\n')
    .replace(STRAY_NO_BREAK_SPACES, ' ');
  const options = { schema: 'failsafe', prettyErrors: false, uniqueKeys: false, lineCounter };
  const document = parseDocument(source, { ...options, logLevel: 'error' });
  const [error] = document.errors;
  if (error) {
    refuse(error.pos[0], ADVICE[error.code] ?? 'check its quotes, brackets and commas');
  }
  joinDecimalCommas(document, source);
  const repeated = repeatedKey(document);
  if (repeated) refuse(repeated.offset, `duplicate key "${repeated.name.slice(0, 40)}"`);
  try {
    return {
      value: document.toJS(),
      lineOf(steps) {
        const offset = offsetOf(document.contents, steps);
        return offset === undefined ? undefined : lineCounter.linePos(offset).line;
      },
    };
  } catch (failure) {
    throw new SeekcacheError('bad-input', `${path}: ${messageOf(failure).replace(/:.*/s, '')}.`);
  }
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
