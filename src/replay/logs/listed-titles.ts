// The origin's own HLS and DASH titles. Each is simulated as one file with its highest bit rate.
import { posix } from 'node:path';
import { hasCode } from '../../common/errors.js';
import { Addresses } from '../../titles/ladders/addresses.js';
import { lengthOf, type ByteRange } from '../../frames/byte-range.js';
import type { SampleTable } from '../../frames/sample-table.js';
import { exactMap } from '../../frames/table-map.js';
import { MAX_PLAYLIST_BYTES, type ListedTrack } from '../../ingest/playlists/listing.js';
import { readPlaylist } from '../../ingest/playlists/read-playlist.js';
import { readAll } from '../../upstream/origin.js';
import { groupBy } from '../../stats/group-by.js';
import { detached } from '../../tables/read-text.js';
import { MAX_DURATION_SECONDS, syntheticIndexes } from '../workload/synthetic-library.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import { once, type Found, type LibraryParts, type LoggedVideo } from './logged-video.js';
import { Address } from '../../upstream/address.js';

type Playlist = Awaited<ReturnType<typeof readPlaylist>>;

interface Segment {
  readonly name: string;
  readonly range: ByteRange | undefined;
  readonly fromSeconds: number;
  readonly toSeconds: number;
}

const SIZE_SAMPLES = 5;

const namesOthers = (playlist: Playlist | undefined): boolean =>
  playlist?.renditions[0]?.pictures.runs[0]?.playlist !== undefined;

export class ListedTitles {
  /** Playlists whose segments are filed, alone or as part of a title. */
  readonly #claimed = new Set<string>();
  readonly #files = new Map<string, Found>();
  readonly #standIns = new Map<string, (seconds: number) => SampleTable>();
  readonly #unreadByFolder: Map<string, string[]>;

  /** `listed` are the origin's playlists, if it can tell. */
  constructor(
    private readonly parts: LibraryParts,
    listed: readonly string[],
  ) {
    this.#unreadByFolder = groupBy(listed, (name) => posix.dirname(name).normalize());
  }

  /** The first of the names that a playlist lists. The log may lack that playlist's own request. */
  async segment(names: readonly string[]): Promise<Found | undefined> {
    for (const name of names) {
      const folder = posix.dirname(name);
      // Multivariant playlists lie beside their renditions or one folder up, and come first.
      const near = [posix.dirname(folder), folder].flatMap((at) => {
        const unread = this.#unreadByFolder.get(at) ?? [];
        this.#unreadByFolder.delete(at);
        return unread;
      });
      for (const each of near) {
        if (!this.#claimed.has(each) && namesOthers(await this.#read(each))) await this.add(each);
      }
      for (const each of near) await this.add(each);
      if (this.#files.has(name)) return this.#files.get(name);
    }
    return undefined;
  }

  /** Files the segments of all its renditions under one video. False if there is no such playlist. */
  async add(name: string): Promise<boolean> {
    if (this.#claimed.has(name)) return true;
    const playlist = await this.#read(name);
    if (!playlist) return this.#claimed.has(name);
    this.#claimed.add(detached(name));
    const renditions = playlist.renditions.toSorted((a, b) => b.bandwidth - a.bandwidth);
    const others = new Set([...renditions.flatMap(({ sounds }) => sounds), ...playlist.extras]);
    for (const track of others) {
      for (const { name: own } of await this.#segmentsOf(track, name, playlist))
        this.#files.set(own, 'companion');
    }
    let video: LoggedVideo | undefined;
    for (const { pictures, bandwidth } of renditions) {
      const segments = await this.#segmentsOf(pictures, name, playlist);
      video ??= await this.#standIn(name, segments, bandwidth);
      if (!video) continue;
      for (const [own, parts] of groupBy(segments, (segment) => segment.name)) {
        this.#files.set(own, parts[0]!.range ? { video, parts } : { video, segment: parts[0]! });
      }
    }
    return true;
  }

  #addressesOf(name: string): Addresses {
    return new Addresses(Address.of(name), this.parts.origin, { atRoot: true });
  }

  async #read(name: string, parent?: Playlist): Promise<Playlist | undefined> {
    try {
      const { body } = await this.parts.origin.read(name, { start: 0, end: MAX_PLAYLIST_BYTES });
      const { base } = this.#addressesOf(name);
      return await readPlaylist(await readAll(body), base, parent?.variables);
    } catch (error) {
      if (hasCode(error, 'not-found', 'forbidden')) return undefined;
      if (!hasCode(error, 'not-indexable')) throw error;
      this.#claimed.add(detached(name));
      this.parts.warn(`Leaving out ${name}: ${error.message}`);
      return undefined;
    }
  }

  /** A rendition that lists its segments in its own `sidx` gives none: it is read as an MP4. */
  async #segmentsOf(track: ListedTrack, title: string, parent: Playlist): Promise<Segment[]> {
    const addresses = this.#addressesOf(title);
    const found: Segment[] = [];
    for (const { startSeconds, playlist, segments } of track.runs) {
      const child = playlist && addresses.nameOf(playlist);
      const media = child ? (await this.#read(child, parent))?.renditions[0]?.pictures : undefined;
      if (child) this.#claimed.add(child);
      let fromSeconds = startSeconds;
      for (const { address, range, seconds } of segments ?? media?.runs[0]?.segments ?? []) {
        const name = addresses.nameOf(address).normalize();
        if (name) found.push({ name, range, fromSeconds, toSeconds: fromSeconds + seconds });
        fromSeconds += seconds;
      }
    }
    return found;
  }

  async #standIn(
    name: string,
    segments: readonly Segment[],
    bandwidth: number,
  ): Promise<LoggedVideo | undefined> {
    const durationSeconds = segments.at(-1)?.toSeconds;
    if (!durationSeconds || durationSeconds > MAX_DURATION_SECONDS) return undefined;
    const step = Math.ceil(segments.length / SIZE_SAMPLES);
    let [bytes, seconds] = [0, 0];
    for (const segment of segments.filter((_, number) => number % step === 0)) {
      const sizeBytes = segment.range ? lengthOf(segment.range) : await this.#sizeOf(segment.name);
      bytes += sizeBytes;
      if (sizeBytes > 0) seconds += segment.toSeconds - segment.fromSeconds;
    }
    // Rounded, so that titles of one encoder share their arrays.
    const measured = Number(((8 * bytes) / seconds).toPrecision(2));
    const bitsPerSecond = measured || bandwidth || TYPICAL_ENCODING.bitsPerSecond;
    const gopSeconds = Math.max(1, Math.round(durationSeconds / segments.length));
    const encoding = { ...TYPICAL_ENCODING, bitsPerSecond, gopSeconds, headerBytes: 0 };
    const indexOf = once(this.#standIns, JSON.stringify(encoding), () =>
      syntheticIndexes(encoding),
    );
    const table = indexOf(durationSeconds);
    return { name, map: exactMap(table), table, isStandIn: true };
  }

  /** Zero if the origin does not tell. */
  async #sizeOf(name: string): Promise<number> {
    const answer = await this.parts.origin.read(name, { start: 0, end: 0 }).catch(() => {});
    if (answer) await readAll(answer.body);
    return answer?.info.sizeBytes ?? 0;
  }
}
