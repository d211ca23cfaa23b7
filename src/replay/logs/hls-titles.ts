// The origin's own HLS titles. Each is simulated as one file with its highest bit rate.
import { posix } from 'node:path';
import { hasCode } from '../../common/errors.js';
import type { SampleTable } from '../../frames/sample-table.js';
import { exactMap } from '../../frames/table-map.js';
import { readAll } from '../../origin/origin.js';
import { groupBy } from '../../stats/group-by.js';
import { MAX_DURATION_SECONDS, syntheticIndexes } from '../workload/synthetic-library.js';
import { TYPICAL_ENCODING } from '../workload/synthetic-library.js';
import { once, type Found, type LibraryParts, type LoggedVideo } from './logged-video.js';
import { parsePlaylist, type Playlist } from './playlists.js';

const MAX_PLAYLIST_BYTES = 8e6;
const SIZE_SAMPLES = 5;

export class HlsTitles {
  readonly #playlists = new Map<string, Promise<Playlist | undefined>>();
  /** Playlists whose segments are filed, alone or as part of a title. */
  readonly #claimed = new Set<string>();
  readonly #segments = new Map<string, Found>();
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
      for (const each of near) if ((await this.#playlist(each))?.variants[0]) await this.add(each);
      for (const each of near) await this.add(each);
      if (this.#segments.has(name)) return this.#segments.get(name);
    }
    return undefined;
  }

  #playlist(name: string): Promise<Playlist | undefined> {
    return once(this.#playlists, name, async () => {
      try {
        const { body } = await this.parts.origin.read(name, { start: 0, end: MAX_PLAYLIST_BYTES });
        return parsePlaylist(name, await readAll(body));
      } catch (error) {
        if (!hasCode(error, 'not-found', 'forbidden')) throw error;
        this.#playlists.delete(name);
        return undefined;
      }
    });
  }

  /** Files the segments of all its renditions under one video. False if there is no such playlist. */
  async add(name: string): Promise<boolean> {
    if (this.#claimed.has(name)) return true;
    const playlist = await this.#playlist(name);
    if (!playlist) return false;
    const segmentsOf = async (names: readonly string[]): Promise<Playlist['segments'][]> => {
      const all = await Promise.all(names.filter(Boolean).map((each) => this.#playlist(each)));
      for (const each of names) this.#claimed.add(each);
      return all.map((one) => one?.segments ?? []).filter((segments) => segments.length > 0);
    };
    const renditions = await segmentsOf([name, ...playlist.variants]);
    const video = renditions[0] && (await this.#standIn(name, renditions[0]));
    for (const { name: own, ...segment } of video ? renditions.flat() : []) {
      this.#segments.set(own.normalize(), { video: video!, segment });
    }
    for (const { name: own } of (await segmentsOf(playlist.companions)).flat()) {
      this.#segments.set(own.normalize(), 'companion');
    }
    return true;
  }

  async #standIn(name: string, segments: Playlist['segments']): Promise<LoggedVideo | undefined> {
    const durationSeconds = segments.at(-1)!.toSeconds;
    if (durationSeconds > MAX_DURATION_SECONDS) return undefined;
    const step = Math.ceil(segments.length / SIZE_SAMPLES);
    let [bytes, seconds] = [0, 0];
    for (const segment of segments.filter((_, number) => number % step === 0)) {
      const answer = await this.parts.origin
        .read(segment.name, { start: 0, end: 0 })
        .catch(() => {});
      if (!answer) continue;
      await readAll(answer.body);
      bytes += answer.info.sizeBytes;
      seconds += segment.toSeconds - segment.fromSeconds;
    }
    // Rounded, so that titles of one encoder share their arrays.
    const measured = Number(((8 * bytes) / seconds).toPrecision(2));
    const bitsPerSecond = measured || TYPICAL_ENCODING.bitsPerSecond;
    const gopSeconds = Math.max(1, Math.round(durationSeconds / segments.length));
    const encoding = { ...TYPICAL_ENCODING, bitsPerSecond, gopSeconds, headerBytes: 0 };
    const indexOf = once(this.#standIns, JSON.stringify(encoding), () =>
      syntheticIndexes(encoding),
    );
    const table = indexOf(durationSeconds);
    return { name, map: exactMap(table), table, isStandIn: true };
  }
}
