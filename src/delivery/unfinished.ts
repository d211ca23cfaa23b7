// A file that is asked for during its upload looks like a whole one, only shorter.
import type { FileFacts } from './cached-file.js';

const YOUNG_MS = 60_000;
const SOON_MS = 2000;
/** One that stays cut short is checked after this share of the time for which it has been so. */
const AGE_SHARE = 0.1;

export interface Doubt {
  /** How long after a check the next is due. */
  readonly freshMs: number;
  /** It is cut short and new, so a request waits for that check. */
  readonly isUrgent: boolean;
}

/** Undefined for a file that shows no sign of still being written. */
export function doubtAbout({ info, checkedMs, cutShortMs }: FileFacts): Doubt | undefined {
  // Either clock may be a little ahead.
  const isYoung = Math.abs(checkedMs - Date.parse(info.lastModified ?? '')) < YOUNG_MS;
  if (cutShortMs === undefined) return isYoung ? { freshMs: SOON_MS, isUrgent: false } : undefined;
  const ageMs = checkedMs - cutShortMs;
  return { freshMs: Math.max(SOON_MS, AGE_SHARE * ageMs), isUrgent: ageMs < YOUNG_MS };
}
