import { setTimeout as sleep } from 'node:timers/promises';
import { HttpError } from '../common/errors.js';
import { headerOf, type HttpResponse } from './http-client.js';
import { httpDateMs } from './http-date.js';

const FIRST_PAUSE_MS = 500;
const LONGEST_OWN_PAUSE_MS = 30_000;
/** One mistaken header must not shut the origin out for a day. */
const LONGEST_PAUSE_MS = 600_000;

/** The one pause that all requests to an origin keep, once it has said that they are too many. */
export class Throttle {
  #untilMs = 0;
  #ownPauseMs = 0;

  constructor(
    private readonly host: string,
    private readonly isStore = false,
  ) {}

  /** Fails at once if the pause would outlast `deadlineMs`, a time of `performance.now()`. */
  async wait(deadlineMs: number, signal?: AbortSignal): Promise<void> {
    for (let leftMs; (leftMs = this.#untilMs - performance.now()) > 0;) {
      if (this.#untilMs > deadlineMs) {
        const seconds = String(Math.ceil(leftMs / 1000));
        const message = `The origin ${this.host} has asked for a pause, which ends in ${seconds} s.`;
        throw new HttpError('unavailable', message, 503, { 'Retry-After': seconds });
      }
      await sleep(Math.ceil(leftMs), undefined, { signal });
    }
  }

  /** Returns whether the answer asks for a pause. */
  note(response: HttpResponse): boolean {
    const { statusCode } = response;
    const nowMs = performance.now();
    const isPaused = nowMs < this.#untilMs;
    if (statusCode < 400 && !isPaused) this.#ownPauseMs = 0;
    if (statusCode !== 429 && statusCode !== 503) return false;
    const askedMs = retryAfterMs(response);
    // Any other 503 is an outage. An object store's is its SlowDown or ServerBusy.
    const isStore =
      this.isStore || Object.keys(response.headers).some((name) => /^x-(amz|ms|goog)-/.test(name));
    if (statusCode === 503 && Number.isNaN(askedMs) && !isStore) return false;
    // Requests that were already on their way do not lengthen it.
    if (!isPaused) {
      this.#ownPauseMs = Math.min(LONGEST_OWN_PAUSE_MS, 2 * this.#ownPauseMs || FIRST_PAUSE_MS);
    }
    const pauseMs = askedMs > 0 ? Math.min(askedMs, LONGEST_PAUSE_MS) : this.#ownPauseMs;
    this.#untilMs = Math.max(this.#untilMs, nowMs + pauseMs);
    return true;
  }
}

/** Seconds, or a date by the origin's own clock. NaN if it is neither. */
function retryAfterMs(response: HttpResponse): number {
  const text = headerOf(response, 'retry-after') ?? '';
  if (/^\d+(\.\d+)?$/.test(text)) return 1000 * Number(text);
  return httpDateMs(text) - (httpDateMs(headerOf(response, 'date')) || Date.now());
}
