// A 4 Mbit/s film from an origin that gives each connection 180 kB/s.
import { execFileSync } from 'node:child_process';
import { linkSync } from 'node:fs';
import { join } from 'node:path';
import { made, makeFilm } from '../film.js';
import { timePlayback } from '../players/player.js';
import { startMpv } from '../players/programs.js';
import { scratchFolder } from '../processes.js';
import type { Row } from '../table.js';
import { propfind, startStorage, withCache, type Cache } from './stage.js';

const RATE =
  '-c:v libx264 -preset ultrafast -g 50 -b:v 3900k -minrate 3900k -maxrate 3900k -bufsize 3900k -nal-hrd cbr';

export async function throttled(seconds: number): Promise<Row[]> {
  const minute = await made('minute-4M.mp4', [
    '-i',
    await makeFilm(60, 2),
    ...RATE.split(' '),
    '-c:a',
    'copy',
  ]);
  const looped = [
    '-stream_loop',
    '-1',
    '-i',
    minute,
    ...'-t 1200 -c copy -movflags +faststart'.split(' '),
  ];
  const folder = scratchFolder();
  linkSync(await made('film-4M.mp4', looped), join(folder, 'film.mp4'));
  const storage = await startStorage(folder);
  // rclone has had parallel chunks since 1.68.
  const hasStreams = String(execFileSync('rclone', ['serve', 'webdav', '--help'])).includes(
    'chunk-streams',
  );
  const rcloneFlags = hasStreams
    ? ['--vfs-read-chunk-streams', '8', '--vfs-read-chunk-size', '256k']
    : [];
  const setup = { storage, cacheBytes: 2e9, connectionBytesPerSecond: 180_000, rcloneFlags };

  const measure = async ({ media, link }: Cache): Promise<Row> => {
    await propfind(media);
    const playback = await (await startMpv()).open(`${media}film.mp4`);
    const [startedMs, startBytes] = [performance.now(), link.carriedBytes];
    const first = await timePlayback(startedMs, seconds, playback.playedSeconds);
    const rate = (link.carriedBytes - startBytes) / (performance.now() - startedMs);
    const second = await playback.time(600, 600, seconds);
    await playback.close();
    return {
      'First picture, ms': playback.openedMs!,
      'Stalled, ms': first.stallMs,
      'Origin kB/s': rate,
      'Seek, ms': second.waitMs,
      'Stalled after it, ms': second.stallMs,
    };
  };
  const rows = [
    { Cache: 'seekcache', ...(await withCache('seekcache', setup, measure)) },
    {
      Cache: hasStreams ? 'rclone, 8 streams' : 'rclone before 1.68',
      ...(await withCache('rclone', setup, measure)),
    },
  ];
  await storage.stop();
  return rows;
}
