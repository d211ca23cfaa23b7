// What a stream says about each track, and whether it can carry the track at all.
import { createFile, MP4BoxBuffer } from 'mp4box';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { SampleTable, Track } from '../frames/sample-table.js';
import { damaged } from '../ingest/limits.js';
import { sampleEntriesOf } from '../ingest/mp4/sample-entries.js';
import { initSegment, type TrackHeader } from './movie-header.js';
import {
  audioEntryOf,
  unsupported,
  videoEntryOf,
  type AudioEntry,
  type Entries,
  type VideoEntry,
} from './sample-entry.js';

interface Described extends TrackHeader {
  /** As in RFC 6381, such as `avc1.64001f`. */
  readonly codec: string;
  /** A BCP 47 tag, if the file names one. */
  readonly language: string | undefined;
}

export interface VideoDescription extends Described {
  readonly kind: 'video';
  readonly entry: VideoEntry;
}

export interface AudioDescription extends Described {
  readonly kind: 'audio';
  readonly entry: AudioEntry;
  /** Its place among the index's audio tracks, from 1. */
  readonly number: number;
}

export type Description = VideoDescription | AudioDescription;

export interface Descriptions {
  readonly video: VideoDescription;
  readonly audio: readonly AudioDescription[];
  /** A sentence for each audio track that is not offered. */
  readonly leftOut: readonly string[];
}

/** Lower codes are QuickTime's own numbers. */
const FIRST_ISO_LANGUAGE = 0x400;
const UNDETERMINED_LANGUAGE = 0x55c4;

function codecOf(header: TrackHeader): string {
  // Other sound is named by its type alone, and mp4box prints complaints about FLAC's box.
  const type = header.entry.bytes.toString('latin1', 4, 8);
  if (header.kind === 'audio' && type !== 'mp4a') return type.toLowerCase();
  const parser = createFile();
  const bytes = new Uint8Array(initSegment(header, 1000));
  let codec: string | undefined;
  try {
    parser.appendBuffer(MP4BoxBuffer.fromArrayBuffer(bytes.buffer, 0));
    codec = parser.getInfo().tracks[0]?.codec;
  } catch {
    // Refused below.
  }
  if (!codec || !/^[\w.-]+$/.test(codec)) throw unsupported('its codec configuration is damaged');
  return codec;
}

function languageOf(code: number): string | undefined {
  const name = String.fromCharCode(...[10, 5, 0].map((shift) => 0x60 + ((code >> shift) & 31)));
  if (code === UNDETERMINED_LANGUAGE || !/^[a-z]{3}$/.test(name)) return undefined;
  return Intl.getCanonicalLocales(name)[0];
}

/** A description that no sample uses keeps its place, but takes the contents of the first used. */
function usedEntries({ descriptionRuns }: Track, stsd: Uint8Array): Entries {
  const all = sampleEntriesOf(Buffer.from(stsd));
  const used = new Set(descriptionRuns?.filter((_, i) => i % 2 === 1) ?? [1]);
  if ([...used].some((number) => !all[number - 1])) throw damaged('a sample has no description');
  const first = all[(descriptionRuns?.[1] ?? 1) - 1]!;
  const [head, ...rest] = all.map((entry, i) => (used.has(i + 1) ? entry : first));
  return [head!, ...rest];
}

function describe<Kind extends TrackHeader['kind'], Entry extends TrackHeader['entry']>(
  track: Track,
  kind: Kind,
  entryOf: (entries: Entries) => Entry,
): Described & { kind: Kind; entry: Entry } {
  const { sampleEntries, geometry, languageCode: code = 0 } = track;
  if (!sampleEntries || !geometry) throw unsupported('its stored index is too old, so purge it');
  const entry = entryOf(usedEntries(track, sampleEntries));
  if (track.hasCuts) throw unsupported('its edit list cuts or repeats parts of it');
  if (track.isGrouped) throw unsupported('its index does not list its samples one by one');
  const languageCode = code < FIRST_ISO_LANGUAGE ? UNDETERMINED_LANGUAGE : code;
  const header = { kind, entry, geometry: Buffer.from(geometry), languageCode };
  return { ...header, codec: codecOf(header), language: languageOf(languageCode) };
}

function causeOf(error: unknown): string {
  if (hasCode(error, 'unsupported', 'not-indexable')) return error.message;
  throw error;
}

export function describeTracks(name: string, index: SampleTable): Descriptions {
  let video: VideoDescription;
  try {
    video = describe(index.video, 'video', videoEntryOf);
  } catch (error) {
    const message = `The video in ${name} cannot be repackaged: ${causeOf(error)}.`;
    throw new SeekcacheError('unsupported', `${message} /media/ serves the file as it is.`);
  }
  const audio: AudioDescription[] = [];
  const leftOut: string[] = [];
  for (const [i, track] of index.audio.entries()) {
    try {
      audio.push({ ...describe(track, 'audio', audioEntryOf), number: i + 1 });
    } catch (error) {
      leftOut.push(`Audio track ${i + 1} is left out: ${causeOf(error)}.`);
    }
  }
  return { video, audio, leftOut };
}
