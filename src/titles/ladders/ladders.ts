// Joins the parts that deal with titles of several files.
import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import type { Cache } from '../../cache/cache.js';
import { messageOf } from '../../common/errors.js';
import type { Lister } from '../../upstream/listing/lister.js';
import type { Origin } from '../../upstream/origin.js';
import type { CatalogThread } from '../../storage/data-folder.js';
import type { History } from '../../storage/history.js';
import type { Overload } from '../../proxy/overload.js';
import type { CachedFiles } from '../../proxy/cached-files.js';
import type { Fills } from '../../proxy/fills.js';
import type { Indexer } from '../indexer.js';
import type { Lookup } from '../../proxy/lookup.js';
import type { Metrics } from '../../proxy/metrics.js';
import type { Readers } from '../../proxy/readers.js';
import type { AddressSettings } from './addresses.js';
import type { Members } from './members.js';
import { Playlists } from './playlists.js';
import { SegmentFetcher } from './segment-fetcher.js';
import { Siblings, type SiblingSettings } from './siblings.js';
import type { Renewal } from '../../proxy/renewal.js';
import type { Resolver } from '../../proxy/resolver.js';

export type LadderSettings = AddressSettings & SiblingSettings;

export interface LaddersParts {
  readonly settings: LadderSettings & { readonly hasLogins: boolean };
  readonly origin: Origin;
  readonly lister: Lister;
  readonly cache: Cache;
  readonly catalog: CatalogThread;
  readonly history: History;
  readonly files: CachedFiles;
  readonly members: Members;
  readonly lookup: Lookup;
  readonly indexer: Indexer;
  readonly fills: Fills;
  readonly readers: Readers;
  readonly overload: Overload;
  readonly metrics: Metrics;
  readonly resolver: Resolver;
  readonly renewal: Renewal;
  readonly log: Logger;
  readonly signal: AbortSignal;
  onError(error: unknown): void;
}

export class Ladders {
  readonly playlists: Playlists;
  readonly siblings: Siblings;
  readonly segments: SegmentFetcher;
  /** Resolves once the titles that an earlier run knew are known again. */
  restored: Promise<void> = Promise.resolve();

  constructor(private readonly parts: LaddersParts) {
    // Every playlist and segment that is being fetched listens to it.
    setMaxListeners(0, parts.signal);
    this.playlists = new Playlists(parts);
    this.siblings = new Siblings(parts);
    this.segments = new SegmentFetcher(parts);
  }

  /** Runs until the signal aborts. */
  async run(): Promise<void> {
    const { renewal, signal, onError } = this.parts;
    this.restored = this.#restore().catch(
      (error: unknown) => void (signal.aborted || onError(error)),
    );
    await renewal.run(signal, onError);
  }

  async #restore(): Promise<void> {
    const { catalog, files, signal, log } = this.parts;
    for (const name of await catalog.ask('titleNames')) {
      try {
        const file = signal.aborted ? undefined : await files.load(name);
        if (file?.isPlaylist) await this.playlists.titleOf(file);
        else if (file) await this.siblings.titleOf(file, false);
      } catch (error) {
        if (!signal.aborted) log.warn({ video: name, cause: messageOf(error) }, 'Cannot index yet');
      }
    }
  }
}
