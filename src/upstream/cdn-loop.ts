// The CDN-Loop header (RFC 8586) lists the caches that a request has passed.
import { randomBytes } from 'node:crypto';

const BACKGROUND = '; purpose=background';

/** One cache's name in the list. It is random, so that no two caches need to agree on theirs. */
export class LoopMark {
  readonly #id = `seekcache-${randomBytes(8).toString('hex')}`;

  isIn(via: string | undefined): boolean {
    return via?.includes(this.#id) ?? false;
  }

  addTo(via: string | undefined, isBackground = false): string {
    return `${via ? `${via}, ` : ''}${this.#id}${isBackground ? BACKGROUND : ''}`;
  }
}

/** Whether the last cache asks for its own sake (to warm, index or check) and not for a viewer. */
export function isBackgroundRequest(via: string | undefined): boolean {
  return via?.endsWith(BACKGROUND) ?? false;
}
