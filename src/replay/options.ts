// All that a simulation can be told. The command's flags and the library's options are this table.
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { bitRate, byteSize } from '../common/units.js';
import type { PolicySource } from '../policies/load.js';
import { decimal, whole } from '../tables/schema.js';
import type { CacheSize } from './experiment.js';
import { findPreset } from './presets/registry.js';
import { SERVER_MODEL } from './sim/model.js';
import { MAX_DURATION_SECONDS, TYPICAL_ENCODING } from './workload/synthetic-library.js';
import { flagOf } from '../common/flag.js';

export interface OptionSpec<Value = unknown> {
  /** What follows the flag in --help. Empty if it takes no value. */
  readonly placeholder: string;
  readonly help: string;
  readonly schema: z.ZodType<Value>;
  /** It is only shown in the help, because a preset may have its own. */
  readonly fallback?: string | number | undefined;
  /** Its items are given with commas, or by repeating its flag. */
  readonly isList?: boolean;
}

/** Enough to size a cache by, and few enough for a sweep of sizes to be quick. */
export const LOG_VIEWINGS = 5000;
export const LADDER_SEGMENT_SECONDS = 4;
const MAX_REQUESTS = 5_000_000;
const MAX_VIDEOS = 100_000;

const option = <Value>(
  placeholder: string,
  help: string,
  schema: z.ZodType<Value>,
  fallback?: string | number,
): OptionSpec<Value> => ({ placeholder, help, schema, fallback });

function list<Item>(
  placeholder: string,
  help: string,
  item: z.ZodType<Item>,
  fallback: string,
): OptionSpec<Item[]> {
  const split = (one: unknown): unknown[] =>
    typeof one === 'string' ? one.split(',').map((part) => part.trim()) : [one];
  const items = (given: unknown): unknown[] => [...new Set([given].flat().flatMap(split))];
  const schema = z.preprocess(items, z.array(item).min(1, 'it is empty'));
  return { placeholder, help, schema, fallback, isList: true };
}

const text = z.string('give one piece of text').min(1, 'it is empty');
const paths = z.preprocess((given) => [given].flat(), z.array(text).min(1, 'it is empty'));
const seconds = decimal(0, 1e7);
const duration = decimal(1, MAX_DURATION_SECONDS);
const rate = bitRate.refine((bytes) => bytes >= 125 && bytes <= 125e9, 'give 1kbit to 1Tbit');
const policy = z.custom<PolicySource>(
  (given) => typeof given === 'string' || typeof given === 'function',
  'give a name, a file or a function',
);

const share = z
  .unknown()
  .transform(String)
  .transform((value) => (/\d *%$/.test(value) ? Number(value.slice(0, -1)) / 100 : +(value || NaN)))
  .refine((value) => value >= 0 && value <= 1, 'give a share like 20% or 0.2');

const cacheSize = z.coerce.string().transform((value, context): CacheSize => {
  const isShare = value.endsWith('%');
  // A bare 0.1 or 10 is surely meant as a share, and not as bytes.
  const amount =
    Number(value) > 0 && Number(value) <= 100
      ? undefined
      : (isShare ? share : byteSize).safeParse(value);
  if (amount?.success) return isShare ? { share: amount.data } : { bytes: amount.data };
  context.addIssue({ code: 'custom', message: 'give sizes like 10% or 2GB, and at most 100%' });
  return z.NEVER;
});

const EXPERIMENT = {
  preset: option('name', "A paper's experiment, from the list below", text),
  sweep: option('name', "One of the preset's further experiments", text),
  policy: list('a,b', 'Policies, as name:option=value or a module', policy, 'seek-cost,lru'),
  cache: list('sizes', 'Shares of the library, or sizes', cacheSize, '5%,10%,20%'),
  seeds: option('n', 'Run this many seeds, for 95% intervals', whole(1, 1000), 1),
  instant: option('share', 'Find the smallest cache that starts this many seeks at once', share),
  threads: option('n', 'Runs at a time', whole(1, 256), 'one for each core, up to 8'),
  foresight: option('', 'Add rows in which a policy knows every seek beforehand', z.boolean()),
};

export const WORKLOAD = {
  trace: option('csv', 'Seeks as time,session,video,position,watch. Without it, Zipf', text),
  requests: option('n', 'Seeks in all, or the first of a trace', whole(1, MAX_REQUESTS)),
  seed: option('n', 'The same seed gives the same workload', whole(0, 2 ** 32), 1),
  maxWatch: option('seconds', 'Cut longer viewings short', seconds),
  maxIdle: option('seconds', 'Cut short the times when nobody watches', seconds),
  saveTrace: option('csv', 'Write the workload here, and NAME.videos.csv beside it', text),
};

/** For a library that is made up. */
const LIBRARY = {
  videoCount: option('n', 'Videos in the library', whole(1, MAX_VIDEOS)),
  duration: option(
    'min-max',
    'Their lengths in seconds',
    z
      .unknown()
      .transform((range) =>
        String(range)
          .split(/(?<=\d)[-,]/)
          .map(Number),
      )
      .refine(
        (ends) => ends.length <= 2 && ends.every((end) => duration.safeParse(end).success),
        `give seconds like 600 or 300-900, up to ${MAX_DURATION_SECONDS}`,
      ),
  ),
};

export const ZIPF = {
  zipf: option('exponent', 'Skew of popularity over videos', decimal(0, 10)),
  segmentZipf: option('exponent', "Skew over a video's segments", decimal(0, 10)),
  segmentSeconds: option('seconds', 'Length of those segments', decimal(0.1, 1e7)),
  gap: option('seconds', 'Mean time between new viewers in a community', seconds),
  fromStart: option('share', 'Viewers who open a video at its start', share),
  jumps: option('n', 'Mean number of seeks after the opening', decimal(0, 1000)),
  watch: option(
    'seconds|all',
    'Mean time watched after each seek',
    z.union([z.literal('all').transform(() => Infinity), seconds], 'give seconds, or "all"'),
  ),
  partial: option('share', 'Viewings that stop early', share),
  partialLength: option('share', 'How much of the rest of the video those see', share),
  drift: option('k', 'Ranks that a video may fall at a time', whole(0, MAX_VIDEOS)),
  driftEvery: option('R', 'Viewers between two drifts', whole(1, 1e9)),
  communities: option('n', 'Groups of viewers, each with its ranking', whole(1, 1000)),
  communityShift: option('H', 'As --drift, between communities', whole(0, MAX_VIDEOS)),
};

const LOGS = {
  accessLog: option(
    'file...',
    `Logs of nginx, Apache, CloudFront, S3 or seekcache, gzipped or not, or folders of them. The first ${LOG_VIEWINGS} viewings are run, or --requests`,
    paths,
  ),
  origin: option('url|dir', "Where the log's videos are", text),
};

export const SITE = {
  roundTrip: option('ms', "The origin's round trip", decimal(0, 60_000), 300),
  originRate: option('rate', "The link's rate, which all transfers share", rate, '8Mbit'),
  warmRate: option('rate', 'Budget for prefetching. 0 is off', bitRate, 'as in serve'),
  maxEarly: option(
    'seconds',
    'How early a seek may start',
    decimal(0, 600),
    SERVER_MODEL.maxEarlySeconds,
  ),
  model: option('file', 'A model from the survey, with the prices of early and low starts', text),
  renditions: list(
    'rates',
    'Make each video a ladder of these, like 300kbit,2Mbit',
    rate,
    'one file',
  ),
  ladderSegment: option(
    'seconds',
    'The length of their segments',
    decimal(0.5, 60),
    LADDER_SEGMENT_SECONDS,
  ),
  stream: option(
    '',
    'Viewers have the stream player, and warm has made the low renditions',
    z.boolean(),
  ),
  lowPrice: option('ms', 'The waiting that is as bad as a second on a lower one', decimal(0, 1e6)),
  segmentGops: option('M', 'GOPs in a segment, for papa', whole(1, 100_000)),
  prefixGops: option('N', 'GOPs in a prefix, for papa', whole(1, 100_000)),
  readAhead: option(
    'seconds',
    'How far players read ahead',
    decimal(0, 3600),
    SERVER_MODEL.readAheadSeconds,
  ),
  socketBuffer: option('size', 'What is sent beyond that, and waits in buffers', byteSize, '4MiB'),
  warmUp: option(
    'share',
    'A first part of the seeks that is not measured',
    share.refine((part) => part < 1, 'it must leave something to measure'),
  ),
  bitRate: option(
    'rate',
    'Of videos that are not at hand',
    rate.refine((bytes) => bytes <= 125e6, 'give at most 1Gbit'),
    '2Mbit',
  ),
  gop: option('seconds', 'Their GOP length', decimal(0.04, 30), TYPICAL_ENCODING.gopSeconds),
};

export const OUTPUT = {
  csv: option('file', 'Write the runs as CSV. Without a file, print them', text),
  html: option('file', 'Write a report with charts, as one file', text),
};

const videos = option('file|dir|url...', 'Use the frame sizes of real files', paths);
const figures = option('dir', "Draw a preset's figures as SVG files in this folder", text);

/** By their headings in --help. */
export const OPTION_GROUPS = {
  Experiment: EXPERIMENT,
  Workload: { videos, ...WORKLOAD },
  'Zipf workload': { ...LIBRARY, ...ZIPF },
  'Access log': LOGS,
  'Link, player and cache': SITE,
  Output: { ...OUTPUT, figures },
};

const OPTIONS = {
  ...{ ...EXPERIMENT, ...WORKLOAD, ...LIBRARY, ...ZIPF, ...LOGS, ...SITE, ...OUTPUT },
  ...{ videos, figures },
};

type Name = keyof typeof OPTIONS;
export type Options = { readonly [Key in Name]?: z.output<(typeof OPTIONS)[Key]['schema']> };

type Written<Value> = Value extends readonly unknown[]
  ? string | number | readonly (string | number)[]
  : Value extends number
    ? number | string
    : Value;

/** The flags of `seekcache simulate` in camel case. */
export type SimulateOptions = {
  readonly [Key in Exclude<Name, 'policy'>]?: Written<Options[Key]>;
} & { readonly policy?: PolicySource | readonly PolicySource[] | undefined };

const ZIPF_NAMES = Object.keys({ ...LIBRARY, ...ZIPF });
/** What each option would leave without effect. */
const EXCLUDES: Partial<Record<Name, readonly string[]>> = {
  trace: ZIPF_NAMES,
  videos: Object.keys(LIBRARY),
  accessLog: ['trace', 'videos', 'preset', ...ZIPF_NAMES],
  renditions: ['videos', 'accessLog', 'bitRate', 'foresight', 'stream'],
  // The papers deliver bytes at once, and fetch nothing ahead.
  preset: [
    'stream',
    'renditions',
    'ladderSegment',
    'lowPrice',
    'warmRate',
    'readAhead',
    'socketBuffer',
  ],
};
const NEEDS: Partial<Record<Name, Name>> = {
  accessLog: 'origin',
  origin: 'accessLog',
  figures: 'preset',
  sweep: 'preset',
};

/** Leaves out what was not given, so that it does not hide a default. */
export function defined<Values extends object>(values: Values): Partial<Values> {
  const entries = Object.entries(values).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as Partial<Values>;
}

const mistake = (message: string): SeekcacheError => new SeekcacheError('bad-input', `${message}.`);

/** Throws if any of these options is given. */
export function refuse(given: Options, names: readonly string[], other: string): void {
  const name = names.find(
    (one) => given[one as Name] !== undefined && given[one as Name] !== false,
  );
  if (name) throw mistake(`${flagOf(name)} cannot be used with ${other}`);
}

/** Checks options as a user wrote them: each by itself, and then together. */
export function readOptions(written: object): Options {
  const entries = Object.entries(defined(written)).map(([name, value]) => {
    if (!Object.hasOwn(OPTIONS, name)) throw mistake(`A simulation has no option "${name}"`);
    const parsed = OPTIONS[name as Name].schema.safeParse(value);
    if (parsed.success) return [name, parsed.data];
    throw mistake(`${flagOf(name)}: ${parsed.error.issues[0]!.message}`);
  });
  const given: Options = Object.fromEntries(entries);
  for (const name of Object.keys(given) as Name[]) {
    refuse(given, EXCLUDES[name] ?? [], flagOf(name));
    const needed = NEEDS[name];
    if (needed && !given[needed]) throw mistake(`${flagOf(name)} needs ${flagOf(needed)}`);
  }
  if (given.preset) {
    const { name, refuses = [] } = findPreset(given.preset, given.sweep);
    const sweep = given.sweep ? ` --sweep ${given.sweep}` : '';
    refuse(given, refuses, `--preset ${name}${sweep}, whose experiment has no such setting`);
    if (given.videos && !given.trace) refuse(given, ['bitRate', 'gop'], '--videos');
  }
  return given;
}
