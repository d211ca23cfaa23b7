// Why a seek started where it did, from the choices that the server weighed.
import type { Choice, SeekChoices } from '../../http/seek-choices.js';
import { get } from './api.js';
import { formatMs, formatSeconds } from './format.js';

export interface Outcome {
  /** Played on the low rendition. */
  lowSeconds?: number;
  readonly waitMs: number;
  readonly earlySeconds: number;
  /** Grows for as long as the seek plays. */
  stallMs: number;
}

export const LOW_START =
  'Started at the exact place on the low rendition, which plays until the original catches up.';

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

const place = ({ earlySeconds }: Choice): string =>
  earlySeconds < 0.05 ? 'at the exact place' : `${formatSeconds(earlySeconds)} early`;

const source = ({ isCached }: Choice): string => (isCached ? 'cached' : 'not cached');

/** `earlySeconds` is what the player did, which need not be what the server advised. */
export function whyItStarted(choices: SeekChoices, earlySeconds: number): string {
  const { chosen, others } = choices;
  const list = (some: readonly Choice[]): string =>
    some.map((one) => `${place(one)} (${source(one)}) ${formatMs(one.costMs)}`).join('; ');
  if (Math.abs(earlySeconds - chosen.earlySeconds) > SAME_SECONDS) {
    const why = 'the browser had it at hand, the step was short, or the answer came late';
    return `The player kept to the exact place: ${why}. The server advised ${list([chosen])}.`;
  }
  const isCheapest = others.every(({ costMs }) => costMs >= chosen.costMs);
  const isAnyCached = [chosen, ...others].some(({ isCached }) => isCached);
  const cheapest = isAnyCached ? 'that cost least' : 'nothing near was cached, and that cost least';
  const rule = choices.startsEarly
    ? "the policy's segment begins there"
    : 'this policy always does';
  const because = isCheapest && choices.startsEarly ? cheapest : rule;
  const rest = others.length > 0 ? ` Other starts would have cost: ${list(others)}.` : '';
  const cost = `${source(chosen)}, expected cost ${formatMs(chosen.costMs)}`;
  return `Started ${place(chosen)} (${cost}), because ${because}.${rest}`;
}

export interface Contest {
  readonly outcome: Outcome;
  readonly choices: SeekChoices | undefined;
}

/** Empty unless our side's seek cost more than the ordinary cache's. */
export function whyItLost(
  ours: Contest,
  theirs: Contest,
  policy: string,
  msPerEarlySecond: number,
): string {
  const more = (key: Exclude<keyof Outcome, 'lowSeconds'>): number =>
    ours.outcome[key] - theirs.outcome[key];
  const [waitMs, stallMs] = [more('waitMs'), more('stallMs')];
  const earlyMs = msPerEarlySecond * more('earlySeconds');
  const lostMs = waitMs + stallMs + earlyMs;
  if (lostMs < TIE_MS || !ours.choices || !theirs.choices) return '';
  const [hadOurs, hadTheirs] = [ours.choices.chosen.isCached, theirs.choices.chosen.isCached];
  const early = `${formatSeconds(ours.outcome.earlySeconds)} early, which counts as ${formatMs(earlyMs)}`;
  const held = 'the ordinary cache still held this very place from a recent viewer';
  let why = `${hadOurs ? 'both caches' : 'neither cache'} had this place, and its picture happened to come later`;
  if (hadTheirs && !hadOurs) why = `${held}, while ${policy} had given that room to other places`;
  else if (earlyMs >= Math.max(waitMs, stallMs)) {
    why = hadTheirs
      ? `${held}, while ${policy} started ${early}`
      : `it started ${early}, and saved less than that in waiting`;
  } else if (stallMs > waitMs) why = "what it had cached ran out before the origin's bytes came";
  else if (hadOurs && !hadTheirs)
    why = 'the browser read more than was cached, and waited for that';
  return `seekcache lost this seek by ${formatMs(lostMs)}: ${why}.`;
}
