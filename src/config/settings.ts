// The one table of settings. Flags, variables, the config file, --help and docs/settings.md come from it.
import { z } from 'zod';
import { DEFAULT_SETTINGS } from '../cache/cache.js';
import { DEFAULT_PACE } from '../cache/pace.js';
import { DIRECTIVES } from '../proxy/freshness.js';
import { SeekcacheError } from '../common/errors.js';
import { DEFAULT_POLICY, POLICIES } from '../policies/registry.js';
import { bitRate, byteSize } from '../common/units.js';
import { ACCESS_SETTINGS } from './access-settings.js';
import { readConfig } from './config-file.js';
import { LADDER_SETTINGS } from './ladder-settings.js';
import { OPERATION_SETTINGS } from './operation-settings.js';
import { STORAGE_ACCESS, STORAGE_SETTINGS } from './storage-settings.js';
import {
  commaList,
  headerList,
  numberBetween,
  originTable,
  peerAddress,
  text,
} from './setting-values.js';
import { flagOf } from '../common/flag.js';

export interface Setting<Value = unknown> {
  /** What follows the flag in --help. Empty if it takes no value. */
  readonly placeholder: string;
  readonly help: string;
  readonly schema: z.ZodType<Value>;
  /** As a user would write it. */
  readonly fallback?: string;
  /** No message repeats its value. */
  readonly isSecret?: boolean;
  /** Its flag may be given more than once. */
  readonly isList?: boolean;
}

type Values = Record<string, unknown>;

const PARENT_POLICY = 's3-fifo';

export const SETTINGS = {
  origin: {
    placeholder: 'url|dir',
    help: 'Where the videos are: an http(s) URL, s3://bucket/prefix or a folder',
    schema: text.optional(),
  },
  config: {
    placeholder: 'file',
    help: 'A YAML or JSON file of these settings. Flags and variables win over it',
    schema: text.optional(),
  },
  origins: {
    placeholder: 'name=url',
    help: 'Named origins, with commas. The videos of each are below /media/NAME/',
    schema: originTable.optional(),
    isSecret: true,
    isList: true,
  },
  originHeader: {
    placeholder: 'header',
    help: 'Sent to --origin alone, like "Authorization: Bearer KEY". Repeat it for more',
    schema: headerList.optional(),
    isSecret: true,
    isList: true,
  },
  ...STORAGE_SETTINGS,
  cacheSize: {
    placeholder: 'size',
    help: 'Room for cached media. On disk it takes at most 110% of this',
    schema: byteSize.refine((bytes) => bytes > 0, 'it must be more than 0'),
    fallback: '2GB',
  },
  data: {
    placeholder: 'dir',
    help: 'Folder for the cache and for popularity',
    schema: text,
    fallback: '.seekcache',
  },
  port: {
    placeholder: 'number',
    help: 'Port to listen on. 0 takes any free one',
    schema: numberBetween(0, 65_535, true),
    fallback: '8080',
  },
  host: {
    placeholder: 'address',
    help: 'Address to listen on. 0.0.0.0 opens it to other machines',
    schema: text,
    fallback: '127.0.0.1',
  },
  policy: {
    placeholder: 'name',
    help: `What to keep: ${POLICIES.map(({ name }) => name).join(', ')}, or a file with your own`,
    schema: text,
    fallback: DEFAULT_POLICY,
  },
  maxEarly: {
    placeholder: 'seconds',
    help: 'How far before the requested position a seek may start',
    schema: numberBetween(0, 600),
    fallback: String(DEFAULT_SETTINGS.maxEarlySeconds),
  },
  model: {
    placeholder: 'file',
    help: `A model from the survey, in place of ${DEFAULT_SETTINGS.msPerEarlySecond} ms per early second`,
    schema: text.optional(),
  },
  segmentGops: {
    placeholder: 'M',
    help: 'GOPs in a segment, for papa. By default as many as fit in --max-early',
    schema: numberBetween(1, 100_000, true).optional(),
  },
  prefixGops: {
    placeholder: 'N',
    help: "GOPs in a prefix, for papa. By default as many frames as hide the origin's delay",
    schema: numberBetween(1, 100_000, true).optional(),
  },
  warmRate: {
    placeholder: 'rate',
    help: "Budget for prefetching, like 20Mbit. 0 is off. By default a quarter of the origin's rate, up to 8Mbit",
    schema: bitRate.optional(),
  },
  warmDaily: {
    placeholder: 'size',
    help: 'The most that prefetch takes from all origins in 24 hours, like 20GB. By default there is no limit',
    schema: byteSize.optional(),
  },
  pace: {
    placeholder: 'speed',
    help: 'For 30 s after a seek, a browser is fetched for only as fast as it could play at this speed. 0 is as fast as it reads',
    schema: numberBetween(0, 16).refine(
      (speed) => speed === 0 || speed >= 1,
      'give 0, or 1 or more',
    ),
    fallback: String(DEFAULT_PACE),
  },
  roundTrip: {
    placeholder: 'ms',
    help: "The origin's round trip, if it should not be measured",
    schema: numberBetween(0, 60_000).optional(),
  },
  originRate: {
    placeholder: 'rate',
    help: "The origin's rate, like 8Mbit, if it should not be measured",
    schema: bitRate.refine((rate) => rate > 0, 'it must be more than 0').optional(),
  },
  originTimeout: {
    placeholder: 'seconds',
    help: 'How long an origin may stay silent',
    schema: numberBetween(0.01, 3600),
    fallback: '15',
  },
  revalidate: {
    placeholder: 'seconds',
    help: "How long a check of a file holds. The origin's Cache-Control can shorten it",
    schema: numberBetween(0, 1e9),
    fallback: '60',
  },
  stale: {
    placeholder: 'seconds',
    help: 'How long after that a viewing under way is still served at once while it is checked. 0 always waits',
    schema: numberBetween(0, 1e9),
    fallback: '604800',
  },
  grace: {
    placeholder: 'seconds',
    help: 'How long a file that the origin answers 404 for keeps its cached bytes and its pin, in case it returns',
    schema: numberBetween(0, 1e9),
    fallback: '86400',
  },
  ignoreCacheControl: {
    placeholder: 'directives',
    help: "Directives in the origin's Cache-Control to ignore, with commas, or all. For an origin that sends max-age=0, give max-age",
    schema: commaList
      .transform((names) => names.map((name) => name.toLowerCase()))
      .transform((names) => names.flatMap((name) => (name === 'all' ? DIRECTIVES : name)))
      .pipe(z.array(z.enum(DIRECTIVES, `give all, or any of ${DIRECTIVES.join(', ')}`)))
      .optional(),
    isList: true,
  },
  outage: {
    placeholder: 'fail|hold',
    help: 'What a partly cached HLS or DASH segment does while the origin is down: fail, or hold its cached frames over the gaps',
    schema: z.enum(['fail', 'hold'], 'give fail or hold'),
    fallback: 'fail',
  },
  subtitleLanguages: {
    placeholder: 'tags',
    help: 'Languages to ask for as NAME.LANG.srt and .vtt at an origin that cannot list folders. none offers no subtitle files from any origin',
    schema: commaList.refine(
      (tags) => tags.every((tag) => /^(none|[a-z]{2,3}([-_]\w+)*)$/i.test(tag)),
      'give language tags, such as en,de,pt-BR, or none',
    ),
    fallback: 'en',
    isList: true,
  },
  memory: {
    placeholder: 'size',
    help: 'Memory for new bytes on their way to the disk',
    schema: byteSize,
    fallback: '64MiB',
  },
  indexMemory: {
    placeholder: 'size',
    help: 'Memory for indexes. By default 1/5000 of the cache, from 96MiB to 512MiB',
    schema: byteSize.optional(),
  },
  seekLimit: {
    placeholder: 'number',
    help: 'Seeks that one address may add to popularity in ten minutes without watching',
    schema: numberBetween(1, 1e9, true),
    fallback: '30',
  },
  maxConnections: {
    placeholder: 'number',
    help: 'Open connections. Further ones are closed at once',
    schema: numberBetween(1, 1e6, true),
    fallback: '10000',
  },
  sendTimeout: {
    placeholder: 'seconds',
    help: 'How long a client may read nothing before its response is cut. Players ask again',
    schema: numberBetween(0.01, 86_400),
    fallback: '120',
  },
  ...ACCESS_SETTINGS,
  tier: {
    placeholder: 'edge|parent',
    help: `In a tree, an edge keeps prefixes and a parent the rest, by default with ${PARENT_POLICY}`,
    schema: z.enum(['edge', 'parent'], 'give edge or parent').optional(),
  },
  parent: {
    placeholder: 'url',
    help: 'A seekcache to ask in place of the origin, for as long as it is up',
    schema: peerAddress.optional(),
    isSecret: true,
  },
  siblings: {
    placeholder: 'urls',
    help: 'Nearby seekcaches to ask first for what they have cached, with commas',
    schema: commaList.pipe(z.array(peerAddress)).optional(),
    isSecret: true,
    isList: true,
  },
  peerTimeout: {
    placeholder: 'seconds',
    help: 'How long a sibling or parent may take to show that it is up',
    schema: numberBetween(0.01, 3600),
    fallback: '1',
  },
  ...LADDER_SETTINGS,
  ...OPERATION_SETTINGS,
  record: {
    placeholder: 'file',
    help: 'Append each viewing to this trace CSV. It holds no addresses',
    schema: text.optional(),
  },
  logLevel: {
    placeholder: 'level',
    help: 'silent, error, warn, info, or debug for a line per request',
    schema: z.enum(['silent', 'error', 'warn', 'info', 'debug']),
    fallback: 'info',
  },
} as const satisfies Record<string, Setting>;

export type SettingName = keyof typeof SETTINGS;
type Parsed = { readonly [Name in SettingName]: z.output<(typeof SETTINGS)[Name]['schema']> };

/** What each named origin can set for itself. */
export const PER_ORIGIN = [
  'origin',
  'originHeader',
  ...STORAGE_ACCESS,
  'exclude',
  'originConnections',
  'roundTrip',
  'originRate',
  'originTimeout',
] as const;

export type OriginSettings = Pick<Parsed, (typeof PER_ORIGIN)[number]>;
export type Settings = Omit<Parsed, 'origins'> & {
  readonly origins: ReadonlyMap<string, OriginSettings>;
};
/** Settings as a user writes them. */
export type GivenSettings = {
  readonly [Name in SettingName]?:
    | string
    | number
    | boolean
    | undefined
    | (Name extends
        | 'origins'
        | 'originHeader'
        | 'siblings'
        | 'trustProxy'
        | 'cors'
        | 'ignoreCacheControl'
        | 'queryKey'
        | 'exclude'
        | 'peers'
        ? object
        : never);
};

/** A flag as --help shows it. */
export function usageOf(name: string, { placeholder }: Setting): string {
  return placeholder ? `${flagOf(name)} <${placeholder}>` : flagOf(name);
}

export function variableOf(name: string): string {
  return `SEEKCACHE_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** What is given wins over the config file that it names, and that over the defaults. */
export function parseSettings(given: GivenSettings): Settings {
  const names = Object.keys(SETTINGS) as SettingName[];
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(SETTINGS, name));
  if (unknown) throw new SeekcacheError('bad-input', `There is no setting "${unknown}".`);
  const path = parseValue('config', given.config, '') as string | undefined;
  const inFile = names.filter((name) => name !== 'config');
  const file = path ? readConfig(path, inFile) : {};
  const values = { ...file, ...withoutGaps(given) };
  // A parent is there to save origin traffic. Seeks are the edges' concern.
  if (values.tier === 'parent') values.policy ??= PARENT_POLICY;
  const parse = (name: SettingName): unknown =>
    parseValue(name, values[name], given[name] === undefined ? `${path}: ` : '');
  const parsed = Object.fromEntries(names.map((name) => [name, parse(name)])) as Parsed;
  const origins = [...(parsed.origins ?? [])].map(
    ([name, own]) => [name, parseOrigin(name, own, values)] as const,
  );
  checkPrefixFits(parsed);
  return { ...parsed, origins: new Map(origins) };
}

function checkPrefixFits(layout: Partial<Pick<Parsed, 'prefixGops' | 'segmentGops'>>): void {
  if ((layout.prefixGops ?? 0) > (layout.segmentGops ?? Infinity)) {
    throw new SeekcacheError('bad-input', '--prefix-gops cannot be more than --segment-gops.');
  }
}

function parseOrigin(name: string, own: Values, common: Values): OriginSettings {
  const place = `The origin "${name}": `;
  const stray = Object.keys(own).find((key) => !(PER_ORIGIN as readonly string[]).includes(key));
  if (stray || !own.origin) {
    const problem = stray ? `${flagOf(stray)} is for the whole cache` : 'add "origin: URL"';
    throw new SeekcacheError('bad-input', `${place}${problem}.`);
  }
  // One origin's headers must never reach another.
  const values: Values = { ...common, originHeader: undefined, ...own };
  const entries = PER_ORIGIN.map((key) => [key, parseValue(key, values[key], place)]);
  return Object.fromEntries(entries) as OriginSettings;
}

function parseValue(name: SettingName, given: unknown, place: string): unknown {
  const { schema, fallback, isSecret }: Setting = SETTINGS[name];
  const parsed = schema.safeParse(given ?? fallback);
  if (parsed.success) return parsed.data;
  const isShown = !isSecret && typeof given !== 'object';
  const problem = isShown ? `cannot be "${String(given)}"` : 'is not valid';
  const cause = parsed.error.issues[0]!.message;
  throw new SeekcacheError('bad-input', `${place}${flagOf(name)} ${problem}: ${cause}.`);
}

function withoutGaps(values: Values): Values {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));
}
