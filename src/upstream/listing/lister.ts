// The one lister, for folders, buckets, WebDAV shares and pages of links.
import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/at-most.js';
import { steadyNowMs } from '../../common/clock.js';
import { hasCode, SeekcacheError } from '../../common/errors.js';
import { within } from '../../common/within.js';
import type { Origin } from '../origin.js';
import type { Requester } from '../requester.js';
import { exclusionOf, flawOf, isCompanionName, isMedia } from './shown.js';
import { isSeriesFile, isTitleName } from './shown.js';
import { isFolder, leafOf, naturalOrder, parentOf, unlisted } from './source.js';
import type { Entry, ListingSource, Mount, SourceOptions } from './source.js';

export interface ListOptions {
  /** Waits for a new listing, and falls back on an old one only if the origin is down. */
  readonly isFresh?: boolean | undefined;
  readonly requester?: Requester | undefined;
}

export interface WalkOptions extends ListOptions {
  readonly signal?: AbortSignal | undefined;
  /** For work that nobody asked for, which must not crawl a site. */
  readonly skipsWebServers?: boolean | undefined;
}

interface Listing {
  /** In natural order, with what a page links to further down. */
  entries?: readonly Entry[] | undefined;
  /** The origin's no, which is remembered as an answer is. */
  refusal?: unknown;
  askedMs: number;
  loading?: Promise<void> | undefined;
}

const FRESH_MS = { folder: 1000, bucket: 60_000, web: 60_000 };
/** A viewer's own listing is never served stale, since their login may have ended. */
const LOGIN_FRESH_MS = 5000;
/** Up to this age a listing is served at once and renewed behind. After it the origin gets a moment. */
const STALE_MS = 600_000;
const PATIENCE_MS = 2000;
const MAX_CACHED_ENTRIES = 500_000;
const MAX_FOLDER_ENTRIES = 200_000;
/** A site's links can go on for ever. */
const MAX_CRAWLED_FOLDERS = 20_000;
const LISTED_AT_ONCE = 8;
const SEASONS_TRIED = 4;
const MAX_NAMES_ALIKE = 1000;

export class Lister {
  readonly #listings = new LRUCache<string, Listing>({
    maxSize: MAX_CACHED_ENTRIES,
    sizeCalculation: ({ entries = [] }) => 5 + entries.length,
  });
  /** A reload brings new sources, which must not inherit listings. */
  readonly #ids = new WeakMap<ListingSource, number>();
  #sourceCount = 0;
  readonly #warned = new LRUCache<string, true>(atMost(10_000));

  constructor(
    private readonly origin: Pick<Origin, 'mounts'>,
    /** Told once of each file or folder that is left out because it could not be played. */
    private readonly onLeftOut: (path: string, cause: string) => void = () => {},
  ) {}

  /** Whether any origin is a folder or a bucket. */
  get hasStores(): boolean {
    return this.#mounts.some(({ source }) => source.kind !== 'web');
  }

  /** All of a folder's own files and folders. Fails as `not-found` if the origin lists no such folder. */
  async entriesIn(folder: string, options: ListOptions = {}): Promise<Entry[]> {
    const named = folder ? [] : this.#mounts.flatMap(({ prefix }) => prefix || []);
    const listed = await this.#listed(folder, options).catch((error: unknown) => {
      if (named.length === 0) throw error;
      return [];
    });
    const own = new Map<string, Entry>(named.map((path) => [path, { path }]));
    for (const entry of listed) {
      const path = entry.path.slice(0, entry.path.indexOf('/', folder.length) + 1 || undefined);
      if (!own.has(path)) own.set(path, path === entry.path ? entry : { path });
    }
    return [...own.values()];
  }

  /** What viewers may be shown of a folder: folders, media and what goes with it. */
  async mediaIn(folder: string, options: ListOptions = {}): Promise<Entry[]> {
    const entries = await this.entriesIn(folder, options);
    const isCompanion = await this.#companionTest(entries, options);
    return entries.filter((one) => isFolder(one.path) || isMedia(one) || isCompanion(one.path));
  }

  /** Whether a file lies beside a video, or is a series' poster or the like, above its seasons. */
  async goesWithVideo(path: string): Promise<boolean> {
    const entries = await this.entriesIn(parentOf(path));
    return hasTitle(entries) || (await this.#companionTest(entries, {}))(path);
  }

  /** Whether a listing at hand shows it to be a poster or the like. The origin is not asked. */
  isListedCompanion(path: string): boolean {
    const entries = (isCompanionName(path) && this.#peek(parentOf(path))) || [];
    return entries.some((one) => one.path === path) && (hasTitle(entries) || isSeriesFile(path));
  }

  /** The files of one folder whose paths begin like this, as they are now. Undefined at a web server. */
  async namesFrom(prefix: string): Promise<string[] | undefined> {
    const folder = prefix.replace(/[^/]*$/, '');
    const mount = this.#mountOf(folder);
    if (!mount || mount.source.kind === 'web') return undefined;
    const startsWith = prefix.slice(folder.length);
    const names: string[] = [];
    for await (const { path } of this.#read(mount, folder, { startsWith })) {
      // macOS saves an é as two characters.
      const [name, start] = [leafOf(path).normalize(), startsWith.normalize()];
      if (isFolder(path) || !name.startsWith(start)) continue;
      if (names.push(prefix + name.slice(start.length)) === MAX_NAMES_ALIKE) break;
    }
    return names;
  }

  /** Every file below a folder. A part that cannot be listed hides no other: its failure comes last. */
  async *walk(top = '', options: WalkOptions = {}): AsyncGenerator<Entry> {
    const failures: unknown[] = [];
    const mounts = top ? [this.#mountOf(top)] : this.#mounts;
    let isListed = false;
    for (const mount of mounts) {
      if (!mount || (options.skipsWebServers && mount.source.kind === 'web')) continue;
      const folder = top || mount.prefix;
      const files =
        mount.source.kind === 'bucket'
          ? this.#read(mount, folder, { isDeep: true })
          : this.#crawl(folder, options, failures);
      try {
        for await (const entry of files) {
          options.signal?.throwIfAborted();
          if (!isFolder(entry.path)) yield entry;
        }
        isListed = true;
      } catch (error) {
        options.signal?.throwIfAborted();
        if (!hasCode(error, 'not-found')) failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
    if (!isListed) throw unlisted(top);
  }

  get #mounts(): readonly Mount[] {
    return this.origin.mounts?.() ?? [];
  }

  /** The origin without a name comes last. */
  #mountOf(path: string): Mount | undefined {
    return this.#mounts.find(({ prefix }) => path.startsWith(prefix));
  }

  async *#crawl(top: string, options: WalkOptions, failures: unknown[]): AsyncGenerator<Entry> {
    const isWeb = this.#mountOf(top)!.source.kind === 'web';
    const seen = new Set([top]);
    const waiting: string[] = [];
    const listBelow = (folder: string): Promise<readonly Entry[]> =>
      this.#listed(folder, options).catch((error: unknown) => {
        if (!isRefusal(error)) failures.push(error);
        return [];
      });
    const running = [this.#listed(top, options)];
    for (let next; (next = running.shift());) {
      for (const entry of await next) {
        if (seen.has(entry.path)) continue;
        if (isWeb) seen.add(entry.path);
        if (isFolder(entry.path)) waiting.push(entry.path);
        else yield entry;
      }
      options.signal?.throwIfAborted();
      if (failures.length >= LISTED_AT_ONCE) return;
      if (isWeb && waiting.length > MAX_CRAWLED_FOLDERS) {
        const message = `${top || 'The origin'} has over ${MAX_CRAWLED_FOLDERS} folders.`;
        throw new SeekcacheError('too-large', message);
      }
      running.push(...waiting.splice(0, LISTED_AT_ONCE - running.length).map(listBelow));
    }
  }

  async #companionTest(
    entries: readonly Entry[],
    options: ListOptions,
  ): Promise<(path: string) => boolean> {
    if (hasTitle(entries)) return isCompanionName;
    const mayBeSeries = entries.some(({ path }) => isSeriesFile(path));
    const seasons = mayBeSeries ? entries.filter(({ path }) => isFolder(path)) : [];
    const listings = await Promise.all(
      seasons.slice(-SEASONS_TRIED).map(({ path }) => this.#listed(path, options).catch(() => [])),
    );
    return listings.some(hasTitle) ? isSeriesFile : () => false;
  }

  async #listed(folder: string, options: ListOptions): Promise<readonly Entry[]> {
    const mount = this.#mountOf(folder);
    if (!mount) throw unlisted(folder);
    const { kind } = mount.source;
    const { requester, isFresh } = options;
    const key = this.#keyOf(mount, folder, requester);
    const listing = this.#listings.get(key) ?? { askedMs: -Infinity };
    const ageMs = steadyNowMs() - listing.askedMs;
    if (isFresh || ageMs >= (requester ? LOGIN_FRESH_MS : FRESH_MS[kind])) {
      this.#listings.set(key, listing);
      const loading = (listing.loading ??= this.#load(key, listing, mount, folder, requester));
      if (!listing.entries || requester) await loading;
      else {
        const renewing = loading.catch(() => {});
        if (isFresh) await renewing;
        else if (kind === 'folder' || ageMs > STALE_MS) await within(PATIENCE_MS, renewing, void 0);
      }
    }
    const entries = listing.entries ?? this.#linkedFromAbove(folder, requester);
    if (entries) return entries;
    throw listing.refusal;
  }

  /** Rejects if the origin gave no answer. What was listed before then stays. */
  async #load(
    key: string,
    listing: Listing,
    mount: Mount,
    folder: string,
    requester: Requester | undefined,
  ): Promise<void> {
    const askedMs = steadyNowMs();
    const entries: Entry[] = [];
    try {
      for await (const entry of this.#read(mount, folder, { requester })) {
        if (entries.push(entry) <= MAX_FOLDER_ENTRIES) continue;
        throw new SeekcacheError('too-large', `${folder} has over ${MAX_FOLDER_ENTRIES} files.`);
      }
      entries.sort((a, b) => naturalOrder(a.path, b.path));
      Object.assign(listing, { entries, askedMs });
    } catch (error) {
      if (isRefusal(error)) return void Object.assign(listing, refused(error, askedMs));
      // During an outage, only the first request waits to find that out.
      if (listing.entries && !requester) listing.askedMs = steadyNowMs();
      throw error;
    } finally {
      listing.loading = undefined;
      // Its size is counted anew.
      this.#listings.delete(key);
      this.#listings.set(key, listing);
    }
  }

  async *#read(mount: Mount, folder: string, options: SourceOptions): AsyncGenerator<Entry> {
    const { prefix, source } = mount;
    const excluded = exclusionOf(source.exclude);
    const inner = folder.slice(prefix.length);
    // Subtitles are still found beside a video that is played from there.
    if (excluded.test(inner) && options.startsWith === undefined) throw unlisted(folder);
    for await (const entry of source.list(inner, options)) {
      const path = prefix + entry.path;
      const isOwn = path !== folder && path.startsWith(folder) && this.#isBelow(mount, path);
      const tested = options.startsWith === undefined ? entry.path : leafOf(path);
      if (!isOwn || excluded.test(tested)) continue;
      const flaw = flawOf(path);
      if (!flaw) yield prefix ? { ...entry, path } : entry;
      else if (!this.#warned.has(path) && this.#warned.set(path, true)) this.onLeftOut(path, flaw);
    }
  }

  /** A named origin hides the folder of that name in the origin without one. */
  #isBelow({ prefix }: Mount, path: string): boolean {
    return prefix !== '' || this.#mountOf(path)?.prefix === '';
  }

  /** A page may link to the files of a folder that has no page of its own. */
  #linkedFromAbove(folder: string, requester: Requester | undefined): Entry[] | undefined {
    for (let above = folder; above !== '';) {
      const linked = this.#peek((above = parentOf(above)), requester);
      const below = linked?.filter(({ path }) => path !== folder && path.startsWith(folder));
      if (below?.length) return below;
    }
    return undefined;
  }

  #peek(folder: string, requester?: Requester): readonly Entry[] | undefined {
    const mount = this.#mountOf(folder);
    return mount && this.#listings.peek(this.#keyOf(mount, folder, requester))?.entries;
  }

  #keyOf({ source }: Mount, folder: string, requester: Requester | undefined): string {
    if (!this.#ids.has(source)) this.#ids.set(source, ++this.#sourceCount);
    return `${this.#ids.get(source)} ${requester?.id} ${folder}`;
  }
}

function refused(refusal: unknown, askedMs: number): Listing {
  return { entries: undefined, refusal, askedMs };
}

function isRefusal(error: unknown): boolean {
  return hasCode(error, 'not-found', 'forbidden', 'unauthorized');
}

function hasTitle(entries: readonly Entry[]): boolean {
  return entries.some(({ path }) => isTitleName(path));
}
