// Logs often name a video without its extension, so NAME also stands for NAME.mp4.
import { hasCode } from '../../common/errors.js';
import type { SampleTable } from '../../frames/sample-table.js';
import { foldName } from '../../tables/names.js';
import type { LibraryVideo } from './workload.js';

const EXTENSION = '.mp4';

/** Looks up the names of a trace among videos that are at hand. */
export function videoFinder(
  videos: readonly LibraryVideo[],
): (name: string) => LibraryVideo | undefined {
  const byName = new Map(videos.map((video) => [video.name.normalize(), video]));
  // Two files may really differ in their letter case alone, so the exact name comes first.
  const byFolded = new Map(videos.toReversed().map((video) => [foldName(video.name), video]));
  return (name) =>
    byName.get(name) ??
    byName.get(name + EXTENSION) ??
    byFolded.get(foldName(name)) ??
    byFolded.get(foldName(name) + EXTENSION);
}

/** The same on a server, which has to be asked. If it has neither file, the error names the first. */
export async function indexNamed(
  name: string,
  index: (path: string) => Promise<SampleTable>,
): Promise<LibraryVideo> {
  try {
    return { name, index: await index(name) };
  } catch (error) {
    if (!hasCode(error, 'not-found') || name.endsWith(EXTENSION)) throw error;
    const other = await index(name + EXTENSION).catch((failure: unknown) => {
      throw hasCode(failure, 'not-found') ? error : failure;
    });
    return { name: name + EXTENSION, index: other };
  }
}
