import { hasCode, SeekcacheError } from '../common/errors.js';
import type { CachedFile } from '../proxy/cached-file.js';
import type { ClusterIndex } from '../frames/cluster-index.js';
import { RangeSet } from '../frames/range-set.js';
import { keyframeByte, pointAt, type SeekMap } from '../frames/seek-map.js';
import { readAll } from '../upstream/origin.js';
import { orRefuse } from './descriptions.js';
import { piecesOfSample } from './fragments.js';
import type { Read } from './matroska/blocks.js';
import { keyframeAt } from './matroska/pictures.js';
import { describeClusterVideo } from './matroska/presentation.js';
import { videoTraitsOf } from './matroska/video-entry.js';
import { stillFile, type TrackHeader } from './movie-header.js';
import type { Packager } from './packager.js';
import type { Presentation } from './presentation.js';
import { readPieces } from './read-pieces.js';
import { box } from './write-boxes.js';

export interface Preview {
  /** When the keyframe is shown, on the player's timeline. */
  readonly seconds: number;
  readonly mp4: Buffer;
}

type StartPoints = Pick<SeekMap, 'pointCount' | 'pointSeconds'>;

/** A picture from further away would mislead. The moment's own GOP is always near enough. */
export const NEAR_SECONDS = 10;

/** The start points that may stand for a moment, nearest first. */
function pointsNear(map: StartPoints, seconds: number): number[] {
  const own = pointAt(map, seconds);
  const distance = (point: number): number => Math.abs(map.pointSeconds(point) - seconds);
  const points = [own];
  for (const step of [-1, 1]) {
    for (let point = own + step; point >= 0 && point < map.pointCount; point += step) {
      if (distance(point) > NEAR_SECONDS) break;
      points.push(point);
    }
  }
  return points.sort((a, b) => distance(a) - distance(b));
}

/** Makes a file of the keyframe at a start point. */
interface Stills {
  readonly map: StartPoints;
  at(point: number, read: Read): Promise<Buffer | undefined>;
}

/** A full cache may decline what a hint brought, which then stays at hand in its fill. */
function atHand(packager: Packager, file: CachedFile): Read {
  return async function* (range) {
    const known = new RangeSet(file.present.within(range));
    for (const fill of file.fills) known.add({ start: fill.start, end: fill.arrived });
    const own = { start: range.start, end: Math.min(range.end, known.firstGapFrom(range.start)) };
    if (own.end > own.start)
      yield* packager.reader(file, { onlyIfCached: file.present.has(own) })(own);
    if (own.end < range.end) throw new SeekcacheError('not-cached', 'The keyframe is not cached.');
  };
}

/** Browsers show VP8 in a plain MP4, although not in a stream. */
function headerOf(name: string, clusters: ClusterIndex): TrackHeader {
  if (clusters.video.codecId !== 'V_VP8') return describeClusterVideo(name, clusters);
  const {
    entries: [{ type, body }],
    ...traits
  } = orRefuse(name, () => videoTraitsOf(clusters.video));
  return { ...traits, kind: 'video', entry: { bytes: box(type, body) } };
}

async function stillsOf(packager: Packager, file: CachedFile): Promise<Stills> {
  const clusters = packager.isStreaming(file) ? undefined : (await packager.table(file)).clusters;
  if (clusters) {
    const [map, header] = [file.video.map(), headerOf(file.name, clusters)];
    const at: Stills['at'] = async (point, read) => {
      const start = { seconds: map.pointSeconds(point), cluster: keyframeByte(map, point) };
      const keyframe = await keyframeAt(read, clusters, start);
      return keyframe && stillFile(header, keyframe);
    };
    return { map, at };
  }
  const { video } = (await packager.presentation(file)) as Presentation;
  const starts = video.starts.filter((frame) => frame >= video.first && !video.isFill(frame));
  const at: Stills['at'] = async (point, read) => {
    const pieces = piecesOfSample(video, starts[point]!);
    return stillFile(video.description, await readAll(readPieces(pieces, file.present, read)));
  };
  const pointSeconds = (point: number): number =>
    video.sampleShownTicks(starts[point] ?? Infinity) / video.timescale;
  return { map: { pointCount: starts.length, pointSeconds }, at };
}

/** The cached keyframe nearest to a moment, as a file of its own. Only `mayFetch` asks the origin. */
export async function previewOf(
  packager: Packager,
  file: CachedFile,
  seconds: number,
  mayFetch = false,
): Promise<Preview | undefined> {
  if (!file.hasTable) return undefined;
  const { map, at } = await stillsOf(packager, file);
  for (const point of pointsNear(map, Math.min(seconds, file.video.durationSeconds))) {
    try {
      const mp4 = await at(point, atHand(packager, file));
      if (mp4) return { seconds: map.pointSeconds(point), mp4 };
    } catch (error) {
      if (!hasCode(error, 'not-cached')) throw error;
    }
  }
  const own = pointAt(map, seconds);
  const mp4 = mayFetch ? await at(own, packager.reader(file, {})) : undefined;
  return mp4 && { seconds: map.pointSeconds(own), mp4 };
}
