// A Matroska video track's description, in MP4's terms.
import type { ClusterVideo } from '../../frames/cluster-index.js';
import { VIDEO_TYPES } from '../../ingest/matroska/build-table.js';
import { av1SequenceIn } from '../av1.js';
import { BitReader } from '../bit-reader.js';
import { languageTagOf, UNDETERMINED_LANGUAGE, type Traits } from '../descriptions.js';
import { unknownCodec, unsupported } from '../sample-entry.js';
import { box, letters, words } from '../write-boxes.js';
import { checkEncoding } from './blocks.js';

const ONE = 0x10000;
const START_CODE = Buffer.of(0, 0, 1);
const H264_UNITS = { sequence: 7, picture: 8 };
const UNSPECIFIED_COLOUR = 2;
const VP9 = { rgb: 7, subsampling420: 1, subsampling422: 2, subsampling444: 3 };

/** MediaRecorder stores H.264 as it is broadcast, with start codes in place of lengths. */
export function hasStartCodes({ codecId, codecPrivate, keyframeHead }: ClusterVideo): boolean {
  if (codecId !== 'V_MPEG4/ISO/AVC' || !keyframeHead) return false;
  const hex = Buffer.from(keyframeHead.subarray(0, 4)).toString('hex');
  return hex === '00000001' || (codecPrivate[0] !== 1 && hex.startsWith('000001'));
}

function unitsOf(frame: Buffer): Buffer[] {
  const units: Buffer[] = [];
  for (let at = frame.indexOf(START_CODE); at >= 0;) {
    const start = at + START_CODE.length;
    at = frame.indexOf(START_CODE, start);
    let end = at < 0 ? frame.length : at;
    while (end > start && frame[end - 1] === 0) end--;
    if (end > start) units.push(frame.subarray(start, end));
  }
  return units;
}

export function withLengths(frame: Buffer): Buffer {
  return Buffer.concat(unitsOf(frame).flatMap((unit) => [words(unit.length), unit]));
}

function avcConfigIn(keyframe: Buffer): Buffer {
  const [sequence, picture] = Object.values(H264_UNITS).map((type) =>
    unitsOf(keyframe).find((unit) => (unit[0]! & 0x1f) === type),
  );
  if (!sequence || !picture) throw unsupported('it lacks its codec configuration');
  const framed = (unit: Buffer): Buffer[] => [words(unit.length).subarray(2), unit];
  return Buffer.concat([
    ...[Buffer.of(1), sequence.subarray(1, 4), Buffer.of(0xff, 0xe1), ...framed(sequence)],
    ...[Buffer.of(1), ...framed(picture)],
  ]);
}

/** VP9 is described only in its keyframes. The level is left for `videoEntryOf` to work out. */
function vpConfigOf({ codecId, keyframeHead, colour }: ClusterVideo): Buffer {
  let [profile, depth, subsampling, isFullRange] = [0, 8, VP9.subsampling420, colour[3]];
  if (codecId === 'V_VP9' && keyframeHead) {
    const bits = new BitReader(keyframeHead);
    bits.skip(2);
    profile = bits.read(1) + 2 * bits.read(1);
    // Four flags and a sync code.
    bits.skip((profile === 3 ? 1 : 0) + 4 + 24);
    if (profile >= 2) depth = bits.flag() ? 12 : 10;
    const isRgb = bits.read(3) === VP9.rgb;
    isFullRange = isRgb ? 1 : bits.read(1);
    if (profile % 2 === 1) {
      subsampling = isRgb || !bits.flag() ? VP9.subsampling444 : VP9.subsampling422;
    }
  }
  const shape = (depth << 4) | (subsampling << 1) | isFullRange;
  return Buffer.of(1, 0, 0, 0, profile, 0, shape, ...colour.slice(0, 3), 0, 0);
}

function configOf(video: ClusterVideo, type: string): Buffer {
  if (type.startsWith('vp')) return box('vpcC', vpConfigOf(video));
  if (hasStartCodes(video)) return box('avcC', avcConfigIn(Buffer.from(video.keyframeHead!)));
  // Early writers of AV1 left the configuration empty, or put bare units in it.
  if (type === 'av01' && video.codecPrivate[0] !== 0x81) {
    const sequence = av1SequenceIn(video.keyframeHead ?? video.codecPrivate);
    if (!sequence) throw unsupported('it lacks its codec configuration');
    return box('av1C', sequence.config);
  }
  if (video.codecPrivate.length < 4) throw unsupported('it lacks its codec configuration');
  const name = type === 'avc1' ? 'avcC' : type === 'hev1' ? 'hvcC' : 'av1C';
  return box(name, Buffer.from(video.codecPrivate));
}

/** Matroska gives the shown size in whole pixels, so the simplest ratio that fits it is meant. */
function pixelShapeOf({ width, height, aspect }: ClusterVideo): [number, number] {
  const shape = aspect && width > 0 ? (aspect * height) / width : 1;
  for (let high = 1; ; high++) {
    const wide = Math.round(shape * high);
    if (Math.abs(wide / high - shape) * width <= 0.5) return [wide, high];
  }
}

function geometryOf(video: ClusterVideo, [wide, high]: [number, number]): Buffer {
  const angle = (-Math.PI / 2) * Math.round((video.rollDegrees % 360) / 90);
  const [cos, sin] = [ONE * Math.round(Math.cos(angle)), ONE * Math.round(Math.sin(angle))];
  const shownWidth = Math.min(0xffff, Math.round((video.width * wide) / high));
  return words(cos, sin, 0, -sin, cos, 0, 0, 0, 0x40000000, ONE * shownWidth, ONE * video.height);
}

export function videoTraitsOf(video: ClusterVideo): Traits {
  const { codecId, width, height, colour, boxes } = video;
  checkEncoding(video);
  const type = VIDEO_TYPES.get(codecId);
  if (!type) throw unknownCodec(codecId);
  const shape = pixelShapeOf(video);
  const [primaries, transfer, matrix, isFullRange] = colour;
  const hasColour =
    isFullRange || [primaries, transfer, matrix].some((value) => value !== UNSPECIFIED_COLOUR);
  const nclx = Buffer.of(0, primaries, 0, transfer, 0, matrix, isFullRange << 7);
  const body = Buffer.concat([
    words(0, 1, 0, 0, 0, 0, width * ONE + height, 72 * ONE, 72 * ONE, 0),
    Buffer.of(0, 1, ...Buffer.alloc(32), 0, 24, 0xff, 0xff),
    configOf(video, type),
    ...(hasColour ? [box('colr', letters('nclx'), nclx)] : []),
    ...(shape[0] === shape[1] ? [] : [box('pasp', words(...shape))]),
    ...boxes.map((own) => box(own.type, Buffer.from(own.body))),
  ]);
  // No other decoder shows Dolby Vision's profile 5 in its true colours.
  const isDolbyOnly = type === 'hev1' && boxes.some((own) => own.body[2]! >> 1 === 5);
  return {
    entries: [{ type: isDolbyOnly ? 'dvhe' : type, body }],
    geometry: geometryOf(video, shape),
    languageCode: UNDETERMINED_LANGUAGE,
    language: languageTagOf(video.language),
    label: video.name,
  };
}
