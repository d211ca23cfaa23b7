// Schemas for what `readYaml` gives, in which every scalar is text.
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { parseNumber } from './numbers.js';
import { isMapping, keyOf, type YamlFile } from './read-yaml.js';

const MAX_PROBLEMS = 10;

/** A mapping of these keys, however they are spelled. An empty value counts as left out. */
export function mapping<Shape extends z.ZodRawShape>(
  shape: Shape,
  isIgnored: (key: string) => boolean = () => false,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const names = new Map(Object.keys(shape).map((name) => [keyOf(name), name]));
  const object = z.object(
    shape,
    `write it as "name: value", with ${Object.keys(shape).slice(0, 3).join(', ')}`,
  );
  return z.preprocess((given, context) => {
    if (!isMapping(given)) return given;
    const known: Record<string, unknown> = {};
    for (const [key, value] of Object.entries(given)) {
      const name = names.get(keyOf(key));
      const refuse = (message: string): void =>
        context.addIssue({ code: 'custom', path: [key.slice(0, 40)], message });
      if (name === undefined) {
        if (value === null)
          refuse(
            'it has no value. Write "name: value", and put quotes around text that holds a comma',
          );
        else if (!isIgnored(keyOf(key))) refuse('there is no such key');
      } else if (name in known) refuse('it is given twice');
      else if (![null, '', '~', 'null'].includes(value as string)) known[name] = value;
    }
    return known;
  }, object);
}

/** A number in this range, with a decimal point or comma. */
export function decimal(least: number, most = Infinity, unit = ''): z.ZodType<number> {
  const range = `from ${least} ${most < Infinity ? `to ${most}` : 'up'}`;
  const message = `give a number ${unit && `of ${unit} `}${range}`;
  return z.preprocess(
    (given, context) => {
      if (typeof given !== 'string') return given;
      return parseNumber(given.trim(), () => {
        const advice = `"${given}" could be a fraction or thousands. Write it with a decimal point or without the comma`;
        if (given.includes(',')) context.addIssue(advice);
        return '.';
      });
    },
    z.number(message).min(least, message).max(most, message),
  );
}

export function whole(least: number, most: number): z.ZodType<number> {
  return decimal(least, most).refine(Number.isInteger, 'give a whole number');
}

/** One of these words, in any letter case. */
export function oneOf<const Word extends string>(...words: Word[]): z.ZodType<Word> {
  const lowered = (given: unknown): unknown => (typeof given === 'string' ? keyOf(given) : given);
  return z.preprocess(lowered, z.enum(words, `give ${words.join(' or ')}`));
}

export const flag = z.stringbool('give true or false');

const KINDS: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a group of "name: value"',
  record: 'a group of "name: value"',
};
const UNITS: Record<string, string> = { string: ' characters', array: ' entries' };

/** For `safeParse`: what is wrong, where a schema has no message of its own. */
export const plainWords: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case 'invalid_type':
      return issue.input === undefined
        ? 'it is missing'
        : `give ${KINDS[issue.expected] ?? 'another kind of value'}`;
    case 'too_big':
      return `give ${issue.inclusive ? 'at most' : 'less than'} ${issue.maximum}${UNITS[issue.origin] ?? ''}`;
    case 'too_small':
      if (issue.minimum === 1 && UNITS[issue.origin]) return 'it is empty';
      return `give ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}${UNITS[issue.origin] ?? ''}`;
    case 'invalid_value':
      return `give ${issue.values.map(String).join(' or ')}`;
    case 'unrecognized_keys':
      return `there is no key named ${issue.keys[0]!.slice(0, 40)}`;
    default:
      return 'it is not in a form that is allowed here';
  }
};

/** Checks a value, and names each mistake by its place, such as `conditions[2].delaySeconds`. */
export function checked<Value>(
  schema: z.ZodType<Value>,
  value: unknown,
  source: string,
  lineOf?: YamlFile['lineOf'],
): Value {
  const result = schema.safeParse(value, { error: plainWords });
  if (result.success) return result.data;
  const problems = result.error.issues.slice(0, MAX_PROBLEMS).map(({ path, message }) => {
    const line = lineOf?.(path);
    const place = [line && `Line ${line}`, z.core.toDotPath(path)].filter(Boolean).join(', ');
    return place ? `${place}: ${message}` : message;
  });
  throw new SeekcacheError('bad-input', `${source} is not valid. ${problems.join('. ')}.`);
}
