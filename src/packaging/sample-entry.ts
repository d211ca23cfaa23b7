// Turns a track's sample descriptions into the one that its init segment carries.
import { SeekcacheError } from '../common/errors.js';
import { unlessFlawed } from '../ingest/limits.js';
import { childrenOf, find, need, parse, type RawBox, uint32At } from '../ingest/mp4/boxes.js';
import { isEncryptedEntry } from '../ingest/mp4/sample-entries.js';
import { aacOf, channelsOf, sampleRateOf, type Aac } from './audio-config.js';
import { transferOf } from './colour.js';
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
  /** Its transfer function, as ITU-T H.273 numbers them. */
  readonly transfer: number | undefined;
  readonly dolbyVision: { profile: number; level: number; compatibility: number } | undefined;
}

export interface AudioEntry {
  readonly bytes: Buffer;
  readonly channels: number;
  readonly sampleRate: number;
  readonly aac: Aac | undefined;
}

const VIDEO_CODECS = /^(avc[13]|hvc1|hev1|dvh[1e]|av01|vp09)$/;
/** These names tell a decoder to expect parameter sets among the frames. */
const IN_BAND_TYPES: Record<string, string> = { avc1: 'avc3', hvc1: 'hev1', dvh1: 'dvhe' };
/** Apple's players take only these, which promise that the description has the parameter sets. */
const OUT_OF_BAND_TYPES: Record<string, string> = { hev1: 'hvc1', dvhe: 'dvh1' };
const HEVC_PARAMETER_SETS = [32, 33, 34];
/** Each level of VP9, with the most luma samples that it allows in a picture and in a second. */
const VP9_LEVELS = [
  [10, 36_864, 829_440],
  [11, 73_728, 2_764_800],
  [20, 122_880, 4_608_000],
  [21, 245_760, 9_216_000],
  [30, 552_960, 20_736_000],
  [31, 983_040, 36_864_000],
  [40, 2_228_224, 83_558_400],
  [41, 2_228_224, 160_432_128],
  [50, 8_912_896, 311_951_360],
  [51, 8_912_896, 588_251_136],
  [52, 8_912_896, 1_176_502_272],
  [60, 35_651_584, 1_176_502_272],
  [61, 35_651_584, 2_353_004_544],
  [62, Infinity, Infinity],
] as const;
const VIDEO_FIELD_BYTES = 78;
const AUDIO_CODECS = /^(mp4a|Opus|fLaC|alac|ac-3|ec-3)$/;
const PCM_CODECS = /^(twos|sowt|lpcm|ipcm|fpcm|raw |in24|in32|fl32|fl64|ulaw|alaw|NONE|A_PCM.*)$/;
/** By the version of a sound description. The later two are QuickTime's. */
const AUDIO_FIELD_BYTES = [28, 44, 64];
const AUDIO_BOXES = /^(esds|dOps|dfLa|alac|dac3|dec3)$/;

export function unsupported(cause: string): SeekcacheError {
  return new SeekcacheError('unsupported', cause);
}

export function unknownCodec(codec: string): SeekcacheError {
  const name = PCM_CODECS.test(codec)
    ? 'PCM'
    : `"${codec.slice(0, 32).replace(/[^\w ./-]/g, '?')}"`;
  return unsupported(`HLS and DASH players do not take its codec, ${name}`);
}

function checkCodec(entries: Entries, known: RegExp): void {
  if (entries.some(isEncryptedEntry)) throw unsupported('it is encrypted');
  const other = entries.find(({ type }) => !known.test(type));
  if (other) throw unknownCodec(other.type);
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

/** A copy that marks its lists of parameter sets as complete, unless one is missing. */
function completeHvcC({ body }: RawBox): Buffer | undefined {
  const copy = Buffer.from(body);
  const found = new Set<number>();
  for (let at = 23, lists = copy[22] ?? 0; lists > 0 && at + 3 <= copy.length; lists--) {
    const [type, units] = [copy[at]! & 0x3f, copy.readUInt16BE(at + 1)];
    if (units > 0 && HEVC_PARAMETER_SETS.includes(type)) found.add((copy[at]! |= 0x80));
    at += 3;
    for (let i = 0; i < units && at + 2 <= copy.length; i++) at += 2 + copy.readUInt16BE(at);
  }
  return found.size === HEVC_PARAMETER_SETS.length ? copy : undefined;
}

/** Browsers record VP9 with a level of zero, and then refuse to play that. */
function levelledVpcC({ body }: RawBox, pixels: number, frameRate: number): Buffer {
  if (body.length < 6 || VP9_LEVELS.some(([level]) => level === body[5])) return body;
  const [level] = VP9_LEVELS.find(
    ([, most, rate]) => pixels <= most && pixels * frameRate <= rate,
  )!;
  return Buffer.from(body).fill(level, 5, 6);
}

function dolbyVisionOf(boxes: readonly RawBox[]): VideoEntry['dolbyVision'] {
  const config = boxes.find(({ type }) => /^dv[cvw]C$/.test(type));
  if (!config) return undefined;
  const fields = uint32At(config, 2);
  const [profile, level] = [fields >>> 25, (fields >>> 19) & 63];
  return { profile, level, compatibility: (fields >>> 12) & 15 };
}

/**
 * A change of configuration travels inside the keyframes. The alternative, a second init segment,
 * is ignored by ffmpeg and would need a second period in DASH.
 */
export function videoEntryOf(entries: Entries, frameRate: number): VideoEntry {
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
  const width = sizes.reduce((most, size) => Math.max(most, size >>> 16), 0);
  const height = sizes.reduce((most, size) => Math.max(most, size & 0xffff), 0);
  const hvcC = boxes.find(({ type }) => type === 'hvcC');
  const ownType = sets.length > 0 ? inBandType(first) : first.type;
  const isRenamed = sets.length === 0 && ownType in OUT_OF_BAND_TYPES;
  const complete = isRenamed && hvcC && completeHvcC(hvcC);
  const bodyOf = (child: RawBox): Buffer => {
    if (child.type === 'vpcC') return levelledVpcC(child, width * height, frameRate);
    return (child === hvcC && complete) || child.body;
  };
  return {
    bytes: box(
      complete ? OUT_OF_BAND_TYPES[ownType]! : ownType,
      words(0, 1),
      first.body.subarray(8, VIDEO_FIELD_BYTES),
      Buffer.concat(boxes.map((child) => box(child.type, bodyOf(child)))),
    ),
    width,
    height,
    pixelShape: wide > 0 && high > 0 && wide !== high ? [wide, high] : undefined,
    parameterSets: sets.map(({ bytes }) => bytes),
    transfer: transferOf(afterFields(first, VIDEO_FIELD_BYTES)),
    dolbyVision: dolbyVisionOf(boxes),
  };
}

/** What comes before a sound description's boxes. It has no room for a rate past 16 bits. */
export function soundFields(channels: number, sampleBits: number, rate: number): Buffer {
  return words(0, 1, 0, 0, (channels << 16) | sampleBits, 0, rate < 2 ** 16 ? rate << 16 : 0);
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
  const fields = soundFields(channels, sampleBits, rate);
  const aac = config.type === 'esds' ? aacIn(config) : undefined;
  return {
    bytes: box(entry.type, fields, box(config.type, config.body)),
    channels: channelsOf(config, aac) || channels,
    sampleRate: sampleRateOf(config, aac) || rate,
    aac,
  };
}

function aacIn(esds: RawBox): Aac | undefined {
  const [DECODER_CONFIG, DECODER_SPECIFIC_INFO] = [4, 5];
  const config = parse('esds', esds)
    .esd?.findDescriptor(DECODER_CONFIG)
    ?.findDescriptor(DECODER_SPECIFIC_INFO)?.data;
  return config && unlessFlawed(() => aacOf(config));
}
