// Remembers who was admitted to what, so that a seek does not wait for anybody to be asked.
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { HttpError, SeekcacheError } from '../common/errors.js';

/** Why not, or undefined to admit. */
export type Refusal = Error | undefined;

export interface Question {
  /** Rejects if there is no answer. */
  ask(): Promise<Refusal>;
  readonly ttlMs: number;
  /** It is asked again in the background, for as long as its viewer is there. */
  readonly isRenewed: boolean;
  /** A yes stands for as long as nobody can be asked. */
  readonly outlastsOutage?: boolean;
  /** Asking costs the site nothing, so a no is not remembered. */
  readonly forgetsRefusal?: boolean;
}

interface Decision {
  readonly question: Question;
  readonly refusal: Refusal;
  untilMs: number;
  usedMs: number;
}

/** A viewer who pauses or has buffered asks for nothing, and their next seek must not wait. */
export const IDLE_MS = 5 * 60_000;
export const RENEWED_AT = 2 / 3;
/** Spares the site a player's retries, and is over before anybody has logged in. */
export const REFUSAL_MS = 1000;

/** Viewers without a login look alike, and each must get a session of their own. */
export function startsSession(refusal: unknown): boolean {
  return refusal instanceof HttpError && 'Set-Cookie' in refusal.headers;
}

/** The error may quote a credential, so only our own are repeated. */
export function failedCheck(error: unknown): SeekcacheError {
  const cause = error instanceof SeekcacheError ? error.message : 'The check failed.';
  const message = `Access cannot be checked just now. ${cause}`;
  return new HttpError('unavailable', message, 503, { 'Retry-After': '1' });
}

export class Decisions {
  readonly #asking = new Map<string, Promise<Refusal>>();
  readonly #made = new LRUCache<string, Decision>(atMost(50_000));
  readonly #renewed = new Set<string>();

  /** `onRevoked` is told that a viewer who was admitted is now refused. */
  constructor(private readonly onRevoked: () => void) {}

  isAdmitted(key: string): boolean {
    const decision = this.#use(key);
    return decision !== undefined && !decision.refusal;
  }

  decide(key: string, question: Question): Refusal | Promise<Refusal> {
    const known = this.#use(key);
    if (known) return known.refusal;
    const shared = this.#asking.get(key);
    if (!shared) return this.#ask(key, question, performance.now());
    return shared.then((refusal) => (startsSession(refusal) ? question.ask() : refusal));
  }

  /** Asks again before the decisions of viewers who are still there run out. Call it often. */
  renew(): void {
    const nowMs = performance.now();
    for (const key of this.#renewed) {
      const decision = this.#made.peek(key);
      if (!decision || decision.refusal || nowMs - decision.usedMs > IDLE_MS) {
        this.#renewed.delete(key);
        continue;
      }
      const { question, untilMs, usedMs } = decision;
      if (nowMs < untilMs - (1 - RENEWED_AT) * question.ttlMs || this.#asking.has(key)) continue;
      this.#ask(key, question, usedMs).then(
        (refusal) => refusal && this.onRevoked(),
        () => question.outlastsOutage && (decision.untilMs = performance.now() + question.ttlMs),
      );
    }
  }

  #use(key: string): Decision | undefined {
    const decision = this.#made.get(key);
    const nowMs = performance.now();
    if (!decision || nowMs >= decision.untilMs) return undefined;
    decision.usedMs = nowMs;
    return decision;
  }

  #ask(key: string, question: Question, usedMs: number): Promise<Refusal> {
    const askedMs = performance.now();
    const remember = (refusal: Refusal): Refusal => {
      const refusalMs =
        startsSession(refusal) || question.forgetsRefusal
          ? 0
          : Math.min(REFUSAL_MS, question.ttlMs);
      const untilMs = askedMs + (refusal ? refusalMs : question.ttlMs);
      usedMs = Math.max(usedMs, this.#made.peek(key)?.usedMs ?? 0);
      this.#made.set(key, { question, refusal, untilMs, usedMs });
      if (question.isRenewed) this.#renewed.add(key);
      return refusal;
    };
    const asking = question
      .ask()
      .then(remember)
      .finally(() => this.#asking.delete(key));
    this.#asking.set(key, asking);
    return asking;
  }
}
