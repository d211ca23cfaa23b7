// Whether the addresses in HLS or DASH will bring players to the cache, and whether seeks can start low.
import { hasCode } from '../common/errors.js';
import type { ByteSource } from '../ingest/byte-source.js';
import type { Listing } from '../ingest/playlists/listing.js';
import { addressesIn, checkPlaylistSize, readPlaylist } from '../ingest/playlists/read-playlist.js';
import { note, ok, problem, type Finding } from './finding.js';

/** Reads a file beside or below the playlist. */
export type ReadBeside = (path: string) => Promise<Buffer>;

/** Stands for the cache, so that addresses which do not begin with it lead elsewhere. */
const HERE = 'http://cache.invalid';
const FOLDER = `${HERE}/media/${'-/'.repeat(16)}`;

export async function* checkPlaylist(
  source: ByteSource,
  read?: ReadBeside,
): AsyncGenerator<Finding> {
  const listings: Listing[] = [];
  try {
    checkPlaylistSize(source.sizeBytes);
    const data = await source.read({ start: 0, end: source.sizeBytes });
    const main = await readPlaylist(data, `${FOLDER}main`);
    listings.push(main);
    const inner = main.renditions[0]?.pictures.runs[0]?.playlist;
    if (read && inner?.startsWith(FOLDER)) {
      const path = decodeURIComponent(inner.slice(FOLDER.length).replace(/\?.*/, ''));
      listings.push(await readPlaylist(await read(path), inner, main.variables));
    }
  } catch (error) {
    if (!hasCode(error, 'not-indexable', 'not-found')) throw error;
    const message = `The playlist cannot be read, so its seeks are not learnt: ${error.message.replace(/\.$/, '')}.`;
    return yield problem(
      'playlist',
      message,
      'Its files are still served and cached, each by itself.',
    );
  }
  if (listings.some(({ isLive }) => isLive))
    return yield note('playlist', 'It is live, so it passes through fresh and no seek is moved.');
  const longest = [...(listings.at(-1)!.renditions[0]!.pictures.runs[0]!.segments ?? [])].reduce(
    (most, { seconds }) => Math.max(most, seconds),
    0,
  );
  yield note(
    'playlist',
    `This is a playlist${longest ? ` of segments of up to ${Number(longest.toFixed(1))} s` : ''}.`,
    'Its segments may be served differently, so run doctor on one too.',
  );
  yield checkLadder(listings[0]!);
  const keys = new Set(listings.flatMap((listing) => listing.keys));
  yield* checkAddresses(
    listings.flatMap((one) => [...addressesIn(one)]).filter((one) => !keys.has(one)),
  );
}

function checkLadder({ renditions }: Listing): Finding {
  const top = renditions.reduce((a, b) => (b.bandwidth > a.bandwidth ? b : a));
  const own = renditions.filter(({ family }) => family === top.family);
  const least = Math.min(...own.map(({ bandwidth }) => bandwidth));
  if (least === top.bandwidth) {
    const fix =
      'Add one of about 300 kbit/s with the same codecs, or name the playlist that lists them all.';
    return note('renditions', 'It has no lower rendition for seeks to start on.', fix);
  }
  const share = Math.ceil((100 * least) / renditions.reduce((sum, one) => sum + one.bandwidth, 0));
  return ok('renditions', `Seeks can start on its lowest rendition, about ${share}% of its bytes.`);
}

function* checkAddresses(addresses: readonly string[]): Generator<Finding> {
  const absolute = addresses.find((address) => !address.startsWith(`${HERE}/`));
  const rooted = addresses.find((one) => one.startsWith(HERE) && !one.startsWith(`${HERE}/media/`));
  if (absolute) {
    const { host } = new URL(absolute);
    yield problem(
      'addresses',
      `It has absolute addresses on ${host}, which lead players past the cache.`,
      `Package it with relative addresses, or point ${host} at seekcache and serve with --at-root.`,
    );
  }
  if (rooted) {
    const message = `It has addresses that start at the root, like ${new URL(rooted).pathname}, which lead past /media/.`;
    yield problem('root', message, "Serve the origin's whole site with --at-root.", '--at-root');
  }
  if (!absolute && !rooted)
    yield ok('addresses', 'Its addresses are relative, so players stay with the cache.');
}
