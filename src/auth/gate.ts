// The one place where a request for a title is admitted or refused, whichever route it takes.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Handler } from '../http/chain.js';
import { keepPrivate } from './keep-private.js';
import { setWanted, type Wanted } from '../http/request.js';
import type { Refusal } from '../proxy/decisions.js';

/** Somebody's request for one file. */
export interface Visit {
  readonly request: IncomingMessage;
  /** Given when the request is first checked, before anything is sent. */
  readonly response?: ServerResponse | undefined;
  readonly wanted: Wanted;
  /** The titles that the file is part of, the widest first. Its own name comes last. */
  readonly titles: readonly string[];
  /** `list` only shows the name. `resume` is a response that is still being sent. */
  readonly purpose: 'open' | 'list' | 'resume';
}

/** The operator and other caches need no link and no login. */
export type IsStaff = (request: IncomingMessage) => boolean;

export interface Check {
  /** While it is true the check is not asked, and costs nothing. */
  readonly isIdle?: boolean;
  /** It tells viewers apart, so no shared cache may keep what it admits. */
  readonly isPersonal?: boolean;
  refusalOf(visit: Visit): Refusal | Promise<Refusal>;
}

/** The titles that a playlist, a segment or a rendition belongs to, the widest first. */
export type TitlesOf = (name: string) => readonly string[];

/** A listing asks about this many titles at most, where asking takes a request. */
const MAX_ASKED = 500;
const ASKED_AT_ONCE = 8;

const isActive = (check: Check): boolean => !check.isIdle;
const isActiveAndPersonal = (check: Check): boolean => !!check.isPersonal && !check.isIdle;

export class Gate {
  readonly #open = new Map<ServerResponse, Wanted>();

  /** The checks are asked in order, and the first refusal stands. */
  constructor(
    private readonly checks: readonly Check[],
    private readonly titlesOf: TitlesOf,
    private readonly wantedAs: (name: string, request: IncomingMessage) => Wanted,
  ) {}

  /** Whether it tells viewers apart. */
  get isPersonal(): boolean {
    return this.checks.some(isActiveAndPersonal);
  }

  /** Guards the routes after it. They get what was admitted from `wantedBy`. */
  guard(read: (request: IncomingMessage, response: ServerResponse) => Wanted): Handler {
    return (request, response, next) => {
      const wanted = read(request, response);
      setWanted(request, wanted);
      if (this.isPersonal) keepPrivate(response);
      const refusal = this.refusalOf(request, wanted, 'open', response);
      if (!(refusal instanceof Promise)) return this.#pass(response, wanted, refusal, next);
      return refusal.then((found) => this.#pass(response, wanted, found, next));
    };
  }

  refusalOf(
    request: IncomingMessage,
    wanted: Wanted,
    purpose: Visit['purpose'],
    response?: ServerResponse,
  ): Refusal | Promise<Refusal> {
    if (!this.checks.some(isActive)) return undefined;
    const { name, title } = wanted.address;
    const titles = [...this.titlesOf(name).filter((other) => other !== title), title];
    return this.#ask({ request, response, wanted, titles, purpose }, 0);
  }

  /** Those of the names that this viewer may see. If that takes asking, it ends at `enough`. */
  async visible(
    request: IncomingMessage,
    names: readonly string[],
    enough: number,
  ): Promise<readonly string[]> {
    if (!this.checks.some(isActive)) return names;
    const shown: string[] = [];
    for (let at = 0, asked = 0; at < names.length; at += ASKED_AT_ONCE) {
      const some = names.slice(at, at + ASKED_AT_ONCE);
      const answers = some.map((name) =>
        this.refusalOf(request, this.wantedAs(name, request), 'list'),
      );
      const waiting = answers.filter((answer) => answer instanceof Promise).length;
      const refusals = waiting > 0 ? await Promise.all(answers) : answers;
      shown.push(...some.filter((_name, i) => !refusals[i]));
      asked += waiting;
      if (asked >= MAX_ASKED || (asked > 0 && shown.length >= enough)) break;
    }
    return shown;
  }

  /** Cuts the responses under way that would now be refused. Call it when a check's answer changes. */
  async recheck(isSpared?: (response: ServerResponse) => boolean): Promise<void> {
    await Promise.all(
      [...this.#open].map(async ([response, wanted]) => {
        if (isSpared?.(response)) return;
        if (await this.refusalOf(response.req, wanted, 'resume')) response.destroy();
      }),
    );
  }

  #ask(visit: Visit, from: number): Refusal | Promise<Refusal> {
    for (let at = from; at < this.checks.length; at++) {
      const check = this.checks[at]!;
      const refusal = check.isIdle ? undefined : check.refusalOf(visit);
      if (refusal instanceof Promise)
        return refusal.then((found) => found ?? this.#ask(visit, at + 1));
      if (refusal) return refusal;
    }
    return undefined;
  }

  #pass(
    response: ServerResponse,
    wanted: Wanted,
    refusal: Refusal,
    next: (refusal: Refusal) => void,
  ): void {
    next(refusal);
    if (refusal || response.writableEnded || response.destroyed) return;
    this.#open.set(response, wanted);
    response.once('close', () => this.#open.delete(response));
  }
}
