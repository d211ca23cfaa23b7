// A series of 22-minute episodes and a cache of 2%: a media server's scan, and mpv's first picture.
import { execFile } from 'node:child_process';
import { linkSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { median } from 'simple-statistics';
import { made, makeFilm } from '../film.js';
import { pause } from '../players/player.js';
import { startMpv } from '../players/programs.js';
import { scratchFolder } from '../processes.js';
import type { Row } from '../table.js';
import { ADMIN_TOKEN, propfind, startStorage, timed, withCache, type Cache } from './stage.js';

const EPISODE_SECONDS = 1320;
const SEASON_LENGTH = 25;

function probe(address: string): Promise<unknown> {
  return promisify(execFile)('ffprobe', ['-v', 'error', '-show_streams', '-show_format', address]);
}

export async function openings(
  counts: Record<'episodes' | 'scanned' | 'opened', number>,
): Promise<Row[]> {
  const mp4 = await makeFilm(EPISODE_SECONDS, 2);
  const films = [mp4, await made('episode.mkv', ['-i', mp4, '-c', 'copy'])];
  const folder = scratchFolder();
  const names = Array.from({ length: counts.episodes }, (_, at) => {
    const season = `Season-${Math.ceil((at + 1) / SEASON_LENGTH)}`;
    const name = `${season}/Episode-${at + 1}.${at % 2 ? 'mkv' : 'mp4'}`;
    mkdirSync(join(folder, season), { recursive: true });
    linkSync(films[at % 2]!, join(folder, name));
    return name;
  });
  const storage = await startStorage(folder);
  const setup = { storage, cacheBytes: Math.round(0.02 * names.length * statSync(mp4).size) };
  const [scanned, opened] = [names.slice(0, counts.scanned), names.slice(-counts.opened)];

  const measure = async ({ media, link }: Cache): Promise<Row> => {
    // Both have listed the folders, as after browsing.
    const seasons = new Set([...scanned, ...opened].map((name) => name.replace(/[^/]*$/, '')));
    await Promise.all([...seasons].map((season) => propfind(media + season)));
    // An old listing is renewed behind its answer.
    await pause(1500);
    const startBytes = link.carriedBytes;
    let scanMs = 0;
    for (const name of scanned) scanMs += await timed(() => probe(media + name));
    const scanBytes = link.carriedBytes - startBytes;
    const mpv = await startMpv();
    const pictures: number[] = [];
    for (const name of opened) {
      const playback = await mpv.open(media + name);
      pictures.push(playback.openedMs!);
      await playback.close();
    }
    return {
      'Scan, ms a file': scanMs / scanned.length,
      'Origin kB in the scan': scanBytes / 1000,
      "mpv's first picture, median ms": median(pictures),
    };
  };

  const own = await withCache('seekcache', setup, async (cache) => {
    const request = { method: 'POST', headers: { authorization: `Bearer ${ADMIN_TOKEN}` } };
    const startedMs = performance.now();
    const response = await fetch(`${cache.url}/api/admin/warm`, {
      ...request,
      body: '{"openings":true}',
    });
    const report = (await response.json()) as { videos?: unknown[]; skipped?: number };
    if (report.videos?.length !== names.length || report.skipped)
      throw new Error(`The warming fell short: ${JSON.stringify(report).slice(-300)}`);
    const warming = `${Math.round(cache.link.carriedBytes / 1e6)} MB in ${Math.round((performance.now() - startedMs) / 1000)} s`;
    return { Cache: 'seekcache', Warming: warming, ...(await measure(cache)) };
  });
  // Without read-ahead, a probe's bytes do not hold up the next.
  const rcloneFlags = ['--buffer-size', '0', '--vfs-read-chunk-size', '4M'];
  const peer = await withCache('rclone', { ...setup, rcloneFlags }, measure);
  await storage.stop();
  const localMs = await timed(async () => {
    for (const name of scanned) await probe(join(folder, name));
  });
  console.log(
    `On the local disk, ffprobe takes ${Math.round(localMs / scanned.length)} ms a file.\n`,
  );
  return [own, { Cache: 'rclone', Warming: 'none', ...peer }];
}
