// Codecs as playlists name them (RFC 6381), and the details that players choose a stream by.
import { createFile, MP4BoxBuffer } from 'mp4box';
import { AAC_TYPES } from './audio-config.js';
import { TRANSFERS } from './colour.js';
import { initSegment, type TrackHeader } from './movie-header.js';
import { unsupported, type AudioEntry, type VideoEntry } from './sample-entry.js';

/** HLS spells these as their sample descriptions do, and Safari takes nothing else. */
const HLS_SPELLINGS: Record<string, string> = { flac: 'fLaC', opus: 'Opus' };
/** By what a decoder without Dolby Vision makes of the base layer: HDR10, SDR or HLG. */
const DOLBY_BRANDS: Record<number, string> = { 1: 'db1p', 2: 'db2g', 4: 'db4h' };

function typeOf({ bytes }: TrackHeader['entry']): string {
  return bytes.toString('latin1', 4, 8);
}

function parsedCodecOf(header: TrackHeader): string {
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

function dolbyCodecOf(type: string, { profile, level }: VideoEntry['dolbyVision'] & {}): string {
  return [type, ...[profile, level].map((number) => String(number).padStart(2, '0'))].join('.');
}

export function videoCodecOf(header: TrackHeader & { entry: VideoEntry }): string {
  const { entry } = header;
  if (!typeOf(entry).startsWith('dvh')) return parsedCodecOf(header);
  if (!entry.dolbyVision) throw unsupported('it lacks its Dolby Vision configuration');
  return dolbyCodecOf(typeOf(entry), entry.dolbyVision);
}

export function audioCodecOf(header: TrackHeader & { entry: AudioEntry }): string {
  const { entry } = header;
  // Other sound is named by its type alone, and mp4box prints complaints about FLAC's box.
  if (typeOf(entry) !== 'mp4a') return typeOf(entry).toLowerCase();
  const codec = parsedCodecOf(header);
  const isPlain = codec === `mp4a.40.${AAC_TYPES.lowComplexity}`;
  return isPlain && entry.aac ? `mp4a.40.${entry.aac.objectType}` : codec;
}

export function hlsCodecOf(codec: string): string {
  return HLS_SPELLINGS[codec] ?? codec;
}

/** Dolby Vision on top of a picture that any HEVC or AV1 decoder can show. */
export function supplementalCodecOf(entry: VideoEntry): string | undefined {
  const { dolbyVision } = entry;
  const type = { hvc1: 'dvh1', hev1: 'dvhe', av01: 'dav1' }[typeOf(entry)];
  const brand = dolbyVision && DOLBY_BRANDS[dolbyVision.compatibility];
  return type && brand && `${dolbyCodecOf(type, dolbyVision)}/${brand}`;
}

export function videoRangeOf({ transfer, dolbyVision }: VideoEntry): 'SDR' | 'PQ' | 'HLG' {
  if (transfer === TRANSFERS.hlg || dolbyVision?.compatibility === 4) return 'HLG';
  return transfer === TRANSFERS.pq || (dolbyVision && dolbyVision.compatibility !== 2)
    ? 'PQ'
    : 'SDR';
}
