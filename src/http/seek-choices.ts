// Where a seek would start now, and what the other starts would cost.
import type { Cache } from '../cache/cache.js';
import { atFirst } from '../cache/link.js';
import type { PlayerProfile } from '../cache/players.js';
import { estimateStart, prefixAt, startCandidates } from '../cache/seek.js';
import type { Video } from '../cache/video.js';

export interface Choice {
  readonly startSeconds: number;
  readonly earlySeconds: number;
  readonly isCached: boolean;
  readonly waitMs: number;
  readonly stallMs: number;
  /** The wait, the stall and the price of starting early. */
  readonly costMs: number;
}

export interface SeekChoices {
  /** Whether the policy ever moves a seek. */
  readonly startsEarly: boolean;
  readonly chosen: Choice;
  /** The exact place first, unless that was chosen. Then the cheapest of the rest. */
  readonly others: readonly Choice[];
  /** The first that playback from the chosen start would need from the origin. */
  readonly firstMissingByte: number | null;
}

const MAX_OTHERS = 2;
/** Starts this close together are one choice to a viewer. */
const SAME_SECONDS = 0.1;

export function choicesOf(
  cache: Pick<Cache, 'settings' | 'policy' | 'decideSeek'>,
  video: Video,
  asked: number,
  player: PlayerProfile,
): SeekChoices {
  const { settings } = cache;
  const seconds = Math.min(asked, video.durationSeconds);
  const link = atFirst(video.link);
  const choiceAt = (startSeconds: number): Choice => {
    const estimate = estimateStart(video, startSeconds, settings.blockBytes, link, player);
    const earlySeconds = seconds - startSeconds;
    const [waitMs, stallMs] = [Math.round(estimate.waitMs), Math.round(estimate.stallMs)];
    const costMs = waitMs + stallMs + Math.round(earlySeconds * settings.msPerEarlySecond);
    return { startSeconds, earlySeconds, isCached: estimate.isCached, waitMs, stallMs, costMs };
  };
  const chosen = choiceAt(cache.decideSeek(video, seconds, player).startSeconds);
  const [exact, ...earlier] = [...startCandidates(video, seconds, settings, player)].map(choiceAt);
  const shown = [chosen];
  for (const choice of [exact!, ...earlier.sort((a, b) => a.costMs - b.costMs)]) {
    const isNew = shown.every(
      (one) => Math.abs(one.startSeconds - choice.startSeconds) > SAME_SECONDS,
    );
    if (isNew && shown.length <= MAX_OTHERS) shown.push(choice);
  }
  const missing = video.held.firstGapFrom(
    prefixAt(video, chosen.startSeconds, settings.blockBytes, player)[0]!.start,
  );
  return {
    startsEarly: cache.policy.chooseStart !== undefined,
    chosen,
    others: shown.slice(1),
    firstMissingByte: missing < video.sizeBytes ? missing : null,
  };
}
