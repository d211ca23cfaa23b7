import { hasCode, HttpError } from '../common/errors.js';
import type { FileFacts } from './cached-file.js';

/** The origin is up and says no. That is no outage to serve through, and no deletion either. */
export function isRefusal(error: unknown): boolean {
  return hasCode(error, 'forbidden', 'loop-detected');
}

/** A refusal that takes the file down. A redirect to a login has a status of its own, and does not. */
export function denialIn(error: unknown): FileFacts['denial'] {
  if (!hasCode(error, 'forbidden')) return undefined;
  if (!(error instanceof HttpError)) return { status: 403, message: error.message };
  return error.status === 451 ? { status: 451, message: error.message } : undefined;
}
