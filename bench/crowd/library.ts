// The origin: one film on disk, which nginx serves as many, each with a name, date and ETag of its own.
import { basename } from 'node:path';
import { FILM_FOLDER, indexOfFilm, made, makeFilm } from '../film.js';
import { startNginx, type RunningNginx } from '../nginx.js';
import { freePort, scratchFolder } from '../processes.js';

export type Container = 'mp4' | 'mkv' | 'hls';

export interface Keyframe {
  readonly seconds: number;
  /** In the MP4. */
  readonly offset: number;
}

export interface Library {
  readonly origin: RunningNginx;
  readonly bytesPerSecond: number;
  readonly keyframes: readonly Keyframe[];
  /** At the origin, with no slash in front. */
  pathOf(film: number): string;
}

export const FILM_SECONDS = 7200;
const GOP_SECONDS = 2;
const HLS = `-f hls -hls_time ${GOP_SECONDS} -hls_playlist_type vod -hls_segment_type fmp4 -master_pl_name main.m3u8`;

async function makeEntry(container: Container, mp4: string): Promise<string> {
  const [name, copy] = [basename(mp4, '.mp4'), ['-i', mp4, '-c', 'copy']];
  if (container === 'mp4') return basename(mp4);
  if (container === 'mkv') return basename(await made(`${name}.mkv`, copy));
  await made(`${name}-hls`, [...copy, ...HLS.split(' ')], 'media.m3u8');
  return `${name}-hls/main.m3u8`;
}

export async function startLibrary(container: Container, films: number): Promise<Library> {
  const mp4 = await makeFilm(FILM_SECONDS, GOP_SECONDS);
  const [entry, index] = await Promise.all([makeEntry(container, mp4), indexOfFilm(mp4)]);
  const dates = Array.from(
    { length: films },
    (_, film) => `${film} "${new Date(Date.UTC(2020, 0, 1, film)).toUTCString()}";`,
  );
  const http = `
    types { application/vnd.apple.mpegurl m3u8; video/x-matroska mkv; }
    map $film $date { ${dates.join('\n')} }
    open_file_cache max=4000;`;
  // Hard links would share nginx's own validators, which are a file's date and size.
  const server = `
    location ~ ^/(?<film>\\d+)/(?<file>.+)$ {
      alias "${FILM_FOLDER}/$file";
      etag off; if_modified_since off;
      add_header ETag '"$uri"'; add_header Last-Modified $date;
      if ($http_if_none_match = '"$uri"') { return 304; }
    }`;
  return {
    origin: await startNginx(scratchFolder(), await freePort(), http, server),
    bytesPerSecond: index.sizeBytes / index.durationSeconds,
    keyframes: Array.from({ length: FILM_SECONDS / GOP_SECONDS }, (_, gop) => ({
      seconds: gop * GOP_SECONDS,
      offset: index.video.offsets[index.gopStarts[gop]!]!,
    })),
    pathOf: (film) => `${film}/${entry}`,
  };
}
