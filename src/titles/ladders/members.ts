import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/at-most.js';
import type { Cache } from '../../cache/cache.js';
import type { Place } from '../../cache/ladder.js';
import type { History } from '../../storage/history.js';
import { parseMetadata, type CachedFile } from '../../proxy/cached-file.js';
import type { CachedFiles, Membership } from '../../proxy/cached-files.js';
import { jobFor, type FileTrack } from './file-track.js';
import { listsOf, type LadderTitle } from './ladder-title.js';
import { NameIndex, patternsIn, type NameList } from './name-index.js';
import { eachInSlices } from '../../common/slices.js';
import type { Address } from '../../upstream/address.js';
import { isPlaylist } from '../../upstream/names.js';
import type { CatalogThread } from '../../storage/data-folder.js';
import { IDLE_MS } from '../../proxy/decisions.js';

export interface MembersParts {
  readonly cache: Pick<Cache, 'policy'>;
  readonly history: Pick<History, 'of' | 'learnt' | 'saveLearnt' | 'prepare'>;
  readonly catalog: CatalogThread;
  /** Whether an operator has pinned that name. */
  isPinned(name: string): boolean;
  files(): Pick<CachedFiles, 'has' | 'get' | 'names' | 'peek' | 'renew' | 'discard'>;
}

interface Role {
  readonly title: LadderTitle;
  readonly list: NameList;
  readonly track?: FileTrack | undefined;
}

/** A playlist names a file, perhaps with a spelling or a token of its own. */
interface Naming {
  readonly playlist: string;
  readonly address?: Address | undefined;
}

export const MAX_LOOSE = 100_000;
const FILES_AT_ONCE = 200;
/** Stands for the number in an open template. */
export const ANY_NUMBER = '7654321';
const KEY_FILE = /\.key(\?|$)/i;

/** Which files make up which titles. A file may be part of several, and is planned for the first. */
export class Members implements Membership {
  readonly #titles = new Map<string, { title: LadderTitle; roles: Role[] }>();
  readonly #index = new NameIndex<Role>();
  /** The playlist that last named a file, for one that is live or whose title is still being read. */
  readonly #loose = new LRUCache<string, Naming>({
    maxSize: MAX_LOOSE,
    sizeCalculation: ({ address }) => (address ? 4 : 1),
  });
  readonly #neverKept = new LRUCache<string, true>({
    maxSize: MAX_LOOSE,
    sizeCalculation: () => 1,
  });
  /** The addresses that redirect to a playlist. */
  readonly #aliases = new LRUCache<string, string[]>(atMost(10_000));
  /** By playlist: what it last said, and since when it or a part of it has done so. */
  readonly #versions = new LRUCache<string, { signature?: string; sinceMs: number }>({
    ...atMost(20_000),
  });
  /** By title, the address with a token or a login that a viewer last used. */
  readonly #viewers = new LRUCache<string, Address>({ ...atMost(10_000), ttl: IDLE_MS });
  #hasPatterns = false;

  constructor(private readonly parts: MembersParts) {}

  get(name: string): LadderTitle | undefined {
    return this.#titles.get(name)?.title;
  }

  all(): LadderTitle[] {
    return [...this.#titles.values()].map(({ title }) => title);
  }

  titlesWith(name: string): LadderTitle[] {
    return [...new Set(this.#index.find(name).map(({ owner }) => owner.title))];
  }

  /** The names that stand for a file's titles, the widest first. */
  titlesOf(name: string): string[] {
    if (this.#loose.size + this.#titles.size === 0) return [];
    const names = new Set([name]);
    for (const each of names) {
      const playlist = this.#find(this.#loose, each)?.playlist;
      if (playlist) names.add(playlist);
      for (const { name: own, isSiblings, digests } of this.titlesWith(each)) {
        for (const other of [...(isSiblings ? digests.keys() : []), own]) names.add(other);
      }
    }
    return [...names].slice(1).reverse();
  }

  /** With the addresses that redirect to any of them, which links and blocks may name. */
  titlesAndAliasesOf(name: string): string[] {
    const titles = this.titlesOf(name);
    return [...[...titles, name].flatMap((each) => this.#aliases.get(each) ?? []), ...titles];
  }

  /** Whether a playlist names it. */
  isListed(name: string): boolean {
    if (this.#find(this.#loose, name)) return true;
    return this.#index.find(name).some(({ owner }) => !owner.title.isSiblings);
  }

  noteNamed(playlist: string, address: Address | undefined): void {
    if (!address || address.name === playlist) return;
    this.#hasPatterns ||= address.name.includes(ANY_NUMBER);
    this.#loose.set(address.name, { playlist, address: address.isBare ? undefined : address });
  }

  noteAlias(alias: string, name: string): void {
    const others = (this.#aliases.get(name) ?? []).filter((other) => other !== alias);
    if (alias !== name) this.#aliases.set(name, [...others.slice(-7), alias]);
  }

  /** A playlist that has changed may mean new bytes by the old names. */
  noteVersion(playlist: string, signature: string | undefined, sinceMs: number): void {
    if (signature && this.#versions.get(playlist)?.signature === signature) return;
    for (const name of [...this.titlesOf(playlist), playlist]) {
      const known = this.#versions.get(name);
      const own = name === playlist ? signature : known?.signature;
      this.#versions.set(name, { signature: own, sinceMs: Math.max(sinceMs, known?.sinceMs ?? 0) });
    }
  }

  /** A check of a title's file counts only if it was made since then. */
  sinceMs(name: string): number {
    if (this.#versions.size === 0 || isPlaylist(name)) return 0;
    const files = this.parts.files();
    let sinceMs = 0;
    for (const title of this.titlesOf(name)) {
      const stored = files.peek(title)?.metadata.sinceMs ?? 0;
      sinceMs = Math.max(sinceMs, stored, this.#versions.get(title)?.sinceMs ?? 0);
    }
    return sinceMs;
  }

  /** The track of a segment. A token that opens its last segment is taken to open all. */
  scopeOf(name: string): { key: string; lastName: string } | undefined {
    const { title, track } = this.#index.find(name).find(({ owner }) => owner.track)?.owner ?? {};
    const lastName = !title?.isSiblings && track?.names.at(track.names.length - 1);
    return lastName
      ? { key: `${title!.name}\n${title!.tracks.indexOf(track!)}`, lastName }
      : undefined;
  }

  noteViewer(address: Address): void {
    const { name } = address;
    const title = this.titlesOf(name)[0] ?? (isPlaylist(name) ? name : undefined);
    if (title) this.#viewers.set(title, address);
  }

  /** Where the cache fetches a title's file: as its playlist spells it, with the last viewer's login. */
  addressOf(name: string): Address | undefined {
    const viewer = this.#viewers.get(this.titlesOf(name)[0] ?? '');
    const spelt = this.#loose.get(name)?.address;
    if (spelt) return spelt.with({ requester: viewer?.requester });
    const address = viewer?.beside(name);
    // A player sends a playlist's own query with no other file.
    const own = viewer && isPlaylist(viewer.name) ? address!.with({ query: '' }) : address;
    return own?.name === name ? own : undefined;
  }

  /** For keys and live playlists. What is cached of it goes. */
  neverKeep(name: string): void {
    if (!name) return;
    this.#neverKept.set(name, true);
    const files = this.parts.files();
    const file = files.get(name);
    if (!file) return;
    file.metadata.isPinned = false;
    files.discard(file);
  }

  keepAgain(name: string): void {
    this.#neverKept.delete(name);
  }

  mayKeep(name: string): boolean {
    return !this.#find(this.#neverKept, name) && !KEY_FILE.test(name);
  }

  isPinned(name: string): boolean {
    const files = this.parts.files();
    const isPinned = (entry: string): boolean =>
      this.parts.isPinned(entry) || files.peek(entry)?.metadata.isPinned === true;
    return (
      isPinned(name) ||
      this.titlesWith(name).some(({ digests }) => [...digests.keys()].some(isPinned))
    );
  }

  enter(file: CachedFile): Place | undefined {
    let place: Place | undefined;
    for (const { owner, position } of this.#index.find(file.name)) {
      const { title, track, list } = owner;
      track?.noteLoaded(position, file);
      if (!title.ladder || list === title.extras) continue;
      if (!place || (track && !place.segments && place.ladder === title.ladder))
        place = { ladder: title.ladder, segments: track?.segmentsOf(position) };
    }
    return place;
  }

  leave(file: CachedFile, cachedBytes: number): void {
    for (const { owner, position } of this.#index.find(file.name))
      owner.track?.noteUnloaded(position, file.metadata, cachedBytes);
  }

  /** It takes the place of any title of its name. */
  async add(title: LadderTitle): Promise<void> {
    const { cache, history, catalog } = this.parts;
    const { name, ladder, tracks } = title;
    this.saveLearnt(name);
    await Promise.all([name, learntAs(name)].map((own) => history.prepare(own)));
    this.remove(name);
    const roles = listsOf(title).map((list) => {
      return { title, list, track: tracks.find(({ names }) => names === list) };
    });
    this.#titles.set(name, { title, roles });
    if (ladder)
      cache.policy.ladders?.add(ladder, history.of(name), history.learnt(learntAs(name)), jobFor);
    const isCurrent = (): boolean => this.get(name) === title;
    for (const role of roles)
      await eachInSlices(role.list.runs, (run) => isCurrent() && this.#index.add(run, role));
    for (const key of title.keys) this.neverKeep(key);
    const files = this.parts.files();
    const unloaded: string[] = [];
    await eachInSlices(this.cachedNames(title), (member) => {
      const file = files.peek(member);
      if (file) files.renew(file);
      else unloaded.push(member);
    });
    while (unloaded.length > 0) {
      for (const row of await catalog.ask('summariesOf', unloaded.splice(0, FILES_AT_ONCE))) {
        for (const { owner, position } of files.peek(row.name) ? [] : this.#index.find(row.name))
          owner.track?.noteUnloaded(position, parseMetadata(row.facts), row.bytes);
      }
    }
  }

  /** Its files stay, each by itself. */
  remove(name: string): void {
    const { title, roles } = this.#titles.get(name) ?? {};
    if (!title || !roles) return;
    const files = this.parts.files();
    const loaded = this.cachedNames(title).flatMap((member) => files.peek(member) ?? []);
    this.saveLearnt(name);
    this.#titles.delete(name);
    for (const role of roles) this.#index.remove(role.list, role);
    for (const file of loaded) files.renew(file);
    if (title.ladder) this.parts.cache.policy.ladders?.forget(title.ladder);
  }

  saveLearnt(name: string): void {
    const ladder = this.get(name)?.ladder;
    const { cache, history } = this.parts;
    if (ladder) history.saveLearnt(cache.policy.ladders?.saveLearnt(ladder), learntAs(name));
  }

  /** Those of a title's files that the cache knows, loaded or not. */
  cachedNames(title: LadderTitle): string[] {
    const files = this.parts.files();
    const names = new Set<string>();
    for (const { runs } of listsOf(title)) {
      const prefixes = runs.filter((run) => run.prefix || run.numbers).map(({ prefix }) => prefix);
      for (const prefix of prefixes.length > FILES_AT_ONCE
        ? [commonStart(prefixes)]
        : new Set(prefixes))
        for (const name of files.names(prefix)) names.add(name);
    }
    return [...names].filter((name) => this.titlesWith(name).includes(title));
  }

  #find<Value extends object | true>(
    map: LRUCache<string, Value>,
    name: string,
  ): Value | undefined {
    const found = map.get(name);
    if (found || !this.#hasPatterns) return found;
    return patternsIn(name)
      .map(({ prefix, suffix }) => map.get(prefix + ANY_NUMBER + suffix))
      .find(Boolean);
  }
}

function commonStart(texts: readonly string[]): string {
  let common = texts[0]!;
  for (const text of texts) while (!text.startsWith(common)) common = common.slice(0, -1);
  return common;
}

/** No file has such a name, so it does not meet what is learnt of a sibling. */
function learntAs(name: string): string {
  return `/${name}`;
}
