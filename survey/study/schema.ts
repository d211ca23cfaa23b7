// What a study file may say. Every default together is the test in the PAPA paper.
import { z } from 'zod';
import { decimal, flag, mapping, oneOf, whole } from '../../src/tables/schema.js';
import { conditionName, factorsIn, REFERENCE, type Condition } from '../condition.js';
import { DEFAULT_WORDING, LONG_WORDS, type Word } from './wording.js';

const STUDY_VERSION = 1;
const MAX_SCALE_POINTS = 11;

const words = (most: number): z.ZodString =>
  z
    .string('give text, in quotes if it begins with { or [')
    .trim()
    .normalize()
    .min(1, 'it is empty')
    .max(most, `it can have at most ${most} characters`);
const list = <Item extends z.ZodType>(item: Item, most: number): z.ZodArray<Item> =>
  z
    .array(item, 'give a list, with "- " before each item')
    .min(1, 'it is empty')
    .max(most, `it can have at most ${most} items`);
const seconds = (most: number): z.ZodType<number> =>
  decimal(0, most, 'seconds').transform((value) => Math.round(value * 1000) / 1000);
const identifier = words(60).regex(/^[\w.-]+$/, 'use only letters, digits, ".", "_" and "-"');

const clipSchema = mapping({
  file: z.string('give the path of an MP4 file'),
  lowFile: z.string().optional(),
  name: words(60).optional(),
  moments: list(
    mapping({ seconds: decimal(0, 86_400, 'seconds'), label: words(100) }),
    200,
  ).optional(),
});

const conditionSchema = mapping({
  delaySeconds: seconds(60).default(0),
  earlySeconds: seconds(120).default(0),
  lowSeconds: seconds(60).default(0),
});

const each = (factor: keyof Condition, ...levels: number[]): Condition[] =>
  levels.map((level) => ({ ...REFERENCE, [factor]: level }));

const DEFAULT_CONDITIONS = {
  ratings: [...each('delaySeconds', 1, 3, 5), ...each('earlySeconds', 5, 10, 15)],
  pairs: [...each('earlySeconds', 3, 5, 8), ...each('lowSeconds', 4, 6, 10)],
};

/** The study without a file: the paper's test, and the low starts that the cache makes. */
export const DEFAULT_STUDY = {
  conditions: [...DEFAULT_CONDITIONS.ratings, ...each('lowSeconds', 3, 6)],
  lowHeight: 'cache',
  practiceTrials: 3,
};

/** A first label that leaves no doubt that the scale starts at its best. */
const PRAISE = /^(very )?(comfortable|good|excellent|fine|perfect|imperceptible|not annoying)$/i;

const scaleSchema = mapping({
  min: whole(-1e6, 1e6).default(0),
  max: whole(-1e6, 1e6).default(9),
  minLabel: words(60).optional(),
  maxLabel: words(60).optional(),
  best: oneOf('min', 'max').optional(),
})
  .refine(
    ({ min, max }) => max > min && max - min < MAX_SCALE_POINTS,
    `max must be above min, with at most ${MAX_SCALE_POINTS} points`,
  )
  .refine(
    ({ best, minLabel, maxLabel }) => best ?? (minLabel ? PRAISE.test(minLabel) : !maxLabel),
    'say which end is the good one, with "best: min" or "best: max"',
  )
  .transform(({ min, max, best = 'min', minLabel, maxLabel }) => ({
    min,
    max,
    best,
    minLabel: minLabel ?? (best === 'min' ? 'Very comfortable' : 'Intolerable'),
    maxLabel: maxLabel ?? (best === 'min' ? 'Intolerable' : 'Very comfortable'),
  }));

function wordSchema([word, english]: [string, string]): [string, z.ZodOptional<z.ZodString>] {
  const text = words(LONG_WORDS.some((long) => long === word) ? 10_000 : 300);
  const blanks: string[] = english.match(/\{\w+\}/g) ?? [];
  const hasBlanks = (given: string): boolean => blanks.every((blank) => given.includes(blank));
  return [word, text.refine(hasBlanks, `it must contain ${blanks.join(' and ')}`).optional()];
}

const wordingSchema = mapping(
  Object.fromEntries(Object.entries(DEFAULT_WORDING.ratings).map(wordSchema)),
) as z.ZodType<Partial<Record<Word, string>>>;

const questionSchema = mapping({
  id: identifier,
  question: words(500),
  options: list(words(200), 50).optional(),
  screenOut: list(words(200), 50).optional(),
  range: mapping({ min: decimal(-1e9, 1e9), max: decimal(-1e9, 1e9) })
    .refine(({ min, max }) => min < max, 'max must be above min')
    .optional(),
  optional: flag.default(false),
  when: oneOf('before', 'after').default('before'),
})
  .refine(({ options, range }) => !(options && range), 'give options or a range, not both')
  .refine(
    ({ options = [], screenOut = [] }) => screenOut.every((option) => options.includes(option)),
    'each answer under screenOut must be one of the options',
  )
  // By place, so that rewording an option changes nothing else.
  .transform(({ screenOut = [], ...question }) => ({
    ...question,
    screenOut: screenOut.map((option) => question.options!.indexOf(option)).sort(),
  }));

const endingSchema = mapping({
  code: words(100).optional(),
  url: z
    .url({ protocol: /^https?$/, error: 'give an address that begins with https://' })
    .optional(),
}).refine(({ code, url }) => code ?? url, 'give a code, a url or both');

const platformSchema = mapping({
  idParameter: identifier.default('PROLIFIC_PID'),
  keepParameters: z.array(identifier).max(10).default(['STUDY_ID', 'SESSION_ID']),
  requireId: flag.default(false),
  completed: endingSchema.optional(),
  screenedOut: endingSchema.optional(),
});

function directionOf(language: string): 'ltr' | 'rtl' {
  type TextInfo = { direction: 'ltr' | 'rtl' };
  // It is a property up to Node 22, and a method after.
  const locale: Intl.Locale & { textInfo?: TextInfo; getTextInfo?(): TextInfo } = new Intl.Locale(
    language,
  );
  return (locale.getTextInfo?.() ?? locale.textInfo)?.direction ?? 'ltr';
}

function isLanguageTag(tag: string): boolean {
  try {
    return new Intl.Locale(tag).language.length <= 3;
  } catch {
    return false;
  }
}

export const firstRepeat = (names: readonly string[]): string | undefined =>
  names.find((name, at) => names.indexOf(name) < at);

function problemWith(conditions: readonly Condition[], isPairs: boolean): string | undefined {
  const twice = firstRepeat(conditions.map(conditionName));
  if (twice) return `${twice} is listed twice`;
  if (conditions.flatMap(factorsIn).length === 0) {
    return 'give at least one delay, early start or low start';
  }
  const unfit = conditions.find((c) => c.delaySeconds > 0 || factorsIn(c).length > 1);
  return isPairs && unfit
    ? `${conditionName(unfit)} cannot be paired. Give earlySeconds or lowSeconds alone: the delay beside it is chosen for each participant`
    : undefined;
}

export const studySchema = mapping({
  version: z.coerce
    .number()
    .pipe(z.literal(STUDY_VERSION, `this seekcache reads version ${STUDY_VERSION} only`))
    .default(STUDY_VERSION),
  title: words(120).default('How does seeking feel?'),
  language: words(35).refine(isLanguageTag, 'give a tag such as en, de or ar-EG').default('en'),
  direction: oneOf('ltr', 'rtl').optional(),
  method: oneOf('ratings', 'pairs').default('ratings'),
  clips: list(clipSchema, 20).optional(),
  conditions: list(conditionSchema, 50).optional(),
  lowHeight: z
    .union([oneOf('cache'), whole(16, 2160)], 'give cache, or a height from 16 to 2160')
    .optional(),
  pairs: whole(2, 200).default(12),
  scale: scaleSchema.prefault({}),
  wording: wordingSchema.prefault({}),
  questionnaire: z.array(questionSchema).max(50).default([]),
  platform: platformSchema.prefault({}),
  practiceTrials: whole(0, 10).default(2),
  attentionChecks: whole(0, 10).default(2),
  watchSeconds: decimal(0.1, 60, 'seconds').default(3),
  tolerance: mapping({
    delayMs: decimal(0).default(250),
    earlySeconds: decimal(0).default(0.25),
    stallMs: decimal(0).default(500),
  }).prefault({}),
}).transform(({ conditions: given, direction, wording, ...file }, context) => {
  const refuse = (key: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  const conditions = given ?? DEFAULT_CONDITIONS[file.method];
  const problem = problemWith(conditions, file.method === 'pairs');
  if (problem) refuse('conditions', problem);
  const twice = firstRepeat(file.questionnaire.map(({ id }) => id.toLowerCase()));
  if (twice) refuse('questionnaire', `two questions have the id "${twice}"`);
  return {
    ...file,
    direction: direction ?? directionOf(file.language),
    wording: { ...DEFAULT_WORDING[file.method], ...wording },
    conditions: [REFERENCE, ...conditions.filter((condition) => factorsIn(condition).length > 0)],
  };
});

export type StudyFile = z.output<typeof studySchema>;
export type ClipEntry = z.output<typeof clipSchema>;
export type Question = z.output<typeof questionSchema>;
