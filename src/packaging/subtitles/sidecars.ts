import { LRUCache } from 'lru-cache';
import { hasCode, SeekcacheError } from '../../common/errors.js';
import { within } from '../../common/within.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { CachedFiles } from '../../proxy/cached-files.js';
import type { Asked, ResolveOptions, Resolver } from '../../proxy/resolver.js';
import type { Readers } from '../../proxy/readers.js';
import { splitName } from '../../upstream/names.js';
import type { Lister } from '../../upstream/listing/lister.js';
import { readAll, type Origin } from '../../upstream/origin.js';
import type { Stream } from '../stream.js';
import type { TextCue } from './cues.js';
import { COMMON_LANGUAGES, endingOf, sidecarOf, stemOf } from './sidecar-names.js';
import { checkFileSize, cuesInFile } from './text-file.js';
import type { TextTrack } from './text-track.js';

export interface SidecarParts {
  readonly origin: Pick<Origin, 'isLocal'>;
  readonly lister: Pick<Lister, 'namesFrom'>;
  readonly files: Pick<CachedFiles, 'names'>;
  readonly resolver: Pick<Resolver, 'open'>;
  readonly readers: Readers;
  /** Asked for at an origin that cannot list a folder. With none, no search is made at all. */
  readonly languages: readonly string[];
}

/** Subtitles are asked for as their video was, with the same token or login. */
type OpenOptions = ResolveOptions & { readonly asked: Asked };

type Found = Pick<Stream, 'subtitles' | 'leftOut'>;

interface Search {
  readonly atMs: number;
  readonly found: Promise<Found>;
}

const NOTHING: Found = { subtitles: [], leftOut: [] };
const MAX_SIDECARS = 64;
const SEARCH_AGAIN_MS = 5 * 60_000;
/** Beyond a few round trips, a playlist waits this long for a search. */
const PATIENCE_MS = 2000;
const CUE_MEMORY = { bytes: 32 * 2 ** 20, perCue: 150 };

const endingsFor = (languages: readonly string[]): string[] =>
  languages.flatMap((language) => [`.${language}.srt`, `.${language}.vtt`]);

/** The subtitle files beside videos. They are cached like any other file of the origin. */
export class Sidecars {
  readonly #searches = new WeakMap<CachedFile, Search>();
  /** By stem, the names that begin with it, if the origin can list them. */
  readonly #neighbours = new LRUCache<string, Promise<string[] | undefined>>({
    max: 1000,
    ttl: SEARCH_AGAIN_MS,
  });
  readonly #cues = new LRUCache<CachedFile, readonly TextCue[]>({
    maxSize: CUE_MEMORY.bytes,
    sizeCalculation: (cues) =>
      cues.reduce((sum, { text }) => sum + CUE_MEMORY.perCue + text.length, 1),
  });

  constructor(private readonly parts: SidecarParts) {}

  /** A stream with those that the last search found. Only the first search is waited for. */
  async addTo(stream: Stream, video: CachedFile, options: OpenOptions): Promise<Stream> {
    const { origin, languages } = this.parts;
    if (languages.length === 0 || splitName(video.name).query) return stream;
    const last = origin.isLocal(video.name) ? undefined : this.#searches.get(video);
    let search = last;
    if (!search || performance.now() - search.atMs > SEARCH_AGAIN_MS) {
      const spoken = stream.audio.flatMap(({ description }) => description.language ?? []);
      const found = this.#search(options.asked.address.name, spoken.slice(0, 4), {
        ...options,
        signal: undefined,
      });
      const atMs = performance.now();
      this.#searches.set(video, (search = { atMs, found: last?.found ?? found }));
      found.then(
        () => this.#searches.set(video, { atMs, found }),
        () =>
          this.#searches.set(video, {
            atMs: -Infinity,
            found: last?.found ?? Promise.resolve(NOTHING),
          }),
      );
    }
    const patienceMs = PATIENCE_MS + 6 * video.video.link.roundTripMs;
    const found = await within(
      patienceMs,
      search.found.catch(() => NOTHING),
      NOTHING,
    );
    return {
      ...stream,
      subtitles: [...stream.subtitles, ...found.subtitles],
      leftOut: [...stream.leftOut, ...found.leftOut],
    };
  }

  /** The track of that name. Whether its file exists shows when it is read. */
  track(video: string, name: string, options: OpenOptions): TextTrack | undefined {
    const ending = endingOf(name);
    const listing = this.parts.languages.length > 0 ? sidecarOf(video, ending, []) : undefined;
    const cuesBetween = async (): Promise<readonly TextCue[]> => {
      const listed = await (this.#neighbours.get(stemOf(video)) ?? this.#list(stemOf(video)));
      // The list may be older than another video, so an unusual name must be in it.
      const isKnown = listed?.includes(stemOf(video) + ending) || sidecarOf(video, ending);
      if (isKnown && sidecarOf(video, ending, listed)) return this.#read(video, ending, options);
      throw new SeekcacheError('not-found', `${video} has no such subtitles.`);
    };
    return listing && { ...listing, cuesBetween };
  }

  #list(stem: string): Promise<string[] | undefined> {
    // A bucket's key may be allowed to read and not to list.
    const names = this.parts.lister.namesFrom(`${stem}.`).catch(() => undefined);
    this.#neighbours.set(stem, names);
    return names;
  }

  async #search(video: string, spoken: string[], options: OpenOptions): Promise<Found> {
    const { files, languages } = this.parts;
    const stem = stemOf(video);
    const listed = await this.#list(stem);
    const results = new Map<string, string | true | undefined>();
    const tryAll = async (endings: string[]): Promise<void> => {
      const fresh = [...new Set(endings)].filter(
        (one) => !results.has(one) && sidecarOf(video, one, listed),
      );
      const trying = fresh.slice(0, MAX_SIDECARS).map(async (ending) => {
        results.set(ending, await this.#try(video, ending, options));
      });
      await Promise.all(trying);
    };
    const endingsIn = (names: Iterable<string>): string[] =>
      Array.from(names, (name) => name.slice(stem.length));
    if (listed) await tryAll(endingsIn(listed));
    else {
      const cached = endingsIn(files.names(`${stem}.`));
      await tryAll(['.srt', '.vtt', ...endingsFor([...languages, ...spoken]), ...cached]);
      // Most videos have none, and so cost the origin only those few requests.
      if ([...results.values()].some(Boolean)) await tryAll(endingsFor(COMMON_LANGUAGES));
    }
    const sorted = [...results].sort(([a], [b]) => (a < b ? -1 : 1));
    const good = sorted.flatMap(([ending, result]) => (result === true ? ending : []));
    // Sites often keep both forms of the same subtitles.
    const distinct = good.filter(
      (one) => !/\.srt$/.test(one) || !good.includes(one.replace(/srt$/, 'vtt')),
    );
    return {
      subtitles: distinct.map((ending) => sidecarOf(video, ending, listed)!),
      leftOut: sorted.flatMap(([, result]) => (typeof result === 'string' ? result : [])),
    };
  }

  /** True if it can be offered, the sentence that says why not, or undefined if it is not there. */
  async #try(
    video: string,
    ending: string,
    options: OpenOptions,
  ): Promise<string | true | undefined> {
    try {
      await this.#read(video, ending, options);
      return true;
    } catch (error) {
      if (hasCode(error, 'unsupported')) {
        return `The subtitle file *${ending.replace(/[^\w.-]/g, '?')} is left out: ${error.message.replace(/[^ -~]|\.$/g, '')}.`;
      }
      // Origins say in many ways that they have no such file.
      if (error instanceof SeekcacheError) return undefined;
      throw error;
    }
  }

  async #read(video: string, ending: string, options: OpenOptions): Promise<readonly TextCue[]> {
    const asked = {
      ...options.asked,
      address: options.asked.address.beside(stemOf(video) + ending),
    };
    const { file } = await this.parts.resolver.open(asked, {
      ...options,
      isPart: true,
      isUnderWay: true,
    });
    const known = this.#cues.get(file);
    if (known) return known;
    checkFileSize(file.sizeBytes);
    const bytes = await readAll(
      this.parts.readers.readUnmixed(file, { start: 0, end: file.sizeBytes }, options),
    );
    const cues = cuesInFile(bytes);
    if (file.stored) this.#cues.set(file, cues);
    return cues;
  }
}
