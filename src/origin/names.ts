// A file's name is its path. At a web server, a query that chooses the file follows: get.php?id=2.
import { unescape } from 'node:querystring';
import { encodePath } from './clean-path.js';
import { hasVideoExtension } from './video-names.js';

const OTHER_MEDIA =
  /\.(m3u8?|mpd|m?ts|m4[sab]|mp4[av]|fmp4|cmf[vatm]|ism[va]|aac|e?ac3|ec3|mp3|og[ag]|opus|flac|wav|mka|weba|vtt|srt|ttml|dfxp)$/i;
/** As `joinName` writes one. "Why?.mp4" has none. */
const QUERY = /\?([\w.~%&=!*'()-]*=[\w.~%&=!*'()-]*|[\w~%&-]+)$/;

/** Videos, playlists, segments, sound and subtitles. */
export function hasMediaExtension(path: string): boolean {
  return hasVideoExtension(path) || OTHER_MEDIA.test(path);
}

export function isPlaylist(name: string): boolean {
  return /\.(m3u8?|mpd)$/i.test(splitName(name).path);
}

/** The part of a name's query that stands for a viewer's token. No origin is sent it. */
export const DIGEST_KEY = 'seekcache-digest';

export function digestIn(name: string): string | undefined {
  return /[?&]seekcache-digest=([\da-f]{32})$/.exec(name)?.[1];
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

export function withoutDigest(address: string): string {
  return digestIn(address) ? address.replace(/[?&][^?&]*$/, '') : address;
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
