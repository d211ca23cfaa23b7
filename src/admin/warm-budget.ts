// How much a warming may fetch, and what it would fetch.
import { totalLength } from '../frames/byte-range.js';
import type { Service } from '../proxy/service.js';
import { jobsFor, openingOf } from '../titles/openings.js';
import { sizeOfTitle, type TitleSize } from '../titles/titles.js';
import { Sizes } from '../upstream/listing/sizes.js';
import { parentOf } from '../upstream/listing/source.js';

/** Openings and known moments end by themselves. The policy's wishes end only when the cache is full. */
export function usualBudget(capacityBytes: number, isFinite = false): number {
  return Math.floor(capacityBytes * (isFinite ? 0.9 : 0.25));
}

/** Before a video is indexed: an index is under 0.2% of its file, and five seconds take about this. */
const OPENING_GUESS = { share: 0.002, bytes: 2_500_000 };

/** Each video's size, and the most that it could take. No media is fetched. */
export async function estimate(
  {
    origin,
    lister,
    cache,
    files,
    titles,
  }: Pick<Service, 'origin' | 'lister' | 'cache' | 'files' | 'titles'>,
  names: readonly string[],
  isOpenings: boolean,
): Promise<{ videos: TitleSize[]; bytes: number }> {
  const sizes = new Sizes(origin);
  const listings = new Map<string, Promise<Map<string, number | undefined>>>();
  const listedSize = async (path: string): Promise<number | undefined> => {
    const folder = parentOf(path);
    if (!listings.has(folder)) {
      const entries = lister.entriesIn(folder).catch(() => []);
      listings.set(
        folder,
        entries.then((all) => new Map(all.map((one) => [one.path, one.sizeBytes]))),
      );
    }
    return (await listings.get(folder)!).get(path);
  };
  const videos: TitleSize[] = [];
  let bytes = 0;
  const add = async (name: string): Promise<void> => {
    const file = await files.load(name);
    const entries = file
      ? []
      : await sizes.complete([{ path: name, sizeBytes: await listedSize(name) }]);
    if (!file && !entries[0]) return;
    const size = file
      ? sizeOfTitle(titles.of(file))
      : { name, sizeBytes: entries[0]!.sizeBytes!, cachedBytes: 0 };
    const missingBytes = size.sizeBytes - size.cachedBytes;
    videos.push({ ...size, name });
    if (!isOpenings) bytes += missingBytes;
    else if (file?.isSettled)
      bytes += totalLength(jobsFor(file, openingOf(cache, file)).map(({ range }) => range));
    else
      bytes += Math.min(missingBytes, OPENING_GUESS.share * size.sizeBytes + OPENING_GUESS.bytes);
  };
  const pending = names.values();
  const work = async (): Promise<void> => {
    for (const name of pending) await add(name);
  };
  await Promise.all(Array.from({ length: 8 }, work));
  return { videos, bytes: Math.round(bytes) };
}
