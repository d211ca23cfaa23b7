import type { ServerResponse } from 'node:http';
import { SeekcacheError } from '../common/errors.js';
import type { Read } from '../packaging/matroska/blocks.js';
import type { Resource } from '../packaging/resource-names.js';
import { subtitleTicks, type Stream } from '../packaging/stream.js';
import { webVttOf } from '../packaging/subtitles/cues.js';
import type { TextTrack } from '../packaging/subtitles/text-track.js';
import { sendWhole } from './send-body.js';

export interface SubtitleRequest {
  readonly response: ServerResponse;
  readonly isForHls: boolean;
  readonly stream: Stream;
  readonly track: TextTrack;
  readonly read: Read;
}

function spanOf(
  { stream: { video }, track }: SubtitleRequest,
  resource: Resource,
): [number, number] {
  if (resource.kind === 'whole' && track.isAtHand) return [0, Infinity];
  if (resource.kind !== 'segment' || resource.segment >= video.segmentCount) {
    throw new SeekcacheError('not-found', 'The subtitles have no such segment.');
  }
  const secondsOf = (segment: number): number => subtitleTicks(video, segment) / video.timescale;
  return [secondsOf(resource.segment), secondsOf(resource.segment + 1)];
}

/** Answers with the cues of one segment, or with all of a file's. */
export async function sendSubtitles(wanted: SubtitleRequest, resource: Resource): Promise<void> {
  const { isForHls, response, track, read } = wanted;
  const [from, to] = spanOf(wanted, resource);
  const cues = await track.cuesBetween(read, from, to);
  // A file beside the video can change while the video's version, which the address names, stays.
  const headers = { 'Cache-Control': 'no-cache', 'X-Content-Type-Options': 'nosniff' };
  const type = { 'Content-Type': 'text/vtt; charset=utf-8' };
  sendWhole(response, { ...headers, ...type }, Buffer.from(webVttOf(cues, from, to, isForHls)));
}
