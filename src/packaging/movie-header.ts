import { box, letters, words } from './write-boxes.js';

/** What the header of a file with one track says about that track. */
export interface TrackHeader {
  readonly kind: 'video' | 'audio';
  /** The one sample description. */
  readonly entry: { readonly bytes: Buffer };
  /** The end of the original's `tkhd`: the matrix that turns the picture, then its shown size. */
  readonly geometry: Buffer;
  /** Three letters packed into 15 bits. */
  readonly languageCode: number;
}

export const TRACK_ID = 1;

const ONE = 0x10000;
export const IDENTITY = words(ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000);
const ENABLED_IN_MOVIE = 3;
const FULL_VOLUME = 0x01000000;

function movieBox(
  track: TrackHeader,
  clock: { timescale: number; durationTicks: number },
  tables: Record<'stts' | 'stsc' | 'stsz' | 'stco', number[]>,
  ...more: Buffer[]
): Buffer {
  const { timescale, durationTicks } = clock;
  const isVideo = track.kind === 'video';
  const stbl = box(
    'stbl',
    box('stsd', words(0, 1), track.entry.bytes),
    ...Object.entries(tables).map(([type, fields]) => box(type, words(0, ...fields))),
  );
  const minf = box(
    'minf',
    isVideo ? box('vmhd', words(1, 0, 0)) : box('smhd', words(0, 0)),
    box('dinf', box('dref', words(0, 1), box('url ', words(1)))),
    stbl,
  );
  const mdia = box(
    'mdia',
    box('mdhd', words(0, 0, 0, timescale, durationTicks, track.languageCode << 16)),
    box('hdlr', words(0, 0), letters(isVideo ? 'vide' : 'soun'), Buffer.alloc(13)),
    minf,
  );
  const tkhd = box(
    'tkhd',
    words(ENABLED_IN_MOVIE, 0, 0, TRACK_ID, 0, durationTicks, 0, 0, 0, isVideo ? 0 : FULL_VOLUME),
    track.geometry,
  );
  const mvhd = box(
    'mvhd',
    words(0, 0, 0, timescale, durationTicks, ONE, FULL_VOLUME, 0, 0),
    IDENTITY,
    words(0, 0, 0, 0, 0, 0, TRACK_ID + 1),
  );
  return box('moov', mvhd, box('trak', tkhd, mdia), ...more);
}

const FILE_TYPE = box('ftyp', letters('iso6'), words(0), letters('iso6isommp41'));

/** It has no edit list, which players read in different ways. The samples' times say it all. */
export function initSegment(track: TrackHeader, timescale: number): Buffer {
  const tables = { stts: [0], stsc: [0], stsz: [0, 0], stco: [0] };
  const mvex = box('mvex', box('trex', words(0, TRACK_ID, 1, 0, 0, 0)));
  return Buffer.concat([FILE_TYPE, movieBox(track, { timescale, durationTicks: 0 }, tables, mvex)]);
}

/** A whole file that shows one keyframe for a second. */
export function stillFile(track: TrackHeader, keyframe: Buffer): Buffer {
  const clock = { timescale: 1000, durationTicks: 1000 };
  const head = (offset: number): Buffer => {
    const tables = {
      stts: [1, 1, clock.durationTicks],
      stsc: [1, 1, 1, 1],
      stsz: [keyframe.length, 1],
      stco: [1, offset],
    };
    return Buffer.concat([FILE_TYPE, movieBox(track, clock, tables)]);
  };
  const mdat = box('mdat', keyframe);
  return Buffer.concat([head(head(0).length + mdat.length - keyframe.length), mdat]);
}
