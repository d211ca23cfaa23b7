// Admits viewers as the site would, and remembers each decision so that a seek does not wait for one.
import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { LRUCache } from 'lru-cache';
import { SeekcacheError } from '../common/errors.js';
import type { Loan, Logins } from '../origin/logins.js';
import { hasMediaExtension, isPlaylist, partsOfQuery, splitName } from '../origin/names.js';
import type { Login } from '../origin/origin.js';
import { hasVideoExtension } from '../origin/video-names.js';
import { routeKindOf, type Addresses } from './addresses.js';
import { failedCheck, type Ask, type Question, type Verdict } from './authorizers.js';
import type { Check, Refusal, TitlesOf, Visit, IsStaff } from './gate.js';
import { clientOf } from './request.js';
import { setShare } from './share.js';

export interface LoginCheckParts {
  readonly ask: Ask;
  /** Given if it is the origin that is asked. It then speaks of single files, and wants the logins. */
  readonly origin: OriginSide | undefined;
  readonly ttlMs: number;
  readonly addresses: Pick<Addresses, 'queryOf'>;
  readonly isStaff: IsStaff;
  /** A viewer who was admitted is now refused. */
  onRevoked(): void;
}

export interface OriginSide {
  readonly logins: Logins;
  cachedSizeOf(name: string): number | undefined;
  /** Drops the cached file, unless the origin confirms it. */
  doubt(name: string): Promise<void>;
}

interface Decision extends Question, Loan {
  readonly verdict: Verdict;
  /** The file that was asked about, and the title that the answer stands for. */
  readonly scopes: readonly string[];
  untilMs: number;
  /** When a viewer last had use of it. A listing is no use. */
  usedMs: number;
}

/** A viewer who pauses or has buffered asks for nothing, and their next seek must not wait. */
const IDLE_MS = 5 * 60_000;
const RENEWED_AT = 2 / 3;
/** Spares the site a player's retries, and is over before anybody has logged in. */
const REFUSAL_MS = 1000;
const MAX_DECISIONS = 50_000;
const MAX_REMEMBERED_BYTES = 64 * 1024 * 1024;

/** A playlist speaks only for the files below its own folder, since anybody may have written it. */
export function titleAmong(titles: readonly string[]): string {
  const name = titles.at(-1)!;
  const folderOf = (title: string): string => splitName(title).path.replace(/[^/]*$/, '');
  return titles.find((title) => name.startsWith(folderOf(title)))!;
}

/** What an origin's answer about one segment stands for. A public playlist opens no segment. */
export function scopesOf(name: string, titlesOf: TitlesOf): string[] {
  const title = titleAmong([...titlesOf(name), name]);
  const isSegment = title !== name && isPlaylist(title) && !isPlaylist(name);
  return isSegment && hasMediaExtension(splitName(name).path) ? [name, segmentsOf(title)] : [name];
}

export function widerScopesOf(name: string, titlesOf: TitlesOf): string[] {
  const titles = titlesOf(name);
  return [segmentsOf(titleAmong([...titles, name])), ...titles];
}

const segmentsOf = (title: string): string => `${title}\nsegments`;

export class LoginCheck implements Check {
  readonly isPersonal = true;
  readonly #asking = new Map<string, Promise<Decision>>();
  readonly #decisions = new LRUCache<string, Decision>({
    max: MAX_DECISIONS,
    maxSize: MAX_REMEMBERED_BYTES,
    sizeCalculation: ({ login }) => 1000 + JSON.stringify(login).length,
    dispose: (decision) => this.parts.origin?.logins.withdraw(decision.scopes, decision),
  });

  constructor(private readonly parts: LoginCheckParts) {}

  refusalOf(visit: Visit): Refusal | Promise<Refusal> {
    const { request, name, titles } = visit;
    const { origin, isStaff } = this.parts;
    if (isStaff(request)) return undefined;
    const login = this.#loginOf(request);
    const viewer = fingerprintOf(login, name);
    const scopes = origin ? scopesOf(name, () => titles) : [titleAmong(titles)];
    const key = `${viewer} ${scopes.at(-1)}`;
    // Whoever may have a title's segments may seek in it.
    const mayBorrow = origin && routeKindOf(request) === 'api' && isPlaylist(name);
    const borrowed = mayBorrow ? this.#valid(`${viewer} ${segmentsOf(name)}`) : undefined;
    const known = borrowed && !borrowed.verdict.refusal ? borrowed : this.#valid(key);
    if (known && !this.#isOutdated(known, name)) return this.#apply(known, visit);
    // A sibling has no login to show, and asks only because it is quick.
    if (/\bonly-if-cached\b/i.test(request.headers['cache-control'] ?? ''))
      return new SeekcacheError('not-cached', 'This viewer has not been checked.');
    return this.#decide(key, { name: scopes[0]!, login }, scopes, visit).then(
      (decision) => this.#apply(decision, visit),
      (error: unknown) => (visit.purpose === 'resume' ? undefined : failedCheck(error)),
    );
  }

  /** Asks again about viewers who are still there, before their decisions run out. Call it often. */
  renew(): void {
    const { ttlMs, origin, onRevoked } = this.parts;
    const nowMs = performance.now();
    for (const [key, decision] of [...this.#decisions.entries()]) {
      const { name, scopes, verdict, untilMs, usedMs } = decision;
      if (nowMs < untilMs - (1 - RENEWED_AT) * ttlMs || this.#asking.has(key)) continue;
      const { path } = splitName(name);
      // Not a playlist, or a segment of no known title: a viewer asks for those once.
      const isLong = scopes.length > 1 || hasVideoExtension(path) || !hasMediaExtension(path);
      const isWatched = nowMs - usedMs < IDLE_MS && (isLong || (!origin && isPlaylist(name)));
      if (isWatched && !verdict.refusal && !verdict.isOwn) {
        this.#ask(key, decision, scopes).then(
          (next) => next.verdict.refusal && onRevoked(),
          () => {},
        );
      } else if (nowMs > untilMs + ttlMs) this.#decisions.delete(key);
    }
  }

  #loginOf(request: IncomingMessage): Login {
    const { cookie, authorization } = request.headers;
    const headers = {
      ...(cookie && { cookie }),
      ...(authorization && { authorization }),
      'x-forwarded-for': clientOf(request).address,
    };
    return { headers, query: this.parts.addresses.queryOf(request) };
  }

  #valid(key: string): Decision | undefined {
    const decision = this.#decisions.get(key);
    return decision && performance.now() < decision.untilMs ? decision : undefined;
  }

  /** Whether the origin showed this viewer another file than the one that is cached. */
  #differs({ sizeBytes }: Verdict, name: string): boolean {
    const cached = sizeBytes && this.parts.origin?.cachedSizeOf(name);
    return !!cached && cached !== sizeBytes;
  }

  #isOutdated(decision: Decision, name: string): boolean {
    const { verdict } = decision;
    return decision.name === name && !verdict.isOwn && this.#differs(verdict, name);
  }

  #apply(decision: Decision, { request, name, purpose }: Visit): Refusal {
    const { refusal, isOwn, sizeBytes } = decision.verdict;
    if (refusal || purpose === 'resume') {
      decision.usedMs = performance.now();
      return refusal;
    }
    if (isOwn && routeKindOf(request) !== 'media') {
      const message = `The origin makes ${name} for each viewer, or it is no media. See --query-key.`;
      return new SeekcacheError('unsupported', message);
    }
    if (purpose === 'list') return undefined;
    decision.usedMs = performance.now();
    if (isOwn || decision.name === name) setShare(request, { isOwn, sizeBytes });
    return undefined;
  }

  async #decide(
    key: string,
    question: Question,
    scopes: readonly string[],
    { response, purpose }: Visit,
  ): Promise<Decision> {
    const shared = await this.#asking.get(key);
    // Viewers without a login look alike, and each must get a session of their own.
    if (shared && !(shared.verdict.refusal && shared.verdict.cookies)) return shared;
    const decision = await this.#ask(key, question, scopes);
    const { cookies } = decision.verdict;
    if (cookies && purpose === 'open') response?.appendHeader('Set-Cookie', cookies);
    return decision;
  }

  #ask(key: string, { name, login }: Question, scopes: readonly string[]): Promise<Decision> {
    const { ask, origin, ttlMs } = this.parts;
    const askedMs = performance.now();
    const decide = async (): Promise<Decision> => {
      let verdict = await ask({ name, login });
      if (!verdict.isOwn && this.#differs(verdict, name)) {
        // Either the file was replaced, or the address means another to this viewer.
        await origin!.doubt(name);
        if (this.#differs(verdict, name)) verdict = { ...verdict, isOwn: true };
      }
      const refusalMs = verdict.cookies ? 0 : Math.min(REFUSAL_MS, ttlMs);
      const decision: Decision = {
        ...{ name, login, verdict, scopes },
        untilMs: askedMs + (verdict.refusal ? refusalMs : ttlMs),
        usedMs: this.#decisions.peek(key)?.usedMs ?? -Infinity,
        onRefused: () => this.#decisions.peek(key) === decision && this.#decisions.delete(key),
      };
      this.#decisions.set(key, decision);
      if (!verdict.refusal && !verdict.isOwn) origin?.logins.lend(scopes, decision);
      return decision;
    };
    const asking = decide().finally(() => this.#asking.delete(key));
    this.#asking.set(key, asking);
    return asking;
  }
}

/** The same for one viewer on every route, however the query is spelt, and for every file. */
function fingerprintOf({ headers, query }: Login, name: string): string {
  const choosing = splitName(name).query.split('&');
  const rest = partsOfQuery(query).filter((part) => !choosing.includes(part));
  return createHash('sha256')
    .update(JSON.stringify([headers, rest]))
    .digest('base64');
}
