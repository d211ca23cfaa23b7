// The three who can be asked whether a viewer may have a title: the origin, a URL, and a function.
import type { IncomingMessage } from 'node:http';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { failedCheck, type Decisions, type Question, type Refusal } from '../proxy/decisions.js';
import type { Lookup } from '../proxy/lookup.js';
import type { Resolver } from '../proxy/resolver.js';
import { isRefusal } from '../proxy/validation.js';
import { discard, refusalIn, type HttpClient, type HttpResponse } from '../upstream/http-client.js';
import {
  encodeName,
  hasMediaExtension,
  isPlaylist,
  partsOfQuery,
  splitName,
} from '../upstream/names.js';
import { isOnlyIfCached } from '../http/request.js';
import type { Requester } from '../upstream/requester.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import { basicLoginOf, withQuery } from '../upstream/web-server.js';
import type { Check, IsStaff, Visit } from './gate.js';
import type { Requesters } from './requesters.js';

/** Only `true` admits. It is a method's type, so that a function may take express's own request. */
export type Authorize = {
  authorize(request: IncomingMessage, title: string): boolean | Promise<boolean>;
}['authorize'];

export interface AuthorizerParts {
  readonly decisions: Decisions;
  readonly requesters: Requesters;
  readonly isStaff: IsStaff;
  readonly ttlMs: number;
}

export interface CheckUrl {
  readonly url: string;
  readonly client: HttpClient;
  /** Where viewers find the origin's paths. */
  readonly prefix: string;
  /** Where a redirect sends a viewer. */
  relocate(response: HttpResponse): string | undefined;
}

/** Finding a file is this check already, so it adds only the routes that find none. */
export function originCheck(lookup: Lookup, resolver: Resolver): Check {
  return {
    isPersonal: true,
    refusalOf({ wanted, purpose }) {
      const { address, kind } = wanted;
      if (!address.requester || (purpose === 'open' && kind !== 'api')) return undefined;
      if (purpose === 'resume') return lookup.refusalOf(address);
      const options = { mayBeStale: true, isBackground: purpose === 'list', isPart: true };
      return (
        purpose === 'list' ? lookup.at(address, options) : resolver.open(wanted, options)
      ).then(
        () => undefined,
        (error: Error) => error,
      );
    },
  };
}

/** As nginx's `auth_request` does. */
export function urlCheck(
  parts: AuthorizerParts,
  { url, client, prefix, relocate }: CheckUrl,
): Check {
  const given = new URL(url);
  const ask = async (title: string, query: string, viewer: Requester): Promise<Refusal> => {
    const { pathname, search } = withQuery(
      new URL(`http://viewer${prefix}${encodeName(title)}`),
      query,
    );
    const { 'x-forwarded-proto': scheme, 'x-forwarded-host': host } = viewer.headers;
    const headers = {
      ...viewer.headers,
      ...basicLoginOf(given),
      'x-original-uri': pathname + search,
      'x-original-url': `${scheme}://${host}${pathname}${search}`,
      'x-original-method': 'GET',
      'x-forwarded-uri': pathname + search,
      'x-forwarded-method': 'GET',
      'seekcache-title': encodeName(title),
    };
    const target = withQuery(new URL(given.origin + given.pathname + given.search), query);
    const response = await client.request(target, { method: 'GET', headers });
    discard(response);
    if (response.statusCode < 300) return void viewer.noteCookies(response.headers['set-cookie']);
    const refusal = refusalIn(response, title, relocate(response));
    if (isRefusal(refusal) && !hasCode(refusal, 'loop-detected')) return refusal;
    throw new SeekcacheError(
      'origin-failed',
      `The check was answered with ${response.statusCode}.`,
    );
  };
  return {
    isPersonal: true,
    refusalOf(visit) {
      if (parts.isStaff(visit.request)) return undefined;
      const title = titleAmong(visit.titles);
      const viewer = parts.requesters.loginOf(visit.request, visit.response);
      const { path } = splitName(title);
      // A viewer asks only once for a segment of no known title.
      const isLong = hasVideoExtension(path) || isPlaylist(path) || !hasMediaExtension(path);
      const isRenewed = isLong && visit.purpose !== 'list';
      return decide(parts, visit, { ask: () => ask(title, visit.wanted.query, viewer), isRenewed });
    },
  };
}

/** An answer that has to be awaited is remembered, if its viewer showed a login. */
export function functionCheck(parts: AuthorizerParts, authorize: Authorize): Check {
  let isAsync = false;
  return {
    isPersonal: true,
    refusalOf(visit) {
      const { request, titles, wanted } = visit;
      if (parts.isStaff(request)) return undefined;
      const title = titleAmong(titles);
      const verdictOf = (isAdmitted: unknown): Refusal =>
        isAdmitted === true
          ? undefined
          : new SeekcacheError('forbidden', `This viewer may not have ${title}.`);
      let answer: ReturnType<Authorize> | undefined;
      try {
        answer = isAsync ? undefined : authorize(request, title);
      } catch (error) {
        return unanswered(visit, error);
      }
      if (!(isAsync ||= typeof answer === 'object')) return verdictOf(answer);
      const ask = async (): Promise<Refusal> =>
        verdictOf(await (answer ?? authorize(request, title)));
      const hasLogin = request.headers.cookie ?? request.headers.authorization ?? wanted.query;
      if (hasLogin) return decide(parts, visit, { ask, isRenewed: false, forgetsRefusal: true });
      return ask().catch((error: unknown) => unanswered(visit, error));
    },
  };
}

/** A playlist speaks only for the files below its own folder, since anybody may have written it. */
function titleAmong(titles: readonly string[]): string {
  const name = titles.at(-1)!;
  const folderOf = (title: string): string => splitName(title).path.replace(/[^/]*$/, '');
  return titles.find((title) => name.startsWith(folderOf(title)))!;
}

function decide(
  { decisions, requesters, ttlMs }: AuthorizerParts,
  visit: Visit,
  question: Omit<Question, 'ttlMs'>,
): Refusal | Promise<Refusal> {
  const { request, response, titles, wanted, purpose } = visit;
  // The same on every route and for every file of the title, however the query is spelt.
  const choosing = splitName(titles.at(-1)!).query.split('&');
  const rest = partsOfQuery(wanted.query).filter((part) => !choosing.includes(part));
  const asker = [question.isRenewed, question.forgetsRefusal];
  const key = JSON.stringify([
    asker,
    requesters.loginOf(request, response).id,
    titleAmong(titles),
    rest,
  ]);
  // A sibling has no login to show, and asks only because it is quick.
  if (isOnlyIfCached(request) && !decisions.isAdmitted(key) && purpose === 'open')
    return new SeekcacheError('not-cached', 'This viewer has not been checked.');
  const refusal = decisions.decide(key, { ...question, ttlMs });
  return refusal instanceof Promise
    ? refusal.catch((error: unknown) => unanswered(visit, error))
    : refusal;
}

/** Nobody is admitted unchecked, and nobody is cut off for it. */
function unanswered({ purpose }: Visit, error: unknown): Refusal {
  return purpose === 'resume' ? undefined : failedCheck(error);
}
