// A token or a login that has opened a title need not be checked for each of its segments. Two things
// must be shown once: that it opens the whole title, and that it leads to the bytes that are cached.
import { createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import type { Address } from '../upstream/address.js';
import type { CachedFile } from './cached-file.js';
import type { Decisions, Refusal } from './decisions.js';
import type { Members } from '../titles/ladders/members.js';
import { isRefusal } from './validation.js';

export interface PassesParts {
  readonly members: Pick<Members, 'scopeOf'>;
  readonly decisions: Decisions;
  readonly settings: { readonly revalidateSeconds: number; readonly loginMs: number };
  /** Rejects unless the origin opens the address. */
  probe(address: Address): Promise<unknown>;
}

export class Passes {
  /** For each pass, the audiences whose segments it has been shown to share. */
  readonly #audiences = new LRUCache<string, Set<string>>(atMost(50_000));
  readonly #salt = randomBytes(32);

  constructor(private readonly parts: PassesParts) {}

  /** What a new segment at this address is filed under. One that is public goes by its query. */
  audienceOf(address: Address): string | undefined {
    if (!address.isPersonal) return address.query || undefined;
    const [first] = this.#audiences.get(this.#keyOf(address) ?? '') ?? [];
    if (first !== undefined) return first;
    // The same for all that it fetches, also before their title is known. The store holds no token.
    const viewer = `${address.query}\n${address.requester?.id}`;
    return createHmac('sha256', this.#salt).update(viewer).digest('base64url').slice(0, 22);
  }

  /** The origin has shown that the address leads to this file. */
  grant(address: Address, file: CachedFile): void {
    const key = this.#keyOf(address);
    // An origin that says that the answer depends on the viewer may mean each segment.
    if (!key || !file.stored || (address.requester && file.metadata.info.vary)) return;
    const audiences = this.#audiences.get(key) ?? new Set<string>();
    this.#audiences.set(key, audiences.add(file.metadata.audience ?? ''));
    void Promise.resolve(this.#decide(key, address)).catch(() => {});
  }

  /** The pass by which the address leads to this file, if there is one. */
  async find(address: Address, file: CachedFile): Promise<string | undefined> {
    const key = this.#keyOf(address);
    if (!key || !this.#audiences.get(key)?.has(file.metadata.audience ?? '')) return undefined;
    const refusal = await Promise.resolve(this.#decide(key, address)).catch(() => true);
    return refusal ? undefined : key;
  }

  #keyOf({ name, query, requester, isPersonal }: Address): string | undefined {
    const scope = isPersonal ? this.parts.members.scopeOf(name) : undefined;
    return scope && `${scope.key}\n${query}\n${requester?.id}`;
  }

  /** The first segments may be a free preview, so it is the last that is asked for. */
  #decide(key: string, address: Address): Refusal | Promise<Refusal> {
    const { members, decisions, settings, probe } = this.parts;
    const last = address.beside(members.scopeOf(address.name)!.lastName);
    const isLogin = address.requester?.isLogin === true;
    return decisions.decide(key, {
      ask: () =>
        probe(last).then(
          () => undefined,
          (error: Error) => (isRefusal(error) ? error : Promise.reject(error)),
        ),
      ttlMs: isLogin ? settings.loginMs : 1000 * settings.revalidateSeconds,
      isRenewed: true,
      outlastsOutage: !isLogin,
    });
  }
}
