// Which of the origin's videos a logged path stands for.
import { LRUCache } from 'lru-cache';
import { posix } from 'node:path';
import { hasCode } from '../../common/errors.js';
import { coarseTable } from '../../frames/coarse-table.js';
import { openMap } from '../../frames/compact-map.js';
import { cleanPath } from '../../upstream/clean-path.js';
import { Lister } from '../../upstream/listing/lister.js';
import { hasVideoExtension } from '../../upstream/video-names.js';
import { segmentSecondsOf } from '../../packaging/presentation.js';
import { parseResource } from '../../packaging/resource-names.js';
import { detached } from '../../tables/read-text.js';
import { ListedTitles } from './listed-titles.js';
import { once, type Found, type LibraryParts } from './logged-video.js';

const PLAYLIST = /\.(m3u8|mpd)$/i;
const SEGMENT = /\.(ts|m4s|m4v|cmfv|mp4|webm)$/i;
const COMPANION = /\.(aac|m4a|cmfa|vtt|webvtt)$/i;
/** seekcache's own streams. */
const PACKAGED = /\/(?:hls|dash)\/(.+)\/([^/]+)$/;
const MAX_REMEMBERED_PATHS = 100_000;
/** A site's own folders before the origin's: a mount point, a bucket, a token and its expiry. */
const MAX_DROPPED_FOLDERS = 8;

/** nginx and Apache write a raw byte as `\xC3`. A % that starts no escape is part of the name. */
function unescapePath(path: string): string {
  return path.replace(/((%|\\x)[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replace(/%|\\x/gi, ''), 'hex').toString(),
  );
}

export class LogLibrary {
  readonly #byPath = new LRUCache<string, Found>({ max: MAX_REMEMBERED_PATHS });
  readonly #absent = new LRUCache<string, true>({ max: MAX_REMEMBERED_PATHS });
  readonly #files = new Map<string, Promise<Found>>();
  readonly #cuts = new Map<string, Promise<Float64Array>>();
  readonly #titles: ListedTitles;
  /** An origin that cannot be listed is asked first as it last answered. */
  #droppedFolders = 0;

  private constructor(
    private readonly parts: LibraryParts,
    /** By composed name, since macOS saves names otherwise than browsers send them. */
    private readonly listed: ReadonlyMap<string, string> | undefined,
  ) {
    const playlists = [...(listed?.values() ?? [])].filter((name) => PLAYLIST.test(name));
    this.#titles = new ListedTitles(parts, playlists);
  }

  static async open(parts: LibraryParts): Promise<LogLibrary> {
    const lister = new Lister(parts.origin);
    // A web server's pages may link to only some of what its log names.
    if (!lister.hasStores) return new LogLibrary(parts, undefined);
    const listed = new Map<string, string>();
    for await (const { path: name } of lister.walk()) {
      const isWanted = PLAYLIST.test(name) || hasVideoExtension(name);
      if (isWanted) listed.set(name.normalize(), name);
    }
    return new LogLibrary(parts, listed);
  }

  /** What `find` has said of a path lately. */
  known(path: string): Found | undefined {
    const isMedia = SEGMENT.test(path) || hasVideoExtension(path) || PLAYLIST.test(path);
    if (isMedia) return this.#byPath.get(path);
    return COMPANION.test(path) ? 'companion' : 'other';
  }

  /** The path is as the log has it, without its query. */
  async find(path: string): Promise<Found> {
    let found: Found = 'unknown';
    // CloudFront escapes a path's escapes again.
    for (const plain of new Set([unescapePath(path), unescapePath(unescapePath(path))])) {
      if (found === 'unknown') found = await this.#find(plain);
    }
    this.#byPath.set(detached(path), found);
    return found;
  }

  async #find(path: string): Promise<Found> {
    const [, video, leaf = ''] = PACKAGED.exec(path) ?? [];
    const resource = video ? parseResource(leaf) : undefined;
    if (resource) {
      const isPictures = resource.kind === 'segment' && resource.rendition === 'video';
      return isPictures ? this.#packaged(video!, resource.segment) : 'companion';
    }
    if (PLAYLIST.test(path)) {
      await this.#first(path, async (name) =>
        (await this.#titles.add(name)) ? 'companion' : 'unknown',
      );
      return 'companion';
    }
    const segment = SEGMENT.test(path) && (await this.#titles.segment(this.#namesFor(path)));
    if (segment) return segment;
    if (!hasVideoExtension(path))
      return /init/i.test(posix.basename(path)) ? 'companion' : 'unlisted';
    return this.#first(path, (name) => once(this.#files, name, () => this.#index(name)));
  }

  /** The path, and what is left as folders are taken from its front. */
  #namesFor(path: string): string[] {
    try {
      const parts = cleanPath(path).normalize().split('/');
      return parts.slice(0, MAX_DROPPED_FOLDERS + 1).map((_, from) => parts.slice(from).join('/'));
    } catch {
      return [];
    }
  }

  async #first(path: string, open: (name: string) => Promise<Found>): Promise<Found> {
    const names = this.#namesFor(path);
    if (this.listed) {
      const name = names.map((each) => this.listed!.get(each)).find(Boolean);
      return name ? open(name) : 'unknown';
    }
    for (const dropped of new Set([this.#droppedFolders, ...names.keys()])) {
      const name = names[dropped];
      if (!name || this.#absent.has(name)) continue;
      const found = await open(detached(name));
      if (found !== 'unknown') {
        this.#droppedFolders = dropped;
        return found;
      }
      this.#absent.set(detached(name), true);
      this.#files.delete(name);
    }
    return 'unknown';
  }

  async #index(name: string): Promise<Found> {
    try {
      const { map, table } = await this.parts.index(name);
      const kept = table && this.parts.keepsFrames(table) ? table : undefined;
      return { video: { name, map: openMap(map), table: kept, isStandIn: false } };
    } catch (error) {
      // A bucket that may not be listed says 403 of what it does not have.
      if (hasCode(error, 'not-found', 'forbidden')) return 'unknown';
      if (!hasCode(error, 'not-indexable')) throw error;
      if (!/init/i.test(name)) this.parts.warn(`Leaving out ${name}: ${error.message}`);
      return 'unindexable';
    }
  }

  async #packaged(path: string, number: number): Promise<Found> {
    const file = await this.#find(path);
    if (typeof file === 'string') return file;
    const { video } = file;
    const cuts = await once(this.#cuts, video.name, async () => {
      const table = video.table ?? (await this.parts.index(video.name)).table;
      return segmentSecondsOf(table ?? coarseTable(video.map));
    });
    const [fromSeconds, toSeconds] = [cuts[number], cuts[number + 1]];
    if (fromSeconds === undefined || toSeconds === undefined) return 'unlisted';
    return { video, segment: { fromSeconds, toSeconds } };
  }
}
