export interface Finding {
  /** A stable name, for programs. */
  readonly check: string;
  /** A problem makes seeks slow or fail. A note is worth knowing, and seekcache deals with it. */
  readonly level: 'problem' | 'note' | 'ok';
  readonly message: string;
  /** What to do about it. */
  readonly fix?: string | undefined;
  /** What the fix adds to `seekcache serve`. */
  readonly flags?: string | undefined;
}

export function ok(check: string, message: string): Finding {
  return { check, level: 'ok', message };
}

export function note(check: string, message: string, fix?: string): Finding {
  return { check, level: 'note', message, fix };
}

export function problem(check: string, message: string, fix: string, flags?: string): Finding {
  return { check, level: 'problem', message, fix, flags };
}

/** One word for a shell. */
export function quoted(text: string): string {
  return /^[\w./:@%+-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
