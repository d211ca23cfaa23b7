/** Stable names for what can go wrong. Each maps to one HTTP status and one exit code. */
export type ErrorCode =
  | 'bad-input'
  | 'unauthorized'
  | 'forbidden'
  | 'not-found'
  | 'conflict'
  | 'too-large'
  | 'not-indexable'
  | 'unsupported'
  | 'origin-failed'
  | 'origin-timeout'
  | 'origin-changed'
  | 'not-cached'
  | 'loop-detected'
  | 'unavailable'
  | 'data-in-use'
  | 'data-unusable';

/** A failure whose message is fit to show to a user. Anything else is a bug. */
export class SeekcacheError extends Error {
  override readonly name = 'SeekcacheError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is SeekcacheError {
  return error instanceof SeekcacheError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A failure that the client is told of with its own status and headers, such as a redirect. */
export class HttpError extends SeekcacheError {
  constructor(
    code: ErrorCode,
    message: string,
    readonly status: number,
    readonly headers: Readonly<Record<string, string | string[]>> = {},
  ) {
    super(code, message);
  }
}
