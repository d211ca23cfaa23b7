import { createHash, timingSafeEqual } from 'node:crypto';

/** Takes the same time wherever two secrets differ. */
export function isSameSecret(given: string, right: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(right));
}
