import type { FileInfo } from '../origin/origin.js';
import type { FileFacts } from './cached-file.js';
import { freshnessOf, type Freshness, type FreshnessSettings } from './freshness.js';
import { doubtAbout } from './unfinished.js';

/** How long files go unchecked. It is worked out once for each answer of the origin, not for each hit. */
export class Lifetimes {
  readonly #allowed = new WeakMap<FileInfo, Freshness>();
  readonly #lifetimes = new WeakMap<FileInfo, Freshness & Pick<FileFacts, 'cutShortMs'>>();

  constructor(private readonly settings: () => FreshnessSettings) {}

  allowedBy(info: FileInfo): Freshness {
    if (!this.#allowed.has(info)) this.#allowed.set(info, freshnessOf(info, this.settings()));
    return this.#allowed.get(info)!;
  }

  /** What its headers allow, or less if it may still be growing. */
  of(facts: FileFacts): Freshness {
    const known = this.#lifetimes.get(facts.info);
    if (known && known.cutShortMs === facts.cutShortMs) return known;
    const lifetime = { ...this.allowedBy(facts.info), cutShortMs: facts.cutShortMs };
    const doubt = doubtAbout(facts);
    if (doubt) lifetime.freshMs = Math.min(lifetime.freshMs, doubt.freshMs);
    if (doubt?.isUrgent) lifetime.servableMs = Math.min(lifetime.servableMs, doubt.freshMs);
    this.#lifetimes.set(facts.info, lifetime);
    return lifetime;
  }
}
