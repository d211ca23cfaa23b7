// What a subtitle file's name says: talk.en.srt, talk.pt-BR.forced.vtt, talk.mp4.German.sdh.srt.
import { languageTagOf } from '../descriptions.js';
import type { SubtitleListing } from '../stream.js';
import { languageName } from '../track-names.js';

export const SIDECAR = 'sidecar';
export const COMMON_LANGUAGES =
  'en es fr de it pt pt-BR nl sv da no fi pl cs hu ro el tr ru uk ar he hi zh ja ko'.split(' ');

const ENDING = /^((?:\.[\w-]{2,16}){0,4})\.(?:srt|vtt)$/i;
const MARKS = /^(forced|foreign|sdh|cc|default)$/i;

function languageIn(word: string): string | undefined {
  const named = COMMON_LANGUAGES.find(
    (tag) => languageName(tag)?.toLowerCase() === word.toLowerCase(),
  );
  const tag = /^[a-z]{2,3}([-_]|$)/i.test(word)
    ? languageTagOf(word.replaceAll('_', '-'))
    : undefined;
  return named ?? (tag && languageName(tag) ? tag : undefined);
}

/** The video's name without its extension. A sidecar's name is that, and then its ending. */
export function stemOf(video: string): string {
  return video.replace(/\.[^./]*$/, '');
}

/**
 * Undefined if a file with this ending is not the video's. Only known words count, because
 * talk.part2.en.srt is another video's, which this one's viewers may have no right to.
 */
export function sidecarOf(video: string, ending: string): SubtitleListing | undefined {
  const extension = video.slice(stemOf(video).length);
  const own = ending.startsWith(`${extension}.`) ? ending.slice(extension.length) : ending;
  const words = ENDING.exec(own)?.[1]!.split('.').slice(1);
  const [word, ...others] = words?.filter((one) => !MARKS.test(one)) ?? [];
  const language = word && languageIn(word);
  // After a language, "hi" means hearing-impaired and not Hindi.
  if (!words || (word && !language) || others.some((other) => other !== 'hi')) return undefined;
  const isForced = words.some((one) => /^(forced|foreign)$/i.test(one));
  const isForDeaf = others.length > 0 || words.some((one) => /^(sdh|cc)$/i.test(one));
  const mark = isForced ? 'forced' : isForDeaf && 'SDH';
  const label = mark ? `${language ? languageName(language) : 'Subtitles'} (${mark})` : undefined;
  const name = SIDECAR + Buffer.from(ending).toString('hex');
  return { name, language, label, isForced, isForDeaf, isAtHand: true };
}

/** The ending is part of a track's name, so any node can answer for it without a search. */
export function endingOf(trackName: string): string {
  return Buffer.from(trackName.slice(SIDECAR.length), 'hex').toString();
}
