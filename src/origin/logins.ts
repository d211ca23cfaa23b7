// An origin behind a login gives the cache nothing. So a fetch borrows the login of a viewer whom
// the origin has admitted to the same title. Logins are only ever in memory.
import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import { hasCode, HttpError, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { DIGEST_KEY, digestIn } from './names.js';
import type { Login, Origin, OriginAnswer, ReadOptions } from './origin.js';

export interface Loan {
  readonly login: Login;
  /** The origin has turned it down, and it is lent no more. */
  onRefused(): void;
}

/** It says nothing of the title, only that none of the logins at hand opens it. */
export class LoginRefused extends SeekcacheError {
  constructor(name: string) {
    super('unauthorized', `The origin wants a login for ${name}, and no viewer's is at hand.`);
  }
}

const MAX_TRIED = 3;
const PRIVATE_MS = 10 * 60_000;
const SIDECAR = /\.(srt|vtt|moments\.json)$/i;
const WITH_SIDECARS = ['mp4', 'm4v', 'mov', 'mkv', 'webm', 'MP4', 'MOV'];

export class Logins extends EventEmitter<{ lend: [] }> {
  /** What a file's logins may have been lent for, the most fitting first. */
  scopesOf = (name: string): readonly string[] => [name];
  /** Those of its title, whose logins are worth a try. */
  widerScopesOf: (name: string) => readonly string[] = () => [];
  readonly #loans = new Map<string, Set<Loan>>();
  /** What a login has failed to open, beside what it was lent for. */
  readonly #refusals = new WeakMap<Loan, Set<string>>();
  readonly #hidden = new LRUCache<string, string>({
    maxSize: 8_000_000,
    sizeCalculation: (query) => 200 + query.length,
  });
  readonly #companions = new LRUCache<string, string>({ max: 10_000 });

  /** A file beside a video, such as its subtitles, is fetched with the video's logins. */
  accompany(name: string, video: string): void {
    this.#companions.set(name, video);
  }

  /** Scopes that the origin has lately refused without a login. */
  readonly #private = new LRUCache<string, true>({ max: 50_000, ttl: PRIVATE_MS });

  lend(scopes: readonly string[], loan: Loan): void {
    const isNews = scopes.some((scope) => !this.#loans.has(scope));
    for (const scope of scopes) {
      this.#loans.set(scope, (this.#loans.get(scope) ?? new Set<Loan>()).add(loan));
    }
    if (isNews) this.emit('lend');
  }

  withdraw(scopes: readonly string[], loan: Loan): void {
    for (const scope of scopes) {
      const loans = this.#loans.get(scope);
      if (loans?.delete(loan) && loans.size === 0) this.#loans.delete(scope);
    }
  }

  /** The latest first. */
  loansFor(name: string): Loan[] {
    const video = this.#companions.get(name);
    if (video === undefined) return this.#loansOf(name);
    // Its name may be a guess, so its refusal says nothing of the login.
    const borrowed = this.#loansOf(video).map(({ login }) => ({ login, onRefused() {} }));
    return [...this.#loansOf(name), ...borrowed].slice(0, MAX_TRIED);
  }

  #loansOf(name: string): Loan[] {
    const latest = (scope: string): Loan[] =>
      [...(this.#loans.get(scope) ?? [])].slice(-MAX_TRIED).reverse();
    const scopes = this.scopesOf(name);
    const own = new Set(scopes.flatMap(latest));
    const kind = scopes.at(-1)!;
    // It was admitted to something else, so a refusal here does not end it.
    const spare = [...this.widerScopesOf(name), ...videosBeside(name)]
      .flatMap(latest)
      .find((loan) => !own.has(loan) && !this.#refusals.get(loan)?.has(kind));
    if (spare) {
      const refusals = this.#refusals.get(spare) ?? new Set<string>();
      this.#refusals.set(spare, refusals);
      own.add({ login: spare.login, onRefused: () => void refusals.add(kind) });
    }
    return [...own].slice(0, MAX_TRIED);
  }

  /** A part for a file's name, which stands for a query that may hold a token. */
  hide(query: string): string {
    const digest = createHash('sha256').update(query).digest('hex').slice(0, 32);
    this.#hidden.set(digest, query);
    return `${DIGEST_KEY}=${digest}`;
  }

  hiddenIn(name: string): string | undefined {
    return this.#hidden.get(digestIn(name) ?? '');
  }

  notePrivate(name: string): void {
    this.#private.set(this.scopesOf(name).at(-1)!, true);
  }

  /** Whether asking the origin for it is known to be in vain. */
  isClosed(name: string): boolean {
    if (this.#private.size === 0) return false;
    return this.#private.has(this.scopesOf(name).at(-1)!) && !this.canOpen(name);
  }

  canOpen(name: string): boolean {
    return this.loansFor(name).length > 0 || this.hiddenIn(name) !== undefined;
  }
}

/** The videos that a subtitle or moments file may belong to. */
function videosBeside(name: string): string[] {
  const parts = SIDECAR.test(name) ? name.split('.') : [];
  const stems = [1, 2, 3].flatMap((cut) => parts.slice(0, -cut).join('.') || []);
  return stems.flatMap((stem) => WITH_SIDECARS.map((extension) => `${stem}.${extension}`));
}

/** The same origin, read with borrowed logins. `wantsLogins` is whether it knows the viewers. */
export function withLogins(origin: Origin, logins: Logins, wantsLogins: boolean): Origin {
  async function read(
    name: string,
    range: ByteRange,
    options: ReadOptions = {},
  ): Promise<OriginAnswer> {
    const query = logins.hiddenIn(name);
    if (digestIn(name) && query === undefined) throw new LoginRefused(name);
    if (!wantsLogins && query === undefined) return origin.read(name, range, options);
    if (options.purpose && logins.isClosed(name)) throw new LoginRefused(name);
    // The file may be public, or the cache may have a key of its own.
    const none = { login: { headers: {}, query: query ?? '' }, onRefused() {} };
    for (const loan of [...logins.loansFor(name), none]) {
      try {
        const answer = await origin.read(name, range, { ...options, login: loan.login });
        return { ...answer, body: watched(name, answer.body, loan) };
      } catch (error) {
        if (!isAboutLogin(error)) throw error;
        loan.onRefused();
      }
    }
    logins.notePrivate(name);
    throw new LoginRefused(name);
  }
  return new Proxy(origin, {
    get(target, key) {
      const value: unknown = key === 'read' ? read : Reflect.get(target, key);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}

/** A body that is resumed asks again, with the same login. */
async function* watched(
  name: string,
  body: AsyncIterable<Buffer>,
  loan: Loan,
): AsyncGenerator<Buffer> {
  try {
    yield* body;
  } catch (error) {
    if (!isAboutLogin(error)) throw error;
    loan.onRefused();
    throw new LoginRefused(name);
  }
}

function isAboutLogin(error: unknown): boolean {
  return hasCode(error, 'forbidden') && !(error instanceof HttpError && error.status === 451);
}
