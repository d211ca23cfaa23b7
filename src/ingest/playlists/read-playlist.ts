import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { notIndexable } from '../limits.js';
import { inWorker } from '../worker-pool.js';
import { SegmentColumns } from './draft.js';
import { MAX_PLAYLIST_BYTES, type Listing, type Variables } from './listing.js';
import { parsePlaylist } from './parse-playlist.js';

/** Up to these a playlist is read on the event loop, which is quicker than starting a worker. */
const SHORT = { textLength: 128 * 1024, segments: 4000, addressBytes: 2 ** 20 };

export function checkPlaylistSize(sizeBytes: number): void {
  if (sizeBytes > MAX_PLAYLIST_BYTES)
    throw notIndexable(`it is larger than ${MAX_PLAYLIST_BYTES / 2 ** 20} MiB`);
}

/** Reads HLS or DASH, whichever it is. Refuses as `not-indexable`, with the cause. */
export async function readPlaylist(
  data: Buffer,
  address: string,
  variables?: Variables,
): Promise<Listing> {
  checkPlaylistSize(data.length);
  const job = { text: (await unzipped(data)).toString().trimStart(), address, variables };
  if (job.text.length <= SHORT.textLength) {
    const { draft, tracks } = await parsePlaylist(job);
    if (draft.segmentCount <= SHORT.segments && draft.addressBytes <= SHORT.addressBytes)
      return draft.finish(tracks).listing;
  }
  const { listing, columns } = await inWorker('readPlaylist', job);
  for (const one of columns) Object.setPrototypeOf(one, SegmentColumns.prototype);
  return listing;
}

/** Buckets often hold playlists compressed, and send them so to everybody. */
async function unzipped(data: Buffer): Promise<Buffer> {
  if (data[0] !== 0x1f || data[1] !== 0x8b) return data;
  return promisify(gunzip)(data, { maxOutputLength: MAX_PLAYLIST_BYTES }).catch(
    ({ code }: NodeJS.ErrnoException) => {
      if (code === 'ERR_BUFFER_TOO_LARGE') checkPlaylistSize(Infinity);
      throw notIndexable('it is compressed with gzip, and is damaged or cut short');
    },
  );
}

/** Every address that a playlist itself names. */
export function* addressesIn({ renditions, extras, keys, files }: Listing): Generator<string> {
  const played = renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]);
  const tracks = [...new Set([...played, ...extras])];
  for (const { playlist, segments = [] } of new Set(tracks.flatMap(({ runs }) => runs))) {
    if (playlist) yield playlist;
    for (const { address } of segments) yield address;
  }
  for (const { address } of new Set(tracks.flatMap(({ headers }) => headers))) yield address;
  yield* files;
  yield* keys;
}
