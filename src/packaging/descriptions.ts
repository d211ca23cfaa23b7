// What a stream says about each track, and whether it can carry the track at all.
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { SampleTable, Track } from '../frames/sample-table.js';
import { damaged } from '../ingest/limits.js';
import { sampleEntriesOf } from '../ingest/mp4/sample-entries.js';
import { audioCodecOf, videoCodecOf } from './codec-names.js';
import type { TrackHeader } from './movie-header.js';
import {
  audioEntryOf,
  unsupported,
  videoEntryOf,
  type AudioEntry,
  type Entries,
  type VideoEntry,
} from './sample-entry.js';

/** What a viewer chooses a track by. */
export interface Labels {
  /** A BCP 47 tag, if the file names one. */
  readonly language: string | undefined;
  readonly label: string | undefined;
}

/** A track as its container describes it, in MP4's terms. */
export interface Traits extends Labels, Pick<TrackHeader, 'geometry' | 'languageCode'> {
  readonly entries: Entries;
}

interface Described extends TrackHeader, Labels {
  /** As in RFC 6381, such as `avc1.64001f`. */
  readonly codec: string;
}

export interface VideoDescription extends Described {
  readonly kind: 'video';
  readonly entry: VideoEntry;
  /** Zero if it is not known. */
  readonly frameRate: number;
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
/** Zero is English there, but it is also what a writer leaves who names no language. */
const QUICKTIME_LANGUAGES = [
  undefined,
  ...'fr de it nl sv es da pt no he ja ar fi el is mt tr hr zh'.split(' '),
];
export const UNDETERMINED_LANGUAGE = 0x55c4;
const FRAMES_FOR_RATE = 3000;

/** The shortest tag for a language, or undefined if `code` names none. */
export function languageTagOf(code: string): string | undefined {
  try {
    const [tag] = Intl.getCanonicalLocales(code);
    return tag === 'und' ? undefined : tag;
  } catch {
    return undefined;
  }
}

export function labelsOf({ languageCode: code = 0, name }: Track): Labels {
  const letters = String.fromCharCode(...[10, 5, 0].map((shift) => 0x60 + ((code >> shift) & 31)));
  const language = code < FIRST_ISO_LANGUAGE ? QUICKTIME_LANGUAGES[code] : languageTagOf(letters);
  return { language, label: name };
}

function packedLanguageOf({ languageCode: code = 0 }: Track): number {
  return code < FIRST_ISO_LANGUAGE ? UNDETERMINED_LANGUAGE : code;
}

/** By the usual step between frames, so that pauses and rounded times do not count. */
function frameRateOf({ decodeTicks, timescale, sizes }: Track): number {
  const count = Math.min(sizes.length, FRAMES_FOR_RATE);
  const steps = Array.from({ length: count }, (_, i) => decodeTicks[i + 1]! - decodeTicks[i]!);
  const median = steps.toSorted((a, b) => a - b)[count >> 1]!;
  const usual = steps.filter((step) => Math.abs(step - median) <= 0.1 * median);
  return median > 0 ? (timescale * usual.length) / usual.reduce((sum, step) => sum + step) : 0;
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

function traitsOf(track: Track): Traits {
  const { sampleEntries, geometry } = track;
  if (!sampleEntries || !geometry || (track.hasCuts && !track.edits)) {
    throw unsupported('its stored index is too old, so purge it');
  }
  const entries = usedEntries(track, sampleEntries);
  const languageCode = packedLanguageOf(track);
  return { entries, geometry: Buffer.from(geometry), languageCode, ...labelsOf(track) };
}

export function describeVideo({ entries, ...traits }: Traits, frameRate: number): VideoDescription {
  const header = { ...traits, kind: 'video', entry: videoEntryOf(entries, frameRate) } as const;
  return { ...header, codec: videoCodecOf(header), frameRate };
}

export function describeAudio({ entries, ...traits }: Traits, number: number): AudioDescription {
  const header = { ...traits, kind: 'audio', entry: audioEntryOf(entries) } as const;
  return { ...header, codec: audioCodecOf(header), number };
}

function causeOf(error: unknown): string {
  if (hasCode(error, 'unsupported', 'not-indexable')) return error.message;
  throw error;
}

/** A stream is nothing without its pictures, so their cause refuses the whole file. */
export function orRefuse<T>(name: string, describe: () => T): T {
  try {
    return describe();
  } catch (error) {
    const message = `The video in ${name} cannot be repackaged: ${causeOf(error)}.`;
    throw new SeekcacheError('unsupported', `${message} /media/ serves the file as it is.`);
  }
}

/** Describes the tracks that can be offered, and adds a sentence to `leftOut` for each other. */
export function orLeaveOut<From, To>(
  kind: 'Audio' | 'Subtitle',
  tracks: readonly From[],
  leftOut: string[],
  describe: (track: From, number: number) => To,
): To[] {
  return tracks.flatMap((track, i) => {
    try {
      return [describe(track, i + 1)];
    } catch (error) {
      leftOut.push(`${kind} track ${i + 1} is left out: ${causeOf(error)}.`);
      return [];
    }
  });
}

export function describeTracks(name: string, index: SampleTable): Descriptions {
  const leftOut: string[] = [];
  const { video } = index;
  return {
    video: orRefuse(name, () => describeVideo(traitsOf(video), frameRateOf(video))),
    audio: orLeaveOut('Audio', index.audio, leftOut, (track, number) => {
      const description = describeAudio(traitsOf(track), number);
      if (track.isGrouped) throw unsupported('its index does not list its samples one by one');
      return description;
    }),
    leftOut,
  };
}
