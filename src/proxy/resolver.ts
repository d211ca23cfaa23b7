// The one way from a request to a file, for every route and for the cache's own work.
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { steadyNowMs } from '../common/clock.js';
import { hasCode, HttpError } from '../common/errors.js';
import { Address } from '../upstream/address.js';
import { withoutDigest } from '../upstream/names.js';
import { LOGIN_HEADERS, type Requester } from '../upstream/requester.js';
import type { Bindings } from './bindings.js';
import type { CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import { failedCheck, IDLE_MS } from './decisions.js';
import type { Members } from '../titles/ladders/members.js';
import type { Lookup, Opened, OpenOptions } from './lookup.js';
import { Moved } from './opener.js';
import { COUNTED_MS, Overloaded, type Overload } from './overload.js';
import type { Renewal } from './renewal.js';
import type { Client } from '../titles/watch.js';

/** What a viewer asks for. */
export interface Asked {
  readonly address: Address;
  readonly client: Client;
  /** Its path was given as a name, so the origin may spell it otherwise. */
  readonly isNamed?: boolean;
  /** The viewer as the origin would tell them apart by these headers. Undefined if they send none. */
  requesterFor(vary: readonly string[]): Requester | undefined;
}

export interface ResolveOptions extends OpenOptions {
  /** It is what a player asks for first, so it begins a viewing whatever went before. */
  readonly isOpening?: boolean | undefined;
  /** It goes with a request that is counted already, as subtitles do. */
  readonly isPart?: boolean | undefined;
  /** A playlist's redirect is for the viewer to follow. */
  readonly showsMoves?: boolean | undefined;
}

export interface ResolverParts {
  readonly lookup: Lookup;
  readonly bindings: Bindings;
  readonly files: CachedFiles;
  readonly members: Members;
  readonly renewal: Pick<Renewal, 'watch'>;
  readonly overload: Overload;
  isBlocked(name: string): boolean;
}

const MAX_MOVES = 3;

const folderOf = ({ path }: Address): string => path.slice(0, path.lastIndexOf('/') + 1);

export class Resolver {
  /** About when each client last asked for each title. */
  readonly #audience = new LRUCache<string, { atMs: number }>(atMost(50_000));
  /** The headers that the files of a folder have turned out to depend on. It saves asking twice. */
  readonly #varying = new LRUCache<string, readonly string[]>({ ...atMost(10_000), ttl: IDLE_MS });
  /** The paths at whose usual spelling the origin has nothing. */
  readonly #misspelt = new LRUCache<string, true>({ ...atMost(10_000), ttl: IDLE_MS });

  constructor(private readonly parts: ResolverParts) {}

  /** The answer of `open`, if that needs no waiting. */
  fresh(asked: Asked): Opened | undefined {
    const opened = this.parts.lookup.fresh(asked.address);
    if (!opened || this.#dependsOn(asked, opened.file)) return undefined;
    this.#admit(asked);
    return this.#seen(asked, opened);
  }

  /** A name is for the cache's own work, and for the operator. */
  async open(asked: Asked | string, options: ResolveOptions = {}): Promise<Opened> {
    if (typeof asked === 'string') return this.#follow(await this.#addressOf(asked), options);
    const other = await this.#otherSpelling(asked);
    if (!other) return this.#resolve(asked, options);
    if (!this.#misspelt.has(asked.address.path)) {
      try {
        return await this.#resolve(asked, options);
      } catch (error) {
        if (!hasCode(error, 'not-found', 'forbidden')) throw error;
      }
    }
    const opened = await this.#resolve({ ...asked, address: other }, options);
    this.#misspelt.set(asked.address.path, true, { noUpdateTTL: true });
    return opened;
  }

  /** The cached file that it leads to. The origin is asked only if the address has yet to be shown to. */
  async find(asked: Asked | string): Promise<CachedFile | undefined> {
    const { files, bindings } = this.parts;
    if (typeof asked === 'string') return files.load(asked);
    const { address } = asked;
    const known = await bindings.load(address);
    if (known && !address.isPersonal && !this.#dependsOn(asked, known.file)) return known.file;
    if (!known && !address.requester && !files.peek(address.name)) return undefined;
    return (await this.open(asked, { mayBeStale: true })).file;
  }

  /** For a viewing that was admitted, and cannot begin after all. Its next try is a new one. */
  turnAway(asked: Asked): never {
    this.#audience.delete(this.#viewingOf(asked));
    throw new Overloaded();
  }

  async #resolve(asked: Asked, options: ResolveOptions): Promise<Opened> {
    const isUnderWay = options.isPart
      ? options.isUnderWay
      : this.#admit(asked) && !options.isOpening;
    const at = (address: Address): Promise<Opened> =>
      this.#follow(address, { ...options, isUnderWay });
    const { address } = asked;
    const folder = folderOf(address);
    const isNew = !address.requester && !this.parts.bindings.get(address);
    let vary = isNew ? this.#varying.get(folder) : undefined;
    if (!vary || !asked.requesterFor(vary)) {
      try {
        const opened = await at(address);
        vary = this.#dependsOn(asked, opened.file);
        if (!vary) return this.#seen(asked, opened);
      } catch (error) {
        const mayBeLogin = hasCode(
          error,
          'forbidden',
          'unauthorized',
          'not-found',
          'not-indexable',
        );
        if (!mayBeLogin || error instanceof Moved || address.requester) throw error;
        if (!asked.requesterFor((vary = LOGIN_HEADERS))) throw error;
      }
    }
    const opened = await at(address.with({ requester: asked.requesterFor(vary) }));
    this.#varying.set(folder, vary);
    return this.#seen(asked, opened);
  }

  async #addressOf(name: string): Promise<Address> {
    const { files, members } = this.parts;
    const file = await files.load(name);
    const address = file?.home?.address ?? members.addressOf(name) ?? file?.source?.address;
    return address ?? Address.of(withoutDigest(name));
  }

  /** A name does not say how its viewer spelt it, and some origins know only that spelling. */
  async #otherSpelling({ address, isNamed }: Asked): Promise<Address | undefined> {
    const path = isNamed && (await this.parts.files.load(address.name))?.source?.address.path;
    const spelt = path && path !== address.path && address.with({ path });
    return spelt && spelt.name === address.name ? spelt : undefined;
  }

  async #follow(first: Address, options: ResolveOptions): Promise<Opened> {
    for (let [address, moves] = [first, 0]; ; moves++) {
      try {
        return await this.parts.lookup.at(address, options);
      } catch (error) {
        const isUnchecked = hasCode(error, 'origin-failed', 'origin-timeout', 'unavailable');
        if (isUnchecked && address.requester?.isLogin) throw failedCheck(error);
        if (!(error instanceof Moved) || !error.to.startsWith('/')) throw error;
        const [, path = '', query = ''] = /^\/([^?#]*)\??([^#]*)/.exec(error.to)!;
        address = address.with({ path, query });
        this.parts.members.noteAlias(first.title, address.name);
        if (options.showsMoves || moves === MAX_MOVES) throw error;
        this.#refuseBlocked(address.name);
      }
    }
  }

  /** The headers by which this viewer may get another answer than the one that was given to nobody. */
  #dependsOn(asked: Asked, { metadata, stored }: CachedFile): readonly string[] | undefined {
    if (asked.address.requester) return undefined;
    const { vary, cacheControl } = metadata.info;
    const isPrivate = !stored && /\b(private|no-store)\b/i.test(cacheControl ?? '');
    const headers = isPrivate ? [...LOGIN_HEADERS, ...(vary ?? [])] : vary;
    return headers && asked.requesterFor(headers) ? headers : undefined;
  }

  /** Returns whether the viewing has begun. Overload turns away only those that have not. */
  #admit(asked: Asked): boolean {
    const { overload } = this.parts;
    const key = this.#viewingOf(asked);
    const [seen, atMs] = [this.#audience.get(key), steadyNowMs()];
    const isUnderWay = seen !== undefined && atMs - seen.atMs < IDLE_MS;
    if (!isUnderWay && overload.sheds('newViewings')) throw new Overloaded();
    if (seen && atMs - seen.atMs < COUNTED_MS) return isUnderWay;
    this.#audience.set(key, { atMs });
    overload.countViewing();
    return isUnderWay;
  }

  #viewingOf({ client, address: { name } }: Asked): string {
    return `${client.address} ${client.agent} ${this.parts.members.titlesOf(name)[0] ?? name}`;
  }

  #seen({ address }: Asked, opened: Opened): Opened {
    const { binding, file } = opened;
    if (file.name !== address.name) this.#refuseBlocked(file.name);
    binding.watchedMs = steadyNowMs();
    if (binding.address.isPersonal) this.parts.members.noteViewer(binding.address);
    if (file.isPlaylist || !this.parts.members.isListed(file.name))
      this.parts.renewal.watch(binding);
    return opened;
  }

  #refuseBlocked(name: string): void {
    if (this.parts.isBlocked(name)) throw new HttpError('forbidden', 'This title is blocked.', 451);
  }
}
