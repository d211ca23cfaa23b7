// The origin, and the site that the player's page comes from.
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { fetchMs, TYPICAL_LINK } from '../../src/cache/link.js';
import { SEGMENT_LEAD_SECONDS } from '../../src/cache/low-start.js';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { RENDITIONS, type Film } from './film.js';

type Listening = Awaited<ReturnType<typeof listen>>;

const PLAYLIST_TYPES: Record<string, string> = {
  '.m3u8': 'application/vnd.apple.mpegurl',
  '.mpd': 'application/dash+xml',
};

/** Title N is below /N/. Its files may be kept for ten minutes. */
export function startOrigin(film: Film, durations: readonly number[]): Promise<Listening> {
  return listen(
    ({ url = '', headers }, response) => {
      const [, title, name = ''] = url.split('/');
      const data = film.file(name, durations[Number(title)] ?? 0);
      if (!data) return void response.writeHead(404).end();
      const own = {
        ETag: `"${data.length}"`,
        'Cache-Control': 'max-age=600',
        'Content-Type': PLAYLIST_TYPES[extname(name)] ?? 'video/mp2t',
        'Access-Control-Allow-Origin': '*',
      };
      if (headers['if-none-match'] === own.ETag) return void response.writeHead(304, own).end();
      const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? '') ?? [];
      const body = data.subarray(Number(first ?? 0), last ? Number(last) + 1 : undefined);
      const range = `bytes ${first}-${Number(first) + body.length - 1}/${data.length}`;
      const all = {
        ...own,
        'Content-Length': body.length,
        ...(first && { 'Content-Range': range }),
      };
      response.writeHead(first ? 206 : 200, all).end(body);
    },
    '127.0.0.1',
    0,
  );
}

/** Until when a player stays low that knows nothing of the cache, and expects its own rendition to miss. */
export function lowUntil({ packaging }: Film, seconds: number, bandwidth: number): number {
  const { segmentSeconds } = packaging;
  const ownSeconds = fetchMs(TYPICAL_LINK, (bandwidth * segmentSeconds) / 8) / 1000;
  return segmentSeconds * Math.ceil((seconds + ownSeconds + SEGMENT_LEAD_SECONDS) / segmentSeconds);
}

/** Its `/api/seek` gives a page behind nginx the same low start, by a fixed rule. */
export function startSite(film: Film): Promise<Listening> {
  const [lowest] = RENDITIONS;
  const site = express()
    .use(express.static(fileURLToPath(new URL('web', import.meta.url))))
    .use(express.static(packagePath('dist/src/web')))
    .use('/assets', express.static(packagePath('dist/src/web')))
    .use(express.static(packagePath('node_modules')))
    .get('/api/seek', ({ query }, response) => {
      const [start, bandwidth] = [Number(query.t), Number(query.bandwidth)];
      const low = { rendition: lowest, renditionUntil: lowUntil(film, start, bandwidth) };
      response.json({ start, ...(bandwidth > lowest.bandwidth && low) });
    });
  return listen(site, '127.0.0.1', 0);
}
