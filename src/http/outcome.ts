import type { ServerResponse } from 'node:http';
import type { CacheOutcome, Metrics, Usage } from '../proxy/metrics.js';

const OUTCOME = Symbol('outcome');

const NOTES = Symbol('notes');

type Notes = { readonly usage: Usage } & Record<string, unknown>;
type Marked = ServerResponse & { [OUTCOME]?: CacheOutcome; [NOTES]?: Notes };

/** Only a request that is logged has notes. */
export function startNotes(response: Marked): Notes {
  return (response[NOTES] = { usage: { cacheBytes: 0, originBytes: 0, originMs: 0 } });
}

/** Adds fields to a request's line in the access log. */
export function note(response: Marked, fields: object): void {
  if (response[NOTES]) Object.assign(response[NOTES], fields);
}

/** Pass it to whatever opens or reads a file for this request. */
export function usageOf(response: Marked): Usage | undefined {
  return response[NOTES]?.usage;
}

/** Says what happened to a request, for the log and the metrics. A second try replaces the first's. */
export function setOutcome(
  response: Marked,
  outcome: CacheOutcome,
  { outcomes }: Pick<Metrics, 'outcomes'>,
): void {
  if (response[OUTCOME]) outcomes[response[OUTCOME]]--;
  outcomes[(response[OUTCOME] = outcome)]++;
}

export function outcomeOf(response: Marked): CacheOutcome | undefined {
  return response[OUTCOME];
}

/** Bytes that must be fetched make a miss of any request for a file that is kept. */
export function outcomeFor(opened: CacheOutcome, isAllCached: boolean): CacheOutcome {
  return isAllCached || opened === 'bypass' ? opened : 'miss';
}

/** The outcome in the words of RFC 9211, as things stand when the answer starts. */
export function cacheStatus(opened: CacheOutcome, cachedBytes: number, totalBytes: number): string {
  if (opened === 'miss' || opened === 'bypass') return 'seekcache; fwd=uri-miss';
  if (cachedBytes === totalBytes)
    return opened === 'revalidated' ? 'seekcache; fwd=stale' : 'seekcache; hit';
  if (cachedBytes === 0) return 'seekcache; fwd=miss';
  return `seekcache; fwd=partial; detail="${cachedBytes} of ${totalBytes} bytes cached"`;
}
