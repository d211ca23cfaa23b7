// The ways in which players ask for a film.
import { gunzipSync } from 'node:zlib';
import { floorIndex } from '../../src/frames/search.js';
import { headerOf } from './connection.js';
import type { Container } from './library.js';
import type { Playhead } from './playhead.js';
import type { Load, Viewer } from './viewer.js';

export interface Style {
  readonly container: Container;
  /** Only seekcache can serve it. */
  readonly isPackaged?: boolean;
  /** A new one for each run, since it may remember what a cache has answered. */
  newLoad(query: string): Load;
}

const RANGE_SECONDS = 2;

function byRanges(isOpen: boolean): Load {
  return async (viewer, playhead, { offset }) => {
    const { bytesPerSecond, pathOf } = viewer.venue.library;
    const path = `/media/${pathOf(viewer.film)}`;
    while (!playhead.isOver) {
      const last = isOpen ? '' : offset + Math.round(RANGE_SECONDS * bytesPerSecond) - 1;
      const headers = `Range: bytes=${offset}-${last}\r\n`;
      await viewer.get(playhead, { track: 0, path, headers }, ({ length }) => {
        offset += length;
        viewer.received(length);
        playhead.add(0, length / bytesPerSecond);
        return isOpen ? playhead.room(0) : undefined;
      });
      await playhead.room(0);
    }
  };
}

/** Of a main playlist, `uris` are its first variant and its first sound. */
interface Playlist {
  readonly uris: readonly string[];
  readonly init?: string | undefined;
  /** Of each segment, and then the end. */
  readonly startsSeconds: readonly number[];
}

function parsePlaylist(text: string): Playlist {
  const variant = /^#EXT-X-STREAM-INF.*\n(.+)/m.exec(text)?.[1];
  const sound = /^#EXT-X-MEDIA:TYPE=AUDIO.*URI="(.+?)"/m.exec(text)?.[1];
  const uris = [variant, sound].filter((uri) => uri !== undefined);
  const startsSeconds = [0];
  for (const [, seconds, uri] of text.matchAll(/#EXTINF:([\d.]+).*\n(.+)/g)) {
    uris.push(uri!);
    startsSeconds.push(startsSeconds.at(-1)! + Number(seconds));
  }
  return { uris, init: /#EXT-X-MAP:URI="(.+?)"/.exec(text)?.[1], startsSeconds };
}

/** Whole segments, with a connection for each track. All playlists of a film are in one folder. */
function bySegments(mainOf: (path: string) => string): Load {
  const parsed = new Map<string, Playlist>();
  const opened = new Map<Viewer, Playlist[]>();

  /** Every viewer downloads it, but only the first keeps and parses it. */
  async function read(viewer: Viewer, playhead: Playhead, path: string): Promise<Playlist> {
    const request = { track: 0, path, headers: 'Accept-Encoding: gzip\r\n' };
    while (!playhead.isOver) {
      const pieces: Buffer[] = [];
      const answer = await viewer.get(playhead, request, (bytes) => {
        if (!parsed.has(path)) pieces.push(Buffer.from(bytes));
      });
      if (!answer) continue;
      if (!parsed.has(path)) {
        const body = Buffer.concat(pieces);
        const text = headerOf(answer, 'content-encoding') ? gunzipSync(body) : body;
        parsed.set(path, parsePlaylist(text.toString('latin1')));
      }
      return parsed.get(path)!;
    }
    return parsePlaylist('');
  }

  return async (viewer, playhead, from) => {
    const main = mainOf(viewer.venue.library.pathOf(viewer.film));
    const folder = main.slice(0, main.lastIndexOf('/') + 1);
    const isOpening = !opened.has(viewer);
    const tracks = opened.get(viewer) ?? [];
    opened.set(viewer, tracks);
    for (const uri of isOpening ? (await read(viewer, playhead, main)).uris : [])
      tracks.push(await read(viewer, playhead, folder + uri));
    playhead.loadedSeconds = tracks.map(() => 0);

    const download = async (track: number, uri: string): Promise<void> => {
      const request = { track, path: folder + uri };
      const count = ({ length }: Buffer): void => viewer.received(length);
      while (!playhead.isOver && !(await viewer.get(playhead, request, count)));
    };
    const follow = async (
      { uris, init, startsSeconds }: Playlist,
      track: number,
    ): Promise<void> => {
      if (isOpening && init) await download(track, init);
      for (let i = floorIndex(startsSeconds, from.seconds); !playhead.isOver; i++) {
        await download(track, uris[i]!);
        if (!playhead.isOver) playhead.add(track, startsSeconds[i + 1]! - startsSeconds[i]!);
        await playhead.room(track);
      }
    };
    await Promise.all(tracks.map(follow));
  };
}

const packaged = (query: string): Load => bySegments((path) => `/hls/${path}/index.m3u8${query}`);

export const STYLES = {
  ranges: { container: 'mp4', newLoad: () => byRanges(false) },
  open: { container: 'mp4', newLoad: () => byRanges(true) },
  'origin-hls': { container: 'hls', newLoad: () => bySegments((path) => `/media/${path}`) },
  'hls-mp4': { container: 'mp4', isPackaged: true, newLoad: packaged },
  'hls-mkv': { container: 'mkv', isPackaged: true, newLoad: packaged },
} satisfies Record<string, Style>;
