import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { SeekcacheError } from '../common/errors.js';
import { isMapping, keyOf, readYaml } from '../tables/read-yaml.js';

type Values = Record<string, unknown>;

const PATH_SETTINGS = ['origin', 'data', 'model', 'record', 'accessLog'];

/**
 * Reads a YAML or JSON file of the settings with these names. Keys match whatever their letter
 * case, hyphens and underscores. Messages never quote the file, which may hold secrets.
 */
export function readConfig(path: string, names: readonly string[]): Values {
  const refuse = (problem: string): never => {
    throw new SeekcacheError('bad-input', `${path}: ${problem}.`);
  };
  const nameOf = new Map(names.map((name) => [keyOf(name), name]));

  const expand = (value: unknown, depth = 0): unknown => {
    if (depth > 8) refuse('it is nested too deeply');
    if (Array.isArray(value)) return value.map((item) => expand(item, depth + 1));
    if (isMapping(value)) return mapValues(value, (item) => expand(item, depth + 1));
    const text = String(value ?? '')
      .replaceAll('\u00a0', ' ')
      .trim();
    // Taken as it stands, it would be a token that anyone could guess.
    if (/(^|\s)\$[A-Z][A-Z_]+$/.test(text)) refuse('write a variable with braces, like ${NAME}');
    return text.replace(
      /\$\{(\w+)\}/g,
      (_, name: string) => process.env[name] || refuse(`the variable ${name} is not set`),
    );
  };
  const located = (place: unknown): unknown =>
    typeof place === 'string' && !place.includes('://') && place !== '-'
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

  const document = expand(readYaml(path).value ?? {});
  return isMapping(document) ? settingsOf(document) : refuse('write lines like "cache-size: 2GB"');
}

function mapValues(mapping: Values, change: (value: unknown) => unknown): Values {
  return Object.fromEntries(Object.entries(mapping).map(([key, value]) => [key, change(value)]));
}
