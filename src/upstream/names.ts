// A file's name is its path. At a web server, a query that chooses the file follows: get.php?id=2.
import { unescape } from 'node:querystring';
import { encodePath } from './clean-path.js';
import { hasVideoExtension } from './video-names.js';

const OTHER_MEDIA =
  /\.(m3u8?|mpd|m?ts|m4[sab]|mp4[av]|fmp4|cmf[vatm]|ism[va]|aac|e?ac3|ec3|mp3|og[ag]|opus|flac|wav|mka|weba|vtt|srt|ass|ssa|ttml|dfxp)$/i;
/** As `joinName` writes one. "Why?.mp4" has none. */
const QUERY = /\?([\w.~%&=!*'()-]*=[\w.~%&=!*'()-]*|[\w~%&-]+)$/;

/** Videos, playlists, segments, sound and subtitles. */
export function hasMediaExtension(path: string): boolean {
  return hasVideoExtension(path) || OTHER_MEDIA.test(path);
}

export function isPlaylist(name: string): boolean {
  return /\.(m3u8?|mpd)$/i.test(splitName(name).path);
}

const TOKEN_WORD =
  /token|secret|sig|key|auth|pass|sess|sid|jwt|hash|hmac|md5|policy|cred|ticket|exp/i;
/** Stricter, since "Keynote", "Design" and "Session 2" are titles. */
const TOKEN_FOLDER = /token|secret|jwt|hmac|[=~;%]/i;
/** A word, two or three run together, a number or date, or a short code such as S01E02. */
const PLAIN_PIECE =
  /^(\p{Lu}?[\p{Ll}\p{M}]{1,18}(\p{Lu}\p{Ll}{2,14}){0,2}\d{0,4}|\p{Lo}+|\p{Lu}{1,10}|\d{1,8}|[\p{L}\d]{1,6})$/u;

function isPlainText(text: string): boolean {
  const pieces = text.match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  const codes = pieces.filter((piece) => /\d\p{L}/u.test(piece));
  return codes.length <= 3 && pieces.every((piece) => PLAIN_PIECE.test(piece));
}

/** Whether a part of a query reads as words and small numbers. Any other may be a credential. */
export function isPlainPart(part: string): boolean {
  const [key = '', ...value] = unescape(part).split('=');
  return (
    !TOKEN_WORD.test(key) &&
    value.length <= 1 &&
    value.join().length < 20 &&
    isPlainText(unescape(part)) &&
    !TOKEN_FOLDER.test(value.join())
  );
}

/** The same for one folder of a path, or its last part. */
export function isPlainStep(step: string): boolean {
  return !TOKEN_FOLDER.test(step) && isPlainText(step);
}

/** Whether a name that only a viewer's request has brought is safe to show to others. */
export function isPlainName(name: string): boolean {
  const { path, query } = splitName(name);
  return path.split('/').every(isPlainStep) && query.split('&').every(isPlainPart);
}

/** Tells apart the objects that would otherwise have one name. No origin is sent it. */
export const DIGEST_KEY = 'seekcache-digest';

export function withQueryParts(name: string, parts: readonly string[]): string {
  const { path, query } = splitName(name);
  return joinName(path, [...new Set([...query.split('&'), ...parts])].filter(Boolean).join('&'));
}

/** `query` must be percent-encoded. A path that only seems to have one gets an empty one. */
export function joinName(path: string, query: string): string {
  return query || QUERY.test(path) ? `${path}?${query}` : path;
}

export function splitName(name: string): { path: string; query: string } {
  const found = QUERY.exec(name);
  if (found) return { path: name.slice(0, found.index), query: found[1]! };
  const hasEmptyQuery = name.endsWith('?') && QUERY.test(name.slice(0, -1));
  return { path: hasEmptyQuery ? name.slice(0, -1) : name, query: '' };
}

/** A name as it is written in a URL. */
export function encodeName(name: string): string {
  const { path, query } = splitName(name);
  return query ? `${encodePath(path)}?${query}` : encodePath(path);
}

export function withoutDigest(name: string): string {
  return name.replace(/[?&]seekcache-digest=[\da-f]{32}$/, '');
}

/** The parts of a query, each in the one spelling that `joinName` takes. */
export function partsOfQuery(query: string): string[] {
  const escape = (byte: string): string =>
    `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  const respell = (text: string): string =>
    Buffer.from(text.replaceAll('+', ' '))
      .toString('latin1')
      .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
      .replace(/[^\w.~!*'()-]/g, escape);
  return (query.match(/[^&]+/g) ?? []).map((part) => {
    const at = part.indexOf('=');
    // Or it would pass for the end of a path.
    if (at < 0) return respell(part).replace(/[.!*'()]/g, escape);
    return `${respell(part.slice(0, at))}=${respell(part.slice(at + 1))}`;
  });
}

export function keyOfPart(part: string): string {
  return unescape(part.split('=', 1)[0]!);
}

/** The part of a query that chooses the file: `keys`, or all of it if the path names no media. */
export function keyQueryOf(path: string, query: string, keys: readonly string[] = []): string {
  const parts = partsOfQuery(query);
  if (!hasMediaExtension(path)) return parts.join('&');
  return keys.flatMap((key) => parts.filter((part) => keyOfPart(part) === key)).join('&');
}

/** With a star for each folder that may be a token. */
export function withoutTokens(path: string): string {
  return path.replace(/[^/]+(?=\/)/g, (step) => (isPlainStep(step) ? step : '*'));
}

/** The same for names that differ only in a token, or in what lenient origins ignore. */
export function familyOf(name: string): string {
  const path = withoutTokens(splitName(name).path.normalize());
  return path.replace(/(;[^/]*|[. ]+)$/, '').toLowerCase();
}
