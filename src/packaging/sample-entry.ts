// Turns a track's sample descriptions into the one that its init segment carries.
import { SeekcacheError } from '../common/errors.js';
import { childrenOf, find, need, parse, type RawBox, uint32At } from '../ingest/mp4/boxes.js';
import { isEncryptedEntry } from '../ingest/mp4/sample-entries.js';
import { channelsOf } from './audio-channels.js';
import { box, words } from './write-boxes.js';

export type Entries = readonly [RawBox, ...RawBox[]];

export interface VideoEntry {
  readonly bytes: Buffer;
  readonly width: number;
  readonly height: number;
  /** A pixel's width to its height, if the file says that it is not square. */
  readonly pixelShape: readonly [number, number] | undefined;
  /** For each description, what goes in front of its keyframes. Empty if there is only one. */
  readonly parameterSets: readonly Buffer[];
}

export interface AudioEntry {
  readonly bytes: Buffer;
  readonly channels: number;
  /** AAC's AudioSpecificConfig. */
  readonly aacConfig: Uint8Array | undefined;
}

const VIDEO_CODECS = /^(avc[13]|hvc1|hev1|dvh[1e]|av01|vp09)$/;
/** These names tell a decoder to expect parameter sets among the frames. */
const IN_BAND_TYPES: Record<string, string> = { avc1: 'avc3', hvc1: 'hev1', dvh1: 'dvhe' };
const VIDEO_FIELD_BYTES = 78;
const AUDIO_CODECS = /^(mp4a|Opus|fLaC|alac|ac-3|ec-3)$/;
const PCM_CODECS = /^(twos|sowt|lpcm|ipcm|fpcm|raw |in24|in32|fl32|fl64|ulaw|alaw|NONE)$/;
/** By the version of a sound description. The later two are QuickTime's. */
const AUDIO_FIELD_BYTES = [28, 44, 64];
const AUDIO_BOXES = /^(esds|dOps|dfLa|alac|dac3|dec3)$/;

export function unsupported(cause: string): SeekcacheError {
  return new SeekcacheError('unsupported', cause);
}

function checkCodec(entries: Entries, known: RegExp): void {
  if (entries.some(isEncryptedEntry)) throw unsupported('it is encrypted');
  const other = entries.find(({ type }) => !known.test(type));
  if (!other) return;
  const name = PCM_CODECS.test(other.type) ? 'PCM' : `"${other.type.replace(/[^\w .-]/g, '?')}"`;
  throw unsupported(`HLS and DASH players do not take its codec, ${name}`);
}

function afterFields({ type, body }: RawBox, fieldBytes: number): RawBox {
  return { type, body: body.subarray(fieldBytes) };
}

function isConstant([first, ...rest]: Entries): boolean {
  return rest.every(({ type, body }) => type === first.type && body.equals(first.body));
}

/** A description's parameter sets, framed like the units of a sample. */
function parameterSetsOf(entry: RawBox): { lengthBytes: number; bytes: Buffer } {
  const boxes = afterFields(entry, VIDEO_FIELD_BYTES);
  // AV1 and VP9 keyframes describe themselves.
  if (/^(av01|vp09)$/.test(entry.type)) return { lengthBytes: 0, bytes: Buffer.alloc(0) };
  const config = entry.type.startsWith('avc')
    ? parse('avcC', need(boxes, 'avcC'))
    : parse('hvcC', need(boxes, 'hvcC'));
  const units = 'SPS' in config ? [...config.SPS, ...config.PPS] : config.nalu_arrays.flat();
  const lengthBytes = config.lengthSizeMinusOne + 1;
  const framed = units.flatMap(({ data }) => [words(data.length).subarray(-lengthBytes), data]);
  return { lengthBytes, bytes: Buffer.concat(framed) };
}

/**
 * A change of configuration travels inside the keyframes. The alternative, a second init segment,
 * is ignored by ffmpeg and would need a second period in DASH.
 */
export function videoEntryOf(entries: Entries): VideoEntry {
  checkCodec(entries, VIDEO_CODECS);
  const [first] = entries;
  const inBandType = ({ type }: RawBox): string => IN_BAND_TYPES[type] ?? type;
  const sets = isConstant(entries) ? [] : entries.map(parameterSetsOf);
  const isOneCodec =
    entries.every((entry) => inBandType(entry) === inBandType(first)) &&
    sets.every(({ lengthBytes }) => lengthBytes === sets[0]!.lengthBytes);
  if (!isOneCodec) throw unsupported('its codec changes midway');
  // Written anew, because browsers reject the zeros that QuickTime ends the list with.
  const boxes = [...childrenOf(afterFields(first, VIDEO_FIELD_BYTES))];
  const pasp = boxes.find(({ type }) => type === 'pasp');
  const [wide, high] = pasp ? [uint32At(pasp, 0), uint32At(pasp, 4)] : [1, 1];
  const sizes = entries.map((entry) => uint32At(entry, 24));
  return {
    bytes: box(
      sets.length > 0 ? inBandType(first) : first.type,
      words(0, 1),
      first.body.subarray(8, VIDEO_FIELD_BYTES),
      Buffer.concat(boxes.map(({ type, body }) => box(type, body))),
    ),
    width: sizes.reduce((most, size) => Math.max(most, size >>> 16), 0),
    height: sizes.reduce((most, size) => Math.max(most, size & 0xffff), 0),
    pixelShape: wide > 0 && high > 0 && wide !== high ? [wide, high] : undefined,
    parameterSets: sets.map(({ bytes }) => bytes),
  };
}

/** Always in the ISO form: browsers do not take QuickTime's in a stream. */
export function audioEntryOf(entries: Entries): AudioEntry {
  checkCodec(entries, AUDIO_CODECS);
  if (!isConstant(entries)) throw unsupported('its codec configuration changes midway');
  const [entry] = entries;
  const version = uint32At(entry, 8) >>> 16;
  const outer = afterFields(entry, AUDIO_FIELD_BYTES[version] ?? Infinity);
  const config = [...childrenOf(find(outer, 'wave') ?? outer)].find(({ type }) =>
    AUDIO_BOXES.test(type),
  );
  if (!config) throw unsupported('it lacks its codec configuration');
  const channels = version === 2 ? uint32At(entry, 40) : uint32At(entry, 16) >>> 16;
  const rate = version === 2 ? entry.body.readDoubleBE(32) : uint32At(entry, 24) >>> 16;
  const sampleBits = version === 0 ? uint32At(entry, 16) & 0xffff : 16;
  const fields = words(
    0,
    1,
    0,
    0,
    (channels << 16) | sampleBits,
    0,
    rate < 2 ** 16 ? rate << 16 : 0,
  );
  const aacConfig = config.type === 'esds' ? aacConfigOf(config) : undefined;
  return {
    bytes: box(entry.type, fields, box(config.type, config.body)),
    channels: channelsOf(config, aacConfig) || channels,
    aacConfig,
  };
}

function aacConfigOf(esds: RawBox): Uint8Array | undefined {
  const [DECODER_CONFIG, DECODER_SPECIFIC_INFO] = [4, 5];
  return parse('esds', esds)
    .esd?.findDescriptor(DECODER_CONFIG)
    ?.findDescriptor(DECODER_SPECIFIC_INFO)?.data;
}
