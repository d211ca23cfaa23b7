// Makes a title of a playlist, reading the other playlists and the sidx boxes that it names.
import type { Rendition } from '../../cache/ladder.js';
import { hasCode, messageOf } from '../../common/errors.js';
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../../ingest/limits.js';
import type { Variables } from '../../ingest/playlists/listing.js';
import {
  checkCount,
  MAX_ADDRESS_BYTES,
  MAX_SEGMENTS,
  type ListedTrack,
  type Listing,
  type SegmentRun,
} from '../../ingest/playlists/listing.js';
import { readSegmentIndex } from '../../ingest/playlists/segment-index.js';
import { Turns } from '../../ingest/turns.js';
import type { Addresses } from './addresses.js';
import { FileTrack, SegmentList, type TrackParts } from './file-track.js';
import type { LadderTitle } from './ladder-title.js';
import { NameList } from './name-index.js';
import { eachInSlices } from '../../common/slices.js';

export interface ReadListing extends Listing {
  readonly name: string;
  readonly addresses: Addresses;
  readonly digest: string;
  readonly variables?: Variables;
}

export interface TitleReader extends TrackParts {
  playlist(name: string, variables: Variables | undefined): Promise<ReadListing>;
  bytes(name: string, range: ByteRange): Promise<Buffer>;
  /** An initialisation segment of a rendition, which a seek may need though no viewer has yet. */
  onHeader(name: string, range: ByteRange | undefined): void;
  /** A track is left out. */
  onFault(cause: string): void;
}

interface Named {
  readonly segments: SegmentList;
  readonly headers: string[];
  readonly isPlayed: boolean;
  header?: FileTrack['header'];
  endSeconds: number;
}

const READ_AT_ONCE = 8;
/** HLS does not state it. */
const SOUND_BITS_PER_SECOND = 128_000;

/** Rejects if the origin fails, since another try may then find more. */
export async function playlistTitle(entry: ReadListing, reader: TitleReader): Promise<LadderTitle> {
  const digests = new Map([[entry.name, entry.digest]]);
  const keys = new Set(entry.keys.map((key) => entry.addresses.nameOf(key)));
  const turns = new Turns(READ_AT_ONCE);
  const files = new Set(entry.files.map((file) => entry.addresses.nameOf(file)));
  let [failure, segmentCount, addressBytes] = ['it is live', 0, entry.addressBytes];

  async function follow(run: SegmentRun, from: ReadListing, into: Named): Promise<void> {
    const { addresses } = from;
    const named = (address: string): string => {
      const name = addresses.nameOf(address);
      if (name) return name;
      throw notIndexable(`${addresses.show(address)} is outside the origin`);
    };
    let { segments = [] } = run;
    if (run.playlist) {
      const name = named(run.playlist);
      if (from !== entry || name === entry.name) throw notIndexable(`${name} is no media playlist`);
      into.headers.push(name);
      digests.set(name, '');
      const inner = await reader.playlist(name, entry.variables);
      digests.set(name, inner.digest);
      for (const key of inner.keys) keys.add(inner.addresses.nameOf(key));
      for (const file of inner.files) files.add(inner.addresses.nameOf(file));
      checkCount((addressBytes += inner.addressBytes), MAX_ADDRESS_BYTES, 'bytes of addresses');
      if (inner.isLive) throw notIndexable('it is live');
      return fill(inner.renditions[0]!.pictures, inner, into);
    }
    if (run.sidx) {
      const { address, range } = run.sidx;
      const listed = await readSegmentIndex(range!, (part) => reader.bytes(named(address), part));
      segments = listed.map((segment) => ({ ...segment, address }));
    }
    checkCount((segmentCount += segments.length), 2 * MAX_SEGMENTS, 'segments');
    into.endSeconds = Math.max(into.endSeconds, run.startSeconds);
    await eachInSlices(segments, ({ address, range, seconds }) => {
      into.segments.push(addresses.nameOf(address), range, into.endSeconds);
      into.endSeconds += seconds;
    });
  }

  async function fill(track: ListedTrack, from: ReadListing, into: Named): Promise<void> {
    for (const { address, range } of track.headers) {
      into.headers.push(from.addresses.nameOf(address));
      into.header ??= { name: into.headers.at(-1)!, range: range ?? { start: 0, end: Infinity } };
      if (into.isPlayed) reader.onHeader(into.headers.at(-1)!, range);
    }
    for (const run of track.runs) await follow(run, from, into);
  }

  const played = new Set(entry.renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]));
  const [headers, extras] = [new Set([entry.name]), new NameList()];
  const tracks = new Map<ListedTrack, FileTrack>();
  const read = async (track: ListedTrack): Promise<void> => {
    const named: Named = {
      segments: new SegmentList(),
      headers: [],
      isPlayed: played.has(track),
      endSeconds: 0,
    };
    try {
      await fill(track, entry, named);
      if (!played.has(track)) await eachInSlices(named.segments.names, (name) => extras.push(name));
      else if (!(named.endSeconds > 0 && named.endSeconds < 1e9))
        throw notIndexable('the length of its segments makes no sense');
      else if (!named.segments.hasNames) throw notIndexable('its segments are outside the origin');
      else {
        const owner = entry.renditions.find(({ pictures }) => pictures === track);
        const rate = track.bitsPerSecond ?? owner?.bandwidth ?? SOUND_BITS_PER_SECOND;
        tracks.set(track, new FileTrack(named.segments, named.endSeconds, rate, reader));
        tracks.get(track)!.header = named.header;
      }
    } catch (error) {
      if (played.has(track) && !hasCode(error, 'not-indexable', 'not-found')) throw error;
      if (played.has(track)) failure = messageOf(error);
      if (messageOf(error) !== 'it is live') reader.onFault(messageOf(error));
    }
    for (const name of named.headers)
      void (played.has(track) ? headers.add(name) : extras.push(name));
  };
  await Promise.all([...played, ...entry.extras].map((track) => turns.run(() => read(track))));

  const renditions = entry.renditions
    .filter(({ pictures }) => tracks.has(pictures))
    .map((listed): Rendition => {
      const sounds = listed.sounds.flatMap((sound) => tracks.get(sound) ?? []);
      return { ...listed, pictures: tracks.get(listed.pictures)!, sounds };
    })
    .sort((a, b) => a.bandwidth - b.bandwidth);
  const durationSeconds = Math.max(...renditions.map(({ pictures }) => pictures.starts.at(-1)!));
  const { name } = entry;
  keys.delete('');
  await eachInSlices([...files, ...keys], (own) => extras.push(own));
  const isRead = renditions.length > 0;
  return {
    name,
    ladder: isRead ? { name, link: reader.link, durationSeconds, renditions } : undefined,
    failure: isRead ? undefined : failure,
    tracks: [...tracks.values()],
    headers: new NameList(headers),
    extras,
    keys: [...keys],
    digests,
  };
}
