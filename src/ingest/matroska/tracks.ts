// Reads a Matroska file's Tracks and Chapters.
import type {
  ClusterAudio,
  ClusterSubtitles,
  ClusterTrack,
  ClusterVideo,
} from '../../frames/cluster-index.js';
import type { Chapter } from '../../frames/sample-table.js';
import { checkLimit, MAX_CHAPTERS } from '../limits.js';
import { Element } from './ebml.js';

const TRACK = {
  entry: 0xae,
  number: 0xd7,
  type: 0x83,
  isEnabled: 0xb9,
  isDefault: 0x88,
  isForced: 0x55aa,
  isForDeaf: 0x55ab,
  defaultDuration: 0x23e383,
  name: 0x536e,
  language: 0x22b59c,
  languageTag: 0x22b59d,
  codecId: 0x86,
  codecPrivate: 0x63a2,
  codecDelay: 0x56aa,
  video: 0xe0,
  audio: 0xe1,
};
const TYPES = { video: 1, audio: 2, subtitles: 17 };
const VIDEO = { width: 0xb0, height: 0xba, shownWidth: 0x54b0, shownHeight: 0x54ba };
const PROJECTION = { id: 0x7670, roll: 0x7675 };
const COLOUR = { id: 0x55b0, primaries: 0x55bb, transfer: 0x55ba, matrix: 0x55b1, range: 0x55b9 };
const MAPPING = { id: 0x41e4, type: 0x41e7, body: 0x41ed };
const AUDIO = { sampleRate: 0xb5, channels: 0x9f };
const ENCODING = { list: 0x6d80, id: 0x6240, scope: 0x5032, type: 0x5033 };
const COMPRESSION = { id: 0x5034, algorithm: 0x4254, settings: 0x4255, zlib: 0, stripping: 3 };
const EDITION = { id: 0x45b9, isDefault: 0x45db };
const CHAPTER = { id: 0xb6, start: 0x91, isHidden: 0x98, display: 0x80, label: 0x85 };
const UNSPECIFIED_COLOUR = 2;
/** A codec's configuration takes a few hundred bytes. That of subtitles can hold whole fonts. */
const MAX_PRIVATE_BYTES = 64 * 1024;
const NOTHING = new Element(0, Buffer.alloc(0));

export interface Tracks {
  readonly videos: ClusterVideo[];
  readonly audio: ClusterAudio[];
  readonly subtitles: ClusterSubtitles[];
}

function encodingOf(entry: Element): Pick<ClusterTrack, 'strippedBytes' | 'encoding'> {
  const [first, second] = entry.child(ENCODING.list)?.children(ENCODING.id) ?? [];
  const plain = { strippedBytes: new Uint8Array(), encoding: undefined };
  if (!first || ((first.uint(ENCODING.scope) ?? 1) & 1) === 0) return plain;
  if ([first, second].some((one) => one?.uint(ENCODING.type))) {
    return { ...plain, encoding: 'encrypted' };
  }
  const compression = first.child(COMPRESSION.id) ?? NOTHING;
  const algorithm = second ? undefined : (compression.uint(COMPRESSION.algorithm) ?? 0);
  const strippedBytes = compression.bytes(COMPRESSION.settings);
  if (algorithm === COMPRESSION.stripping && strippedBytes.length <= MAX_PRIVATE_BYTES) {
    return { ...plain, strippedBytes };
  }
  return { ...plain, encoding: algorithm === COMPRESSION.zlib ? 'zlib' : 'other' };
}

function trackOf(entry: Element): ClusterTrack {
  return {
    number: entry.uint(TRACK.number) ?? 0,
    codecId: entry.text(TRACK.codecId) ?? '',
    codecPrivate: entry.bytes(TRACK.codecPrivate).slice(0, MAX_PRIVATE_BYTES),
    language: entry.text(TRACK.languageTag) ?? entry.text(TRACK.language) ?? 'eng',
    name: entry.text(TRACK.name) || undefined,
    isForced: entry.uint(TRACK.isForced) === 1,
    frameSeconds: (entry.uint(TRACK.defaultDuration) ?? 0) / 1e9 || undefined,
    delaySeconds: (entry.uint(TRACK.codecDelay) ?? 0) / 1e9,
    ...encodingOf(entry),
  };
}

function videoOf(entry: Element): ClusterVideo {
  const video = entry.child(TRACK.video) ?? NOTHING;
  const colour = video.child(COLOUR.id) ?? NOTHING;
  const stated = (id: number): number => Math.min(0xff, colour.uint(id) ?? UNSPECIFIED_COLOUR);
  const width = Math.min(0xffff, video.uint(VIDEO.width) ?? 0);
  const height = Math.min(0xffff, video.uint(VIDEO.height) ?? 0);
  const aspect =
    (video.uint(VIDEO.shownWidth) ?? width) / (video.uint(VIDEO.shownHeight) ?? height);
  const boxes = [];
  for (const mapping of entry.children(MAPPING.id)) {
    const type = mapping.child(MAPPING.type)?.body.toString('latin1') ?? '';
    if (/^dv[cvw]C$/.test(type))
      boxes[0] = { type, body: mapping.bytes(MAPPING.body).slice(0, 24) };
  }
  return {
    ...trackOf(entry),
    width,
    height,
    aspect: aspect > 0.01 && aspect < 100 ? aspect : undefined,
    rollDegrees: video.child(PROJECTION.id)?.float(PROJECTION.roll) ?? 0,
    colour: [
      stated(COLOUR.primaries),
      stated(COLOUR.transfer),
      stated(COLOUR.matrix),
      Number(colour.uint(COLOUR.range) === 2),
    ],
    boxes,
  };
}

function audioOf(entry: Element): ClusterAudio {
  const audio = entry.child(TRACK.audio) ?? NOTHING;
  return {
    ...trackOf(entry),
    sampleRate: Math.round(audio.float(AUDIO.sampleRate) ?? 8000),
    channels: Math.min(0xff, audio.uint(AUDIO.channels) ?? 1),
  };
}

/** Of the configuration, only the styles of ASS and SSA are of use. */
function subtitlesOf(entry: Element): ClusterSubtitles {
  const track = trackOf(entry);
  const lines = Buffer.from(track.codecPrivate)
    .toString()
    .match(/^(\[V4|Format:|Style:).*/gim);
  const codecPrivate = new TextEncoder().encode(lines?.join('\n'));
  return { ...track, codecPrivate, isForDeaf: entry.uint(TRACK.isForDeaf) === 1 };
}

export function tracksOf(tracks: Element): Tracks {
  const entries: Element[] = [];
  for (const entry of tracks.children(TRACK.entry)) checkLimit('tracks', entries.push(entry));
  const ofType = (type: number): Element[] =>
    entries.filter((entry) => entry.uint(TRACK.type) === type && entry.uint(TRACK.isEnabled) !== 0);
  const isDefault = (entry: Element): number => Math.min(1, entry.uint(TRACK.isDefault) ?? 1);
  return {
    videos: ofType(TYPES.video).map(videoOf),
    audio: ofType(TYPES.audio)
      .sort((a, b) => isDefault(b) - isDefault(a))
      .map(audioOf),
    subtitles: ofType(TYPES.subtitles).map(subtitlesOf),
  };
}

/** The top level of the edition that players pick. */
export function chaptersOf(chapters: Element): Chapter[] {
  let edition = chapters.child(EDITION.id);
  for (const one of chapters.children(EDITION.id)) if (one.uint(EDITION.isDefault)) edition = one;
  const found: Chapter[] = [];
  for (const atom of edition?.children(CHAPTER.id) ?? []) {
    if (atom.uint(CHAPTER.isHidden)) continue;
    const label = atom.child(CHAPTER.display)?.text(CHAPTER.label) ?? '';
    const seconds = (atom.uint(CHAPTER.start) ?? 0) / 1e9;
    if (found.push({ seconds, label }) === MAX_CHAPTERS) break;
  }
  return found.sort((a, b) => a.seconds - b.seconds);
}
