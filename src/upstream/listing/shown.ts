// Which of an origin's files a listing shows: media and what goes with it, and no storage's own clutter.
import { cleanPath } from '../clean-path.js';
import { hasMediaExtension, isPlaylist, splitName } from '../names.js';
import { hasVideoExtension } from '../video-names.js';
import type { Entry } from './source.js';

/** Hidden files, and the bins, snapshots and thumbnails of Synology, QNAP, Windows and Linux. */
const CLUTTER = [
  ...['.*', '#recycle', '#snapshot', '@eaDir', '@Recently-Snapshot', '@Recycle'],
  ...['$RECYCLE.BIN', 'System Volume Information', 'lost+found'],
];
const COMPANION = /\.(jpe?g|png|webp|avif|gif|bif|nfo|moments\.json)$/i;
/** What Kodi and Jellyfin keep in a series' folder, above its seasons. */
const SERIES_FILE =
  /(^|\/)(tvshow|poster|folder|cover|fanart|backdrop|banner|logo|clear(art|logo)|landscape|season[\w-]*)\.\w+$/i;
const TRANSPORT_PACKET_BYTES = [188, 192];
const MAX_SOURCE_CODE_BYTES = 1_000_000;

/** Matches a path that has one of these names in it, as a file or a folder. */
export function exclusionOf(more: readonly string[] = []): RegExp {
  const patterns = [...CLUTTER, ...more].map((name) =>
    name
      .replace(/^\/+|\/+$/g, '')
      .replace(/[\\^$.+?()[\]{}|]/g, '\\$&')
      .replace(/\*+/g, '[^/]*'),
  );
  return new RegExp(`(^|/)(${patterns.join('|')})(/|$)`, 'i');
}

/** Why no request could name this file or folder, if that is so. */
export function flawOf(path: string): string | undefined {
  if (path.includes('\uFFFD')) return 'its name is not UTF-8';
  const bare = path.replace(/\/$/, '');
  try {
    return cleanPath(bare) === bare ? undefined : 'its path has an empty part';
  } catch {
    return 'its name has a control character or a backslash, or is too long';
  }
}

export function isTitleName(name: string): boolean {
  return hasVideoExtension(splitName(name).path) || isPlaylist(name);
}

/** A `.ts` file may be TypeScript, which its size all but rules out. */
export function isMedia({ path, sizeBytes }: Entry): boolean {
  if (!/\.m?ts$/i.test(path) || sizeBytes === undefined) return hasMediaExtension(path);
  const isPackets = TRANSPORT_PACKET_BYTES.some((bytes) => sizeBytes % bytes === 0);
  return sizeBytes > MAX_SOURCE_CODE_BYTES || (isPackets && sizeBytes > 10 * 188);
}

export function isCompanionName(path: string): boolean {
  return COMPANION.test(path);
}

export function isSeriesFile(path: string): boolean {
  return COMPANION.test(path) && SERIES_FILE.test(path);
}
