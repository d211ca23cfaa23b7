// An exchange rate: the milliseconds of waiting that annoy as much as one second of something else.
import type { Trade } from '../condition.js';

/** Fewer people than this give an interval that means little. */
export const MIN_PARTICIPANTS = 8;
/** Beyond this, participants are taken in blocks, which gives the same interval in less time. */
export const MAX_UNITS = 400;
/** The interval that a study aims for reaches this share of the rate either way. */
export const TARGET_MARGIN = 0.25;

export interface FittedRate {
  readonly fitted: true;
  readonly msPerSecond: number;
  /** The 95% interval. */
  readonly low: number;
  readonly high: number;
  readonly participants: number;
  /** Half the interval's width, as a share of the rate. Null for a rate of 0. */
  readonly margin: number | null;
  /** How many participants in all would bring the margin to the target, if the rest are alike. */
  readonly participantsNeeded: number | null;
  /** From ratings: the scale points that one second of delay adds. */
  readonly pointsPerDelaySecond?: number;
}

export type Rate = FittedRate | { readonly fitted: false; readonly reason: string };

export const NAMES = {
  earlySeconds: {
    plural: 'early starts',
    rate: 'msPerEarlySecond',
    points: 'pointsPerEarlySecond',
  },
  lowSeconds: { plural: 'low starts', rate: 'msPerLowSecond', points: 'pointsPerLowSecond' },
} as const;

export const unfitted = (reason: string): Rate => ({ fitted: false, reason });

export const tooFew = (who: string, count: number): Rate =>
  unfitted(`Too few answers: a fit needs ${MIN_PARTICIPANTS} ${who} and has ${count}.`);

/** It also holds the rate under the name that the model file gives it. */
export function fitted(
  trade: Trade,
  estimate: Pick<FittedRate, 'msPerSecond' | 'low' | 'high' | 'participants'>,
): FittedRate {
  const { msPerSecond, low, high, participants } = estimate;
  const margin = msPerSecond > 0 ? (high - low) / 2 / msPerSecond : null;
  // An interval narrows with the square root of the number of participants.
  const participantsNeeded =
    margin === null
      ? null
      : Math.max(MIN_PARTICIPANTS, Math.ceil(participants * (margin / TARGET_MARGIN) ** 2));
  return {
    fitted: true,
    [NAMES[trade].rate]: msPerSecond,
    ...estimate,
    margin,
    participantsNeeded,
  };
}

/** Fits a rate from the earliest participants: this share of all. */
export type RateFit = (trade: Trade, share?: number) => Rate;
