import type { Ladder } from '../../cache/ladder.js';
import type { FileTrack } from './file-track.js';
import type { NameList } from './name-index.js';

/** A title of several files: a playlist and all that it names, or siblings of different sizes. */
export interface LadderTitle {
  readonly name: string;
  /** Absent while it is live, and if none of its renditions can be read. */
  readonly ladder?: Ladder | undefined;
  readonly failure?: string | undefined;
  /** It has been purged, and not opened since. */
  readonly isRetired?: boolean;
  /** Those of its renditions. */
  readonly tracks: readonly FileTrack[];
  /** Playlists and initialisation segments, which a viewer needs before any segment. */
  readonly headers: NameList;
  /** Subtitles and the like. */
  readonly extras: NameList;
  readonly keys: readonly string[];
  /** What each file that describes it said. It is made again when one says something else. */
  readonly digests: ReadonlyMap<string, string>;
  /** Its renditions are whole videos, each of which can also be played by its own name. */
  readonly isSiblings?: boolean;
}

export function listsOf({ headers, extras, tracks }: LadderTitle): NameList[] {
  return [headers, extras, ...tracks.map(({ names }) => names)];
}

/** The names of all its files that are the origin's, keys aside. */
export function namesOf(title: LadderTitle): string[] {
  const keys = new Set(title.keys);
  return [...new Set(listsOf(title).flatMap((list) => [...list]))].filter(
    (name) => name && !keys.has(name),
  );
}

/** About the size of the segments whose files are not known. */
export function unknownBytesOf(
  { tracks }: LadderTitle,
  isKnown: (name: string) => boolean,
): number {
  let bytes = 0;
  for (const track of tracks) {
    for (let position = 0; position < track.names.length; position++) {
      const name = track.names.at(position);
      const { first, count } = track.segmentsOf(position);
      if (name && !isKnown(name)) for (let i = 0; i < count; i++) bytes += track.bytesOf(first + i);
    }
  }
  return bytes;
}
