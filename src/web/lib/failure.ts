// A video element does not say why it failed. The server knows if the fault is the file's or the
// origin's, so it is asked before the browser is blamed.
import type { TimelineAnswer } from '../../http/timeline-routes.js';
import { get, mediaPath } from './api.js';
import { askChoices } from './explain.js';
import { formatClock } from './format.js';

/** Tracks of one file differ a little in length. */
const END_SLACK_SECONDS = 1;

/** The server's reason, if it cannot give the bytes that playback needs at this moment. */
export async function refusalAt(name: string, seconds: number): Promise<string | undefined> {
  return refusalOf(mediaPath(name), (await askChoices('', name, seconds))?.firstMissingByte ?? 0);
}

export async function refusalOf(url: string, byte = 0): Promise<string | undefined> {
  const headers = { Range: `bytes=${byte}-${byte}` };
  const response = await fetch(url, { headers, cache: 'no-store' }).catch(() => {});
  if (!response) return 'The server does not answer. Is it still running?';
  if (response.ok || response.status === 416) return void response.body?.cancel();
  const { error } = await response.json().catch(() => ({}));
  const cause = error ?? `The server answered ${response.status}.`;
  return response.status >= 502 ? `The origin did not deliver this part. ${cause}` : cause;
}

/** A sentence, if the file's header promises this moment and its bytes end before. */
export function cutShort(
  name: string,
  { timeline }: TimelineAnswer,
  seconds: number,
): string | undefined {
  if (!timeline || seconds <= timeline.durationSeconds + END_SLACK_SECONDS) return undefined;
  const [end, asked] = [timeline.durationSeconds, seconds].map(formatClock);
  return `${name} is cut short: its pictures end at ${end}, so there is none at ${asked}.`;
}

export const encrypted = (name: string): string =>
  `${name} cannot be played: it is encrypted, and this page has no key.`;

/** Trying again is no use if the failure `isLasting`. */
export async function explainFailure(
  name: string,
  error: MediaError | null,
  seconds: number,
  hadLoaded: boolean,
): Promise<{ message: string; isLasting?: boolean }> {
  const lasting = (message: string): { message: string; isLasting: boolean } => ({
    message,
    isLasting: true,
  });
  const refusal = await refusalAt(name, seconds);
  if (refusal) return { message: refusal };
  const answer = await get<TimelineAnswer>('api/timeline', { video: name, wait: 'index' });
  if (answer.isEncrypted) return lasting(encrypted(name));
  if (answer.indexFailure && !hadLoaded)
    return lasting(`${name} cannot be played: ${answer.indexFailure}.`);
  const isDecoding = error?.code === MediaError.MEDIA_ERR_DECODE;
  const at = formatClock(seconds);
  const otherwise = isDecoding
    ? `${name} is damaged near ${at}, or this browser cannot decode that part.`
    : `The origin did not deliver the part at ${at}. It answers again now.`;
  if (!hadLoaded) return lasting(`This browser cannot play ${name}. Other players may.`);
  const cut = cutShort(name, answer, seconds + END_SLACK_SECONDS + 1);
  return cut ? lasting(cut) : { message: otherwise };
}
