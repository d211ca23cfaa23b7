// What a player needs in order to start and keep playing. The figures were measured in Chromium.
import { joinRanges, type ByteRange } from '../frames/byte-range.js';
import {
  gopSeconds,
  sampleAt,
  sampleEnd,
  type SampleTable,
  type Track,
} from '../frames/sample-table.js';
import type { Link } from './link.js';

/** A player starts at a moment only once it has the media for this much longer. */
export const PLAYER_LEAD_SECONDS = 0.4;

/** Once it plays, less will do: a little sound, and the frames that are inside its decoder. */
const PLAYING_LEAD = { leastSeconds: 0.2, frames: 4, mostSeconds: 2 };

/** Chromium asks for, and waits for, whole blocks of this size. */
export const PLAYER_BLOCK_BYTES = 32 * 1024;

/** Audio decoders start a little before the first sample that is heard. */
const AUDIO_PREROLL_SECONDS = 0.1;

/** How far past a start to look for frames that would arrive late. */
export const STALL_HORIZON_SECONDS = 4;

/** How far ahead of the picture the media must be for playback to go on. */
export function playingLeadSeconds({ video, durationSeconds }: SampleTable): number {
  const { leastSeconds, frames, mostSeconds } = PLAYING_LEAD;
  const seconds = (frames * durationSeconds) / Math.max(1, video.sizes.length);
  return Math.max(leastSeconds, Math.min(mostSeconds, seconds));
}

/** How long a prefix must play to start at all, and to hide the round trip. */
export function leastPrefixSeconds(index: SampleTable, link: Link): number {
  return Math.max(PLAYER_LEAD_SECONDS, link.roundTripMs / 1000 + playingLeadSeconds(index));
}

function samplesSpan(track: Track, first: number, last: number): ByteRange {
  const start = Math.min(track.offsets[first]!, track.offsets[last]!);
  return { start, end: Math.max(sampleEnd(track, first), sampleEnd(track, last)) };
}

/** The bytes a player reads to decode from a GOP's keyframe until a moment, ascending. */
export function bytesToPlay(
  index: SampleTable,
  gop: number,
  untilSeconds: number,
  blockBytes: number,
): ByteRange[] {
  const keyframe = index.gopStarts[gop]!;
  const last = Math.max(keyframe, sampleAt(index.video, untilSeconds));
  const spans = [samplesSpan(index.video, keyframe, last)];
  const [audio] = index.audio;
  if (audio?.sizes.length) {
    const first = sampleAt(audio, gopSeconds(index, gop) - AUDIO_PREROLL_SECONDS);
    spans.push(samplesSpan(audio, first, Math.max(first, sampleAt(audio, untilSeconds))));
  }
  const blocks = spans.map((span) => toBlocks(span, blockBytes, index.sizeBytes));
  if (blocks.length === 1) return blocks;
  // A player reads straight through a short stretch between its tracks rather than ask again.
  const gapBytes = (2 * index.sizeBytes) / Math.max(1, index.durationSeconds);
  return joinRanges(blocks, Math.max(gapBytes, 2 * blockBytes));
}

/** Widens a range to whole blocks. */
export function toBlocks(range: ByteRange, blockBytes: number, sizeBytes: number): ByteRange {
  return {
    start: Math.min(sizeBytes, Math.floor(range.start / blockBytes) * blockBytes),
    end: Math.min(sizeBytes, Math.ceil(range.end / blockBytes) * blockBytes),
  };
}

/**
 * Until when frames must be cached for playback from `startSeconds` not to stall. The origin is
 * asked for the rest at the start, so it arrives one round trip later and at the link's rate.
 */
export function prefixUntilSeconds(index: SampleTable, startSeconds: number, link: Link): number {
  const { video } = index;
  const coveredSeconds = startSeconds + leastPrefixSeconds(index, link);
  const covered = sampleAt(video, coveredSeconds);
  const horizon = sampleAt(video, coveredSeconds + STALL_HORIZON_SECONDS);
  const secondsAfter = (frame: number): number =>
    (video.decodeTicks[frame]! - video.decodeTicks[covered]!) / video.timescale;

  let shortBytes = 0;
  for (let frame = covered + 1, bytes = 0; frame <= horizon; frame++) {
    bytes += video.sizes[frame]!;
    shortBytes = Math.max(shortBytes, bytes - link.bytesPerSecond * secondsAfter(frame));
  }
  let last = covered;
  while (shortBytes > 0 && last < horizon) shortBytes -= video.sizes[++last]!;
  return coveredSeconds + secondsAfter(last);
}
