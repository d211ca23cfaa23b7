import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { hasCode, messageOf } from '../../common/errors.js';
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../../ingest/limits.js';
import type { ListedTrack, Variables } from '../../ingest/playlists/listing.js';
import {
  addressesIn,
  checkPlaylistSize,
  readPlaylist,
} from '../../ingest/playlists/read-playlist.js';
import { readAll, type Origin } from '../../upstream/origin.js';
import type { CachedFile } from '../../proxy/cached-file.js';
import type { CachedFiles } from '../../proxy/cached-files.js';
import type { Lookup } from '../../proxy/lookup.js';
import type { Readers } from '../../proxy/readers.js';
import { Addresses, type AddressSettings } from './addresses.js';
import type { LadderTitle } from './ladder-title.js';
import { ANY_NUMBER, MAX_LOOSE, type Members } from './members.js';
import { playlistTitle, type ReadListing } from './playlist-title.js';
import type { Resolver } from '../../proxy/resolver.js';
import { eachInSlices } from '../../common/slices.js';
import { Address } from '../../upstream/address.js';

export interface PlaylistsParts {
  readonly origin: Pick<Origin, 'locate' | 'link' | 'siteOf'>;
  readonly files: Pick<CachedFiles, 'get' | 'save'>;
  readonly lookup: Pick<Lookup, 'dueMsOf'>;
  readonly resolver: Pick<Resolver, 'open'>;
  readonly readers: Readers;
  readonly members: Members;
  readonly settings: AddressSettings;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

const MAX_HEADERS = 16;
const MAX_HEADER_BYTES = 256 * 1024;

/** Reads the origin's HLS and DASH as it passes, and keeps their titles up to date. */
export class Playlists {
  readonly #readings = new WeakMap<CachedFile, Promise<void>>();
  readonly #noted = new WeakSet<CachedFile>();
  readonly #building = new Map<string, Promise<LadderTitle>>();
  /** So that a playlist that is never kept is not logged at each request. */
  readonly #lastFault = { name: '', cause: '' };

  constructor(private readonly parts: PlaylistsParts) {}

  /**
   * Resolves once the files that a playlist names are known, so that its keys are never kept and a
   * link to it opens its segments. It never rejects. Undefined if that is so already.
   */
  note(file: CachedFile, host?: string): Promise<void> | undefined {
    if (this.#noted.has(file) || file.indexFailure) return undefined;
    if (!this.#readings.has(file)) {
      const reading = this.#note(file, host).catch((error: unknown) => {
        if (!file.indexFailure) this.#warn(file.name, messageOf(error));
      });
      this.#readings.set(
        file,
        reading.finally(() => this.#readings.delete(file)),
      );
    }
    return this.#readings.get(file);
  }

  /** The title that begins at this playlist. One that cannot be read is refused with the cause. */
  async titleOf(file: CachedFile): Promise<LadderTitle> {
    const { members } = this.parts;
    await this.note(file);
    const known = (await this.#building.get(file.name)) ?? members.get(file.name);
    if (known && !known.isRetired) return known;
    if (file.indexFailure) throw notIndexable(file.indexFailure);
    // A media playlist stands for the title that it is a rendition of.
    const [outer] = members.titlesOf(file.name);
    const wider = outer && ((await this.#building.get(outer)) ?? members.get(outer));
    if (!wider) return this.#build(file.name, file);
    return wider.isRetired ? this.#build(wider.name) : wider;
  }

  /** After a purge. The title's files stay known as its own, but none is prefetched until it is opened again. */
  retire(name: string): void {
    const title = this.parts.members.get(name);
    if (!title) return;
    // What is being read ahead for its viewers would bring files back.
    for (const track of title.tracks) track.shun();
    void this.parts.members.add({ ...title, ladder: undefined, isRetired: true });
  }

  async #note(file: CachedFile, host: string | undefined): Promise<void> {
    const { members } = this.parts;
    const { name } = file;
    const outer = members.titlesOf(name);
    const listing = await this.#read(file, host);
    const { digest } = listing;
    this.#noted.add(file);
    const isMultivariant = listing.renditions[0]?.pictures.runs[0]?.playlist !== undefined;
    const isEntry = isMultivariant || outer.length === 0 || members.get(name);
    for (const title of [...outer, ...(isEntry && !listing.isLive ? [name] : [])]) {
      const known = members.get(title);
      const isChanged = known
        ? known.isRetired || (known.digests.get(name) ?? digest) !== digest
        : title === name || title === outer[0];
      if (!isChanged) continue;
      this.#build(title, title === name ? file : undefined, title === name ? listing : undefined)
        // The next seek tries again.
        .catch((error: unknown) => this.#warn(title, messageOf(error)));
    }
  }

  #build(name: string, file?: CachedFile, listing?: ReadListing): Promise<LadderTitle> {
    if (!this.#building.has(name)) {
      const building = this.#make(name, file, listing).finally(() => this.#building.delete(name));
      this.#building.set(name, building);
    }
    return this.#building.get(name)!;
  }

  async #make(name: string, given?: CachedFile, listing?: ReadListing): Promise<LadderTitle> {
    const { origin, files, lookup, resolver, readers, members, signal } = this.parts;
    const open = async (inner: string, range: ByteRange): Promise<CachedFile> =>
      (await resolver.open(inner, { range, mayBeStale: true, isBackground: true, signal })).file;
    const whole = { start: 0, end: Infinity };
    const file = given ?? (await open(name, whole));
    const host = file.metadata.playlist?.host;
    const headers: { name: string; range: ByteRange }[] = [];
    const title = await playlistTitle(listing ?? (await this.#read(file, host)), {
      link: origin.link(name),
      standIn: file.video,
      load: (inner) => files.get(inner),
      dueMsOf: (metadata) => lookup.dueMsOf(metadata),
      playlist: async (inner, variables) => this.#read(await open(inner, whole), host, variables),
      async bytes(inner, range) {
        const own = await open(inner, range);
        if (range.end > own.sizeBytes) throw notIndexable(`${inner} ends before its index does`);
        return readAll(readers.read(own, range, { signal }));
      },
      onHeader: (inner, range = whole) => void (inner && headers.push({ name: inner, range })),
      onFault: (cause) => this.#warn(name, cause),
    });
    signal.throwIfAborted();
    // A media playlist that was asked for first is now a part of this title.
    for (const inner of title.digests.keys()) if (inner !== name) members.remove(inner);
    const outer = members.titlesWith(name).find((other) => other.name !== name);
    if (outer) return outer;
    file.metadata.playlist = { host, isEntry: true };
    files.save(file);
    await members.add(title);
    const fetchHeader = async ({ name: inner, range }: (typeof headers)[number]): Promise<void> => {
      const own = await open(inner, range);
      const end = Math.min(range.end, own.sizeBytes, range.start + MAX_HEADER_BYTES);
      await readAll(readers.read(own, { start: range.start, end }, { signal }));
    };
    // A viewer who needs one will meet any failure, and report it.
    for (const header of headers.slice(0, MAX_HEADERS)) fetchHeader(header).catch(() => {});
    return title;
  }

  async #read(file: CachedFile, given?: string, variables?: Variables): Promise<ReadListing> {
    const { origin, readers, members, settings, signal } = this.parts;
    const { name, metadata } = file;
    const host = metadata.playlist?.host ?? given;
    const address = file.source?.address ?? Address.of(name);
    const addresses = new Addresses(address, origin, settings, host);
    try {
      checkPlaylistSize(file.sizeBytes);
      const data = await readAll(
        readers.readUnmixed(file, { start: 0, end: file.sizeBytes }, { signal }),
      );
      const listing = await readPlaylist(data, addresses.base, variables);
      metadata.playlist = { ...metadata.playlist, host };
      if (listing.isLive) members.neverKeep(name);
      else members.keepAgain(name);
      for (const key of listing.keys) members.neverKeep(addresses.nameOf(key));
      // Tokens that differ from one viewer to the next change nothing.
      const text = data.toString('latin1');
      const steady = settings.queryKey?.length ? text : text.replace(/\?[^\s"<]*/g, '');
      const digest = listing.isLive ? 'live' : createHash('sha1').update(steady).digest('hex');
      const read = { ...listing, name, addresses, digest };
      if (!file.isListed) await this.#noteNames(file, read, address);
      return read;
    } catch (error) {
      if (hasCode(error, 'not-indexable')) {
        file.indexFailure = error.message;
        this.#warn(name, error.message);
      }
      throw error;
    }
  }

  async #noteNames(file: CachedFile, listing: ReadListing, { isPersonal }: Address): Promise<void> {
    const { members } = this.parts;
    const { name, addresses, digest, patterns, isLive } = listing;
    const { sinceMs = 0, info } = file.metadata;
    // A validator changes with the viewer's token too.
    const signature = `${digest} ${isPersonal ? '' : info.etag}`;
    members.noteVersion(name, isLive ? undefined : signature, sinceMs);
    for (const { prefix, suffix, isKey } of patterns) {
      const address = addresses.of(prefix + ANY_NUMBER + suffix);
      members.noteNamed(name, address);
      if (isKey && address) members.neverKeep(address.name);
    }
    // The files of a longer title are known once that has been made.
    const isShort = listing.renditions.every(({ pictures }) => countOf(pictures) <= MAX_LOOSE / 2);
    const named = isShort ? addressesIn(listing) : [...listing.files, ...listing.keys];
    await eachInSlices(named, (own) => members.noteNamed(name, addresses.of(own)));
    file.isListed = true;
  }

  #warn(name: string, cause: string): void {
    const last = this.#lastFault;
    if (this.parts.signal.aborted || (last.name === name && last.cause === cause)) return;
    Object.assign(last, { name, cause });
    this.parts.log.warn(
      { video: name, cause },
      'Cannot read all of the playlist. It is still served',
    );
  }
}

function countOf({ runs }: ListedTrack): number {
  return runs.reduce((sum, { segments }) => sum + (segments?.length ?? 0), 0);
}
