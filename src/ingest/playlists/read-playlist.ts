import { gunzipSync } from 'node:zlib';
import { messageOf, SeekcacheError } from '../../common/errors.js';
import { notIndexable } from '../limits.js';
import type { Variables } from './hls.js';
import { MAX_PLAYLIST_BYTES, type Listing } from './listing.js';

export function checkPlaylistSize(sizeBytes: number): void {
  if (sizeBytes > MAX_PLAYLIST_BYTES)
    throw notIndexable(`it is larger than ${MAX_PLAYLIST_BYTES / 2 ** 20} MiB`);
}

/** Reads HLS or DASH, whichever it is. Refuses as `not-indexable`, with the cause. */
export async function readPlaylist(
  data: Buffer,
  address: string,
  variables?: Variables,
): Promise<Listing & { variables?: Variables }> {
  try {
    // Buckets often hold playlists compressed, and send them so to everybody.
    const isZipped = data[0] === 0x1f && data[1] === 0x8b;
    const plain = isZipped ? gunzipSync(data, { maxOutputLength: MAX_PLAYLIST_BYTES }) : data;
    const text = plain.toString().trimStart();
    if (text.startsWith('<')) return (await import('./dash.js')).readDash(text, address);
    if (!text.startsWith('#EXTM3U')) throw notIndexable('it begins with neither #EXTM3U nor XML');
    return await (await import('./hls.js')).readHls(text, address, variables);
  } catch (error) {
    if (error instanceof SeekcacheError) throw error;
    // The libraries trip over some damage, and then speak of their own variables.
    const hasTripped = error instanceof TypeError || error instanceof SyntaxError;
    const cause = messageOf(error).replace(/:undefined$/, '');
    throw notIndexable(hasTripped ? 'one of its tags or attributes is damaged' : cause);
  }
}

/** Every address that a playlist itself names. */
export function* addressesIn({ renditions, extras, keys }: Listing): Generator<string> {
  const played = renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]);
  for (const { runs, headers } of new Set([...played, ...extras])) {
    for (const { playlist, segments = [] } of runs) {
      if (playlist) yield playlist;
      for (const { address } of segments) yield address;
    }
    for (const { address } of headers) yield address;
  }
  yield* keys;
}
