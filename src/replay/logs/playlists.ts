// An origin's own HLS, as far as it takes to say which moment of which title a segment is.
import { posix } from 'node:path';
import { decodeText } from '../../tables/decode-text.js';

export interface Playlist {
  /** Of a multivariant playlist: its video playlists, the highest bit rate first. */
  readonly variants: readonly string[];
  /** Its sound and subtitles. */
  readonly companions: readonly string[];
  /** Of a media playlist. Absent are those that are byte ranges of a larger file. */
  readonly segments: readonly { name: string; fromSeconds: number; toSeconds: number }[];
}

/** A % that starts no escape is part of the name. */
export function unescapePath(path: string): string {
  return path.replace(/(%[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
}

/** Names are paths below the origin, as `name` is. Links that lead elsewhere are left out. */
export function parsePlaylist(name: string, bytes: Buffer): Playlist {
  const resolve = (link: string): string | undefined => {
    const path = posix.join(posix.dirname(name), unescapePath(link.replace(/[?#].*/, '')));
    return /^(\/|[a-z][a-z\d+.-]*:)/i.test(link) || path.startsWith('../') ? undefined : path;
  };
  const variants: { name: string; bandwidth: number }[] = [];
  const companions: string[] = [];
  const segments: Playlist['segments'][number][] = [];
  let [fromSeconds, tags] = [0, ''];
  for (const line of decodeText(bytes).split(/\s*\n\s*/)) {
    const companion = /^#EXT-X-MEDIA:.*\bURI="([^"]+)"/.exec(line)?.[1];
    if (companion) companions.push(resolve(companion) ?? '');
    if (line.startsWith('#') || !line) {
      tags += `${line}\n`;
      continue;
    }
    const own = resolve(line);
    const bandwidth = Number(/^#EXT-X-STREAM-INF:(?:.*,)?BANDWIDTH=(\d+)/m.exec(tags)?.[1]);
    const seconds = Number(/^#EXTINF:([\d.]+)/m.exec(tags)?.[1]) || 0;
    if (own && bandwidth >= 0) variants.push({ name: own, bandwidth });
    else if (own && seconds > 0 && !tags.includes('#EXT-X-BYTERANGE')) {
      segments.push({ name: own, fromSeconds, toSeconds: fromSeconds + seconds });
    }
    [fromSeconds, tags] = [fromSeconds + seconds, ''];
  }
  variants.sort((a, b) => b.bandwidth - a.bandwidth);
  return { variants: variants.map((variant) => variant.name), companions, segments };
}
