import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { steadyNowMs } from '../common/clock.js';

const MAX_CLIENTS = 50_000;

/**
 * Limits how many starts one client can add to popularity without watching. A start that leads to
 * real reading is given back, so viewers behind one address never run out.
 */
export class SeekAllowance {
  readonly #clients = new LRUCache<string, { left: number; atMs: number }>(atMost(MAX_CLIENTS));

  /** `limit` starts in `refillMs`. */
  constructor(
    public limit: number,
    private readonly refillMs = 10 * 60_000,
  ) {}

  take(address: string): boolean {
    const account = this.#account(address);
    if (account.left < 1) return false;
    account.left--;
    return true;
  }

  giveBack(address: string): void {
    this.#account(address).left++;
  }

  #account(address: string): { left: number } {
    const nowMs = steadyNowMs();
    const account = this.#clients.get(address) ?? { left: this.limit, atMs: nowMs };
    const earned = ((nowMs - account.atMs) / this.refillMs) * this.limit;
    account.left = Math.min(this.limit, account.left + Math.max(0, earned));
    account.atMs = nowMs;
    this.#clients.set(address, account);
    return account;
  }
}
