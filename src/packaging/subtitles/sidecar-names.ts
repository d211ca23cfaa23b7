// What a subtitle file's name says: talk.en.srt, talk.pt-BR.forced.vtt, talk.mp4.German.sdh.ass.
import { hasVideoExtension } from '../../upstream/video-names.js';
import { languageTagOf } from '../descriptions.js';
import type { SubtitleListing } from '../stream.js';
import { languageName } from '../track-names.js';

export const SIDECAR = 'sidecar';
export const COMMON_LANGUAGES =
  'en es fr de it pt pt-BR nl sv da no fi pl cs hu ro el tr ru uk ar he hi zh ja ko'.split(' ');

const ENDING = /^((?:\.[\p{L}\p{M}\p{N} _()[\]-]{1,40}){0,5})\.(?:srt|vtt|ass|ssa)$/iu;
const FORCED = /^(forced|foreign)$/i;
const FOR_DEAF = /^(sdh|cc|hi)$/i;
const UNTELLING = /^(default|normal|subs?|subtitles?|captions?|und)$/i;

/** By lower-case English name. Made at first use, since it would delay every start. */
let tagsByName: Map<string | undefined, string> | undefined;

function languageIn(word: string): string | undefined {
  if (!tagsByName) {
    const letters = [...'abcdefghijklmnopqrstuvwxyz'];
    const tags = [...letters.flatMap((a) => letters.map((b) => a + b)), 'fil', 'yue', 'pt-BR'];
    tagsByName = new Map(tags.map((tag) => [languageName(tag)?.toLowerCase(), tag]));
  }
  // yt-dlp marks the track that others were translated from.
  const code = tagsByName.get(word.toLowerCase()) ?? word.replace(/[-_]orig$/i, '');
  const tag = /^[a-z]{2,3}([-_]|$)/i.test(code) && languageTagOf(code.replaceAll('_', '-'));
  return tag && languageName(tag) ? tag : undefined;
}

/** The video's name without its extension. A sidecar's name is that, and then its ending. */
export function stemOf(video: string): string {
  return video.replace(/\.[^./]*$/, '');
}

/**
 * Undefined if a file with this ending is not the video's. talk.part2.en.srt may belong to
 * talk.part2.mp4, which this one's viewers may have no right to. `neighbours` are all the names
 * that begin with the video's stem. If they are not known, only words that subtitles use count.
 */
export function sidecarOf(
  video: string,
  ending: string,
  neighbours?: readonly string[],
): SubtitleListing | undefined {
  const stem = stemOf(video);
  const extension = video.slice(stem.length);
  const own = ending.startsWith(`${extension}.`) ? ending.slice(extension.length) : ending;
  const words = ENDING.exec(own)?.[1]!.split('.').slice(1);
  // The origin may ignore letter case and Unicode's forms, and then so must this.
  const fold = (name: string): string => name.normalize().toLowerCase();
  const claims = (name: string): boolean => fold(stem + ending).startsWith(`${fold(name)}.`);
  const isOwner = (other: string): boolean =>
    other !== video &&
    (hasVideoExtension(other) || /\.(m?ts|m3u8|mpd)$/i.test(other)) &&
    (claims(other) || (fold(stemOf(other)) !== fold(stem) && claims(stemOf(other))));
  if (!words || neighbours?.some(isOwner)) return undefined;

  const telling = words.filter((word) => !UNTELLING.test(word));
  const spoken = telling.filter(languageIn);
  // Beside a language, "hi" means hearing-impaired and not Hindi.
  const word = spoken.find((one) => !FOR_DEAF.test(one)) ?? spoken.find((one) => /^hi$/i.test(one));
  const marks = telling.filter((_, i) => i !== telling.indexOf(word!));
  const others = marks.filter((mark) => !FORCED.test(mark) && !FOR_DEAF.test(mark));
  if (!neighbours && others.some((other) => other.toLowerCase() !== 'transcript')) return undefined;
  const language = word && languageIn(word);
  const isForced = marks.some((mark) => FORCED.test(mark));
  const isForDeaf = marks.some((mark) => FOR_DEAF.test(mark));
  const note = [...others, ...(isForced ? ['forced'] : isForDeaf ? ['SDH'] : [])].join(', ');
  const label = note ? `${language ? languageName(language) : 'Subtitles'} (${note})` : undefined;
  const name = SIDECAR + Buffer.from(ending).toString('hex');
  return { name, language, label, isForced, isForDeaf, isAtHand: true };
}

/** The ending is part of a track's name, so any node can answer for it without a search. */
export function endingOf(trackName: string): string {
  return Buffer.from(trackName.slice(SIDECAR.length), 'hex').toString();
}
