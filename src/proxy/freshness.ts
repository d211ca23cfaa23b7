import type { FileInfo } from '../upstream/origin.js';
import type { Metadata } from './cached-file.js';

/** Those of an origin's `Cache-Control` directives that have an effect here. */
export const DIRECTIVES = [
  'max-age',
  's-maxage',
  'no-cache',
  'no-store',
  'private',
  'must-revalidate',
  'proxy-revalidate',
  'stale-while-revalidate',
  'stale-if-error',
] as const;

export interface FreshnessSettings {
  /** The longest a file goes unchecked, whatever its origin allows. */
  readonly revalidateSeconds: number;
  /** How long after that a viewing that is under way is still served at once, while the check runs behind. */
  readonly staleSeconds: number;
  /** How long a file that the origin no longer has keeps its bytes and its pin. */
  readonly graceSeconds: number;
  /** Read as if the origin had not sent them. */
  readonly ignoredDirectives?: readonly string[] | undefined;
}

export interface Freshness {
  readonly isStorable: boolean;
  /** These count from the origin's last answer. */
  readonly freshMs: number;
  /** How long a viewing may begin on it without waiting for a check, and how long one may go on. */
  readonly openableMs: number;
  readonly servableMs: number;
  /** How long it may be served during an outage, if the origin sets a limit. */
  readonly outageMs: number | undefined;
}

/** Reads an origin's `Cache-Control` as a shared cache must (RFC 9111, and RFC 5861). */
export function freshnessOf(info: FileInfo, settings: FreshnessSettings): Freshness {
  const directives = new Map<string, string | undefined>();
  const pattern = /([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^\s,]*)))?/g;
  for (const [, name, quoted, bare] of (info.cacheControl ?? '').toLowerCase().matchAll(pattern)) {
    if (!directives.has(name!)) directives.set(name!, quoted ?? bare);
  }
  for (const name of settings.ignoredDirectives ?? []) directives.delete(name);
  const seconds = (name: string): number | undefined =>
    directives.has(name)
      ? Math.max(0, Number.parseInt(directives.get(name) ?? '') || 0)
      : undefined;
  // With a list of fields, these two restrict only those fields, and we pass none of them on.
  const isBare = (name: string): boolean => directives.has(name) && !directives.get(name);

  const allowed = isBare('no-cache') ? 0 : (seconds('s-maxage') ?? seconds('max-age') ?? Infinity);
  const leftMs = (extraSeconds: number): number =>
    1000 * Math.max(0, allowed + extraSeconds - (info.ageSeconds ?? 0));
  const freshMs = Math.min(leftMs(0), 1000 * settings.revalidateSeconds);
  const isStrict =
    isBare('no-cache') ||
    ['must-revalidate', 'proxy-revalidate', 's-maxage'].some((name) => directives.has(name));
  const outageSeconds = isStrict ? 0 : seconds('stale-if-error');
  // Past a lifetime that the origin has stated, only the origin can allow a stale answer.
  const servableMs = Math.min(
    leftMs(isStrict ? 0 : (seconds('stale-while-revalidate') ?? 0)),
    freshMs + 1000 * settings.staleSeconds,
  );
  return {
    isStorable: !directives.has('no-store') && !isBare('private'),
    freshMs,
    openableMs: allowed === Infinity ? freshMs : servableMs,
    servableMs,
    outageMs: outageSeconds === undefined ? undefined : leftMs(outageSeconds),
  };
}

const YOUNG_MS = 60_000;
const SOON_MS = 2000;
/** One that stays cut short is checked after this share of the time for which it has been so. */
const AGE_SHARE = 0.1;

/** A file that is asked for during its upload looks like a whole one, only shorter, so it is checked soon. */
export function lifetimeOf(metadata: Metadata, settings: FreshnessSettings): Freshness {
  const { info, checkedMs, cutShortMs } = metadata;
  const allowed = freshnessOf(info, settings);
  const ageMs = checkedMs - (cutShortMs ?? checkedMs);
  // Either clock may be a little ahead.
  const isYoung = Math.abs(checkedMs - Date.parse(info.lastModified ?? '')) < YOUNG_MS;
  if (cutShortMs === undefined && !isYoung) return allowed;
  const freshMs = Math.min(allowed.freshMs, Math.max(SOON_MS, AGE_SHARE * ageMs));
  const isUrgent = cutShortMs !== undefined && ageMs < YOUNG_MS;
  return { ...allowed, freshMs, ...(isUrgent && { openableMs: freshMs, servableMs: freshMs }) };
}
