// Why a seek started where it did, from the choices that the server weighed.
import { DEFAULT_MS_PER_LOW_SECOND } from '../../cache/low-start.js';
import type { Choice, SeekChoices } from '../../http/seek-choices.js';
import { get } from './api.js';
import { formatMs, formatSeconds } from './format.js';

export interface Outcome {
  /** Played on the low rendition. */
  lowSeconds: number;
  readonly waitMs: number;
  /** The part of the wait that went on asking the server where to start. */
  readonly askMs: number;
  readonly earlySeconds: number;
  /** Grows for as long as the seek plays. */
  stallMs: number;
}

export const LOW_START =
  'Started at the exact place on the low rendition, which plays until the original catches up.';

export function costOf(outcome: Outcome, msPerEarlySecond: number): number {
  const { waitMs, stallMs, earlySeconds, lowSeconds } = outcome;
  return (
    waitMs + stallMs + msPerEarlySecond * earlySeconds + DEFAULT_MS_PER_LOW_SECOND * lowSeconds
  );
}

/** A smaller difference in cost is within the noise of a browser's timing. */
const TIE_MS = 60;
const SAME_SECONDS = 0.1;

/** Ask before the seek brings any bytes. It counts as no seek. */
export function askChoices(
  base: string,
  video: string,
  seconds: number,
): Promise<SeekChoices | undefined> {
  const query = { video, t: String(seconds) };
  return get<SeekChoices | null>(`${base}api/timeline/choices`, query).then(
    (choices) => choices ?? undefined,
    () => undefined,
  );
}

const place = ({ earlySeconds }: Pick<Choice, 'earlySeconds'>): string =>
  earlySeconds < 0.05 ? 'at the exact place' : `${formatSeconds(earlySeconds)} early`;

const source = ({ isCached }: Choice): string => (isCached ? 'cached' : 'not cached');

/** Only `seek-cost` weighs the starts. Another policy's rule may hit on the cheapest by chance. */
function reasonFor({ chosen, others, startsEarly }: SeekChoices, policy?: string): string {
  if (!startsEarly) return 'this policy never starts early';
  const isCheapest = others.every(({ costMs }) => costMs >= chosen.costMs);
  if (!isCheapest || (policy && !/^seek-cost(:|$)/i.test(policy)))
    return "the policy's own rule puts the start there";
  const isAnyCached = [chosen, ...others].some(({ isCached }) => isCached);
  return isAnyCached ? 'that cost least' : 'nothing near was cached, and that cost least';
}

/** The server lists no choices for a ladder, so this goes by what the player did. */
export function whyLadderStarted(outcome: Outcome): string {
  if (outcome.lowSeconds > 0) return LOW_START;
  return `Started ${place(outcome)} on the original, because the low rendition was not cached there or would have saved nothing.`;
}

/** `earlySeconds` is what the player did, which need not be what the server advised. */
export function whyItStarted(choices: SeekChoices, earlySeconds: number, policy?: string): string {
  const { chosen, others } = choices;
  const list = (some: readonly Choice[]): string =>
    some.map((one) => `${place(one)} (${source(one)}) ${formatMs(one.costMs)}`).join('; ');
  if (Math.abs(earlySeconds - chosen.earlySeconds) > SAME_SECONDS) {
    // The choices are weighed ahead of the seek, and what is cached may change in between.
    if (earlySeconds > SAME_SECONDS)
      return `Started ${place({ earlySeconds })}, as the server advised. The estimate beforehand was ${list([chosen])}.`;
    const why = 'the browser had it at hand, the step was short, or the answer came late';
    return `The player kept to the exact place: ${why}. The server advised ${list([chosen])}.`;
  }
  const rest = others.length > 0 ? ` Other starts would have cost: ${list(others)}.` : '';
  const cost = `${source(chosen)}, expected cost ${formatMs(chosen.costMs)}`;
  return `Started ${place(chosen)} (${cost}), because ${reasonFor(choices, policy)}.${rest}`;
}

export interface Contest {
  readonly outcome: Outcome;
  readonly choices: SeekChoices | undefined;
}

/** Of the start that the player took. Undefined if the server did not weigh that one. */
function wasCached({ outcome, choices }: Contest): boolean | undefined {
  return (choices ? [choices.chosen, ...choices.others] : []).find(
    ({ earlySeconds }) => Math.abs(earlySeconds - outcome.earlySeconds) <= SAME_SECONDS,
  )?.isCached;
}

/** Empty unless our side's seek cost more than the ordinary cache's. */
export function whyItLost(
  ours: Contest,
  theirs: Contest,
  policy: string,
  msPerEarlySecond: number,
): string {
  const more = (key: keyof Outcome): number => ours.outcome[key] - theirs.outcome[key];
  const [waitMs, stallMs] = [more('waitMs'), more('stallMs')];
  const earlyMs = msPerEarlySecond * more('earlySeconds');
  const lowMs = DEFAULT_MS_PER_LOW_SECOND * more('lowSeconds');
  const lostMs = costOf(ours.outcome, msPerEarlySecond) - costOf(theirs.outcome, msPerEarlySecond);
  if (lostMs < TIE_MS) return '';
  const [hadOurs, hadTheirs] = [ours, theirs].map(wasCached);
  const early = `${formatSeconds(ours.outcome.earlySeconds)} early, which counts as ${formatMs(earlyMs)}`;
  const held = 'the ordinary cache still held this very place from a recent viewer';
  const mostMs = Math.max(waitMs, stallMs, earlyMs, lowMs);
  let why = `its picture came ${formatMs(waitMs)} later`;
  if (hadTheirs && hadOurs === false)
    why = `${held}, while ${policy} had given that room to other places`;
  else if (lowMs === mostMs) {
    why = `it played ${formatSeconds(ours.outcome.lowSeconds)} on the low rendition, which counts as ${formatMs(lowMs)}`;
  } else if (earlyMs === mostMs) {
    why = hadTheirs
      ? `${held}, while ${policy} started ${early}`
      : `it started ${early}, and saved less than that in waiting`;
  } else if (stallMs === mostMs) why = "what it had cached ran out before the origin's bytes came";
  else if (2 * more('askMs') >= waitMs) {
    why = `its player first asked the server where to start, which took ${formatMs(ours.outcome.askMs)}`;
  } else if (hadOurs && hadTheirs === false)
    why = 'the browser read more than was cached, and waited for that';
  return `seekcache lost this seek by ${formatMs(lostMs)}: ${why}.`;
}
