import { setImmediate } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Cache } from '../../cache/cache.js';
import type { Place } from '../../cache/ladder.js';
import type { History } from '../../store/history.js';
import type { CachedFile } from '../cached-file.js';
import type { CachedFiles, Membership } from '../cached-files.js';
import { jobFor, type FileTrack } from './file-track.js';
import { listsOf, type LadderTitle } from './ladder-title.js';
import { NameIndex, type NameList } from './name-index.js';

export interface MembersParts {
  readonly cache: Pick<Cache, 'policy'>;
  readonly history: Pick<History, 'of' | 'learnt' | 'saveLearnt'>;
  files(): Pick<CachedFiles, 'has' | 'get' | 'names' | 'peek' | 'renew' | 'summaryOf' | 'discard'>;
}

interface Role {
  readonly title: LadderTitle;
  readonly list: NameList;
  readonly track?: FileTrack | undefined;
}

const MAX_LOOSE = 100_000;
const FILES_AT_ONCE = 200;
const KEY_FILE = /\.key(\?|$)/i;

/** Which files make up which titles. A file may be part of several, and is planned for the first. */
export class Members implements Membership {
  readonly #titles = new Map<string, { title: LadderTitle; roles: Role[] }>();
  readonly #index = new NameIndex<Role>();
  /** The playlist that last named a file, for one that is live or whose title is still being read. */
  readonly #loose = new LRUCache<string, string>({ maxSize: MAX_LOOSE, sizeCalculation: () => 1 });
  readonly #neverKept = new LRUCache<string, true>({
    maxSize: MAX_LOOSE,
    sizeCalculation: () => 1,
  });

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
    const names = new Set([name]);
    for (const each of names) {
      const playlist = this.#loose.get(each);
      if (playlist) names.add(playlist);
      for (const { name: own, isSiblings, digests } of this.titlesWith(each)) {
        for (const other of [...(isSiblings ? digests.keys() : []), own]) names.add(other);
      }
    }
    return [...names].slice(1).reverse();
  }

  /** Whether a playlist names it. */
  isListed(name: string): boolean {
    return this.#loose.has(name) || this.titlesWith(name).some(({ isSiblings }) => !isSiblings);
  }

  noteNamed(playlist: string, names: Iterable<string>): void {
    for (const name of names) if (name && name !== playlist) this.#loose.set(name, playlist);
  }

  /** For keys and live playlists. What is cached of it goes. */
  neverKeep(name: string): void {
    if (!name) return;
    this.#neverKept.set(name, true);
    const files = this.parts.files();
    const file = files.get(name);
    if (!file) return;
    file.facts.isPinned = false;
    files.discard(file);
  }

  keepAgain(name: string): void {
    this.#neverKept.delete(name);
  }

  mayKeep(name: string): boolean {
    return !this.#neverKept.get(name) && !KEY_FILE.test(name);
  }

  isPinned(name: string): boolean {
    const files = this.parts.files();
    return this.titlesWith(name).some(({ digests }) =>
      [...digests.keys()].some((entry) => files.peek(entry)?.facts.isPinned),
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
      owner.track?.noteUnloaded(position, file.facts, cachedBytes);
  }

  /** It takes the place of any title of its name. */
  async add(title: LadderTitle): Promise<void> {
    const { cache, history } = this.parts;
    const { name, ladder, tracks } = title;
    this.remove(name);
    const roles = listsOf(title).map((list) => {
      return { title, list, track: tracks.find(({ names }) => names === list) };
    });
    this.#titles.set(name, { title, roles });
    if (ladder)
      cache.policy.ladders?.add(ladder, history.of(name), history.learnt(learntAs(name)), jobFor);
    for (const role of roles) this.#index.add(role.list, role);
    for (const key of title.keys) this.neverKeep(key);
    const files = this.parts.files();
    let count = 0;
    for (const member of this.cachedNames(title)) {
      const file = files.peek(member);
      const summary = file ? undefined : files.summaryOf(member);
      if (file) files.renew(file);
      for (const { owner, position } of summary ? this.#index.find(member) : [])
        owner.track?.noteUnloaded(position, summary!.facts, summary!.cachedBytes);
      if (++count % FILES_AT_ONCE === 0) await setImmediate();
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
    const isOwn = (name: string): boolean => this.titlesWith(name).includes(title);
    const runs = listsOf(title).flatMap((list) => list.runs);
    for (const { prefix, numbers } of runs) if (!numbers && files.has(prefix)) names.add(prefix);
    for (const prefix of new Set(runs.filter((run) => run.numbers).map((run) => run.prefix)))
      for (const name of files.names(prefix)) names.add(name);
    return [...names].filter(isOwn);
  }
}

/** No file has such a name, so it does not meet what is learnt of a sibling. */
function learntAs(name: string): string {
  return `/${name}`;
}
