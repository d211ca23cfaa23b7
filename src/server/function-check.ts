// The middleware's `authorize` option.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { LRUCache } from 'lru-cache';
import { partsOfQuery } from '../origin/names.js';
import type { Addresses } from './addresses.js';
import { failedCheck, verdictOf, type Authorize } from './authorizers.js';
import type { Check, Refusal, IsStaff } from './gate.js';
import { titleAmong } from './login-check.js';
import { clientOf } from './request.js';

export interface FunctionCheckParts {
  readonly authorize: Authorize;
  readonly ttlMs: number;
  readonly addresses: Pick<Addresses, 'queryOf'>;
  readonly isStaff: IsStaff;
}

/** They differ between one viewer's requests. Any other header may be what the function goes by. */
const PASSING_HEADERS =
  /^(range|if-.*|accept.*|cache-control|pragma|priority|connection|cmcd-.*|sec-.*|traceparent|x-request-id)$/;

/** An answer that had to be awaited is remembered, if it admits a viewer who showed a login. */
export function functionCheck({ authorize, ttlMs, addresses, isStaff }: FunctionCheckParts): Check {
  const answers = new LRUCache<string, Promise<Refusal>>({ max: 50_000, ttl: Math.ceil(ttlMs) });
  const keyOf = (request: IncomingMessage, title: string): string | undefined => {
    const query = partsOfQuery(addresses.queryOf(request));
    if (!request.headers.cookie && !request.headers.authorization && !query.length)
      return undefined;
    const headers = Object.entries(request.headers).filter(([name]) => !PASSING_HEADERS.test(name));
    const all = [title, query, clientOf(request).address, headers.sort()];
    return createHash('sha256').update(JSON.stringify(all)).digest('base64');
  };
  return {
    isPersonal: true,
    refusalOf({ request, titles, purpose }) {
      if (isStaff(request)) return undefined;
      const title = titleAmong(titles);
      const key = keyOf(request, title);
      const known = key && answers.get(key);
      if (known) return known;
      const failed = (error: unknown): Refusal =>
        purpose === 'resume' ? undefined : failedCheck(error);
      let answer;
      try {
        answer = authorize(request, title);
      } catch (error) {
        return failed(error);
      }
      if (typeof answer !== 'object') return verdictOf(answer, title).refusal;
      const refusal = Promise.resolve(answer).then((found) => verdictOf(found, title).refusal);
      if (key) {
        answers.set(key, refusal.catch(failedCheck));
        refusal.then((found) => found && answers.delete(key)).catch(() => answers.delete(key));
      }
      return refusal.catch(failed);
    },
  };
}
