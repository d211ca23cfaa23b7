/** What happens after a seek. With all at 0 it is the hidden reference. */
export interface Condition {
  readonly delaySeconds: number;
  readonly earlySeconds: number;
  /** How long the lower rendition plays before the usual one takes over. */
  readonly lowSeconds: number;
}

export const REFERENCE: Condition = { delaySeconds: 0, earlySeconds: 0, lowSeconds: 0 };

export const FACTORS = ['delaySeconds', 'earlySeconds', 'lowSeconds'] as const;
export type Factor = (typeof FACTORS)[number];

/** What a cache can give in place of a delay. Each has an exchange rate. */
export const TRADES = ['earlySeconds', 'lowSeconds'] as const;
export type Trade = (typeof TRADES)[number];

export function conditionOf(secondsOf: (factor: Factor) => number): Condition {
  return {
    delaySeconds: secondsOf('delaySeconds'),
    earlySeconds: secondsOf('earlySeconds'),
    lowSeconds: secondsOf('lowSeconds'),
  };
}

export const factorsIn = (condition: Condition): Factor[] =>
  FACTORS.filter((factor) => condition[factor] > 0);

/** `reference`, `delay-3s`, `low-5s` or `delay-0.5s+early-2s`. */
export function conditionName(condition: Condition): string {
  const parts = factorsIn(condition).map((f) => `${f.replace('Seconds', '')}-${condition[f]}s`);
  return parts.join('+') || 'reference';
}

export function stimulusName(clip: string, condition: Condition): string {
  return `${clip}/${conditionName(condition)}`;
}

/** The clip of stimuli that name none. */
export const UNNAMED_CLIP = 'all clips';

const PART = String.raw`(delay|early|low)[\s_:=–-]*(\d*[.,]?\d+)[\s_]*(ms|s|secs?|seconds?)`;
const JOIN = String.raw`[\s+&,_]*`;
const STIMULUS = new RegExp(
  String.raw`^(?:(?<clip>.+?)\s*(?:[/\\]\s*|[\s_:-]+))??(?<parts>ref(?:erence)?|${PART}(?:${JOIN}${PART}){0,2})$`,
  'i',
);
const MAX_STIMULUS_LENGTH = 200;

/**
 * The reverse of `stimulusName`, which also takes the spellings that people type, such as
 * `sport delay 1,5 s`. Names of any other form give nothing.
 */
export function parseStimulus(name: string): { clip: string; condition: Condition } | undefined {
  const found = name.length > MAX_STIMULUS_LENGTH ? undefined : STIMULUS.exec(name)?.groups;
  if (!found) return undefined;
  const seconds = new Map<string, number>();
  for (const [, word, digits, unit] of found.parts!.toLowerCase().matchAll(new RegExp(PART, 'g'))) {
    // 1,500 is a fraction in one country and thousands in another.
    if (seconds.has(`${word}Seconds`) || /^[1-9]\d*,\d{3}$/.test(digits!)) return undefined;
    seconds.set(`${word}Seconds`, Number(digits!.replace(',', '.')) / (unit === 'ms' ? 1000 : 1));
  }
  return {
    clip: found.clip ?? UNNAMED_CLIP,
    condition: conditionOf((factor) => seconds.get(factor) ?? 0),
  };
}
