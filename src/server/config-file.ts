import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { LineCounter, parseDocument, type ErrorCode } from 'yaml';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { readText } from '../tables/read-text.js';

type Values = Record<string, unknown>;

const MAX_MEGABYTES = 1;
const PATH_SETTINGS = ['origin', 'data', 'model', 'record'];
const ADVICE: Partial<Record<ErrorCode, string>> = {
  BAD_ALIAS: 'put quotes around a *',
  MULTILINE_IMPLICIT_KEY: 'write "name: value" with a space, and begin a comment with #',
  TAB_AS_INDENT: 'indent with spaces, not tabs',
};

/**
 * Reads a YAML or JSON file of the settings with these names. Keys match whatever their letter
 * case, hyphens and underscores. Messages never quote the file, which may hold secrets.
 */
export function readConfig(path: string, names: readonly string[]): Values {
  const refuse = (problem: string): never => {
    throw new SeekcacheError('bad-input', `${path}: ${problem}.`);
  };
  const keyOf = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');
  const nameOf = new Map(names.map((name) => [keyOf(name), name]));

  const expand = (value: unknown, depth = 0): unknown => {
    if (depth > 8) refuse('it is nested too deeply');
    if (Array.isArray(value)) return value.map((item) => expand(item, depth + 1));
    if (isMapping(value)) return mapValues(value, (item) => expand(item, depth + 1));
    const text = String(value ?? '').trim();
    // Taken as it stands, it would be a token that anyone could guess.
    if (/(^|\s)\$[A-Z][A-Z_]+$/.test(text)) refuse('write a variable with braces, like ${NAME}');
    return text.replace(
      /\$\{(\w+)\}/g,
      (_, name: string) => process.env[name] || refuse(`the variable ${name} is not set`),
    );
  };
  const located = (place: unknown): unknown =>
    typeof place === 'string' && !place.includes('://')
      ? resolve(dirname(path), place.replace(/^~(?=\/)/, homedir))
      : place;
  const settingsOf = (mapping: Values): Values => {
    const settings: Values = {};
    for (const [key, value] of Object.entries(mapping)) {
      const name = nameOf.get(keyOf(key)) ?? refuse(`there is no setting "${key.slice(0, 40)}"`);
      if (name in settings) refuse(`"${key}" is given twice`);
      if (value === '' || value === '~' || value === 'null') continue;
      settings[name] = PATH_SETTINGS.includes(name) ? located(value) : value;
    }
    if (isMapping(settings.origins)) {
      settings.origins = mapValues(settings.origins, (own) =>
        isMapping(own) ? settingsOf(own) : own && located(own),
      );
    }
    return settings;
  };

  const document = expand(parseYaml(readText(path, MAX_MEGABYTES), refuse) ?? {});
  return isMapping(document) ? settingsOf(document) : refuse('write lines like "cache-size: 2GB"');
}

function parseYaml(source: string, refuse: (problem: string) => never): unknown {
  const lineCounter = new LineCounter();
  // Every value stays text, as in a flag, so that a token of digits keeps its leading zeros.
  const options = { schema: 'failsafe', prettyErrors: false, lineCounter } as const;
  // Text copied from a web page may have no-break spaces.
  const plain = source.replace(/\r+\n?/g, '\n').replaceAll('\u00a0', ' ');
  const document = parseDocument(plain, options);
  const [error] = document.errors;
  if (error) {
    const cause = ADVICE[error.code] ?? error.code.toLowerCase().replaceAll('_', ' ');
    refuse(`line ${lineCounter.linePos(error.pos[0]).line} is not valid YAML or JSON (${cause})`);
  }
  try {
    return document.toJS();
  } catch (failure) {
    return refuse(messageOf(failure).replace(/:.*/s, ''));
  }
}

function isMapping(value: unknown): value is Values {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function mapValues(mapping: Values, change: (value: unknown) => unknown): Values {
  return Object.fromEntries(Object.entries(mapping).map(([key, value]) => [key, change(value)]));
}
