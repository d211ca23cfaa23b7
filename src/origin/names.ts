// A file's name is its path. At a web server, a query that chooses the file follows: get.php?id=2.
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
