// Made-up traces and logs, as large as real ones.
import { createWriteStream, writeFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { keyframeByte, pointAt, type SeekMap } from '../../src/frames/seek-map.js';
import { videosPathOf } from '../../src/replay/workload/trace.js';
import { seededRandom } from '../../src/stats/random.js';

const LECTURES = 20;
const LECTURE_SECONDS = 3600;
const MEAN_WATCH_SECONDS = 60;
const MEAN_GAP_SECONDS = 600;
const AGENT =
  'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';

/** Students open one of 20 hour-long lectures, and skip ahead or jump about, a minute at a time. */
export function writeLectureTrace(path: string, seeks: number): void {
  const random = seededRandom(1);
  const exponential = (mean: number): number => -mean * Math.log(1 - random());
  const rows = ['time,session,video,position,watch'];
  for (let session = 1, opened = 0; rows.length <= seeks; session++) {
    const video = `lecture-${Math.floor(LECTURES * random() ** 2)}`;
    let [time, position] = [(opened += exponential(MEAN_GAP_SECONDS)), 0];
    for (let left = 1 + 12 * random(); left > 0 && rows.length <= seeks; left--) {
      const watch = exponential(MEAN_WATCH_SECONDS);
      rows.push([time.toFixed(1), session, video, position.toFixed(1), watch.toFixed(1)].join());
      time += watch;
      position =
        (random() < 0.5 ? position + watch + 10 : LECTURE_SECONDS * random()) % LECTURE_SECONDS;
    }
  }
  writeFileSync(path, rows.join('\n'));
  const lengths = Array.from({ length: LECTURES }, (_, i) => `lecture-${i},${LECTURE_SECONDS}\n`);
  writeFileSync(videosPathOf(path), `video,duration\n${lengths.join('')}`);
}

/** Twenty requests a second, each with a token. A viewer seeks twice, and reads on in 1 MB ranges. */
export async function writeNginxLog(
  path: string,
  lines: number,
  name: string,
  map: SeekMap,
): Promise<void> {
  const random = seededRandom(1);
  const viewers = Array.from({ length: 80 }, () => ({ id: 0, byte: 0, left: 0 }));
  let viewerCount = 0;
  function* seconds(): Generator<string> {
    for (let line = 0; line < lines;) {
      const [, day, month, year, time] = new Date(1.77e12 + 50 * line).toUTCString().split(' ');
      let text = '';
      for (const end = Math.min(lines, line + 20); line < end; line++) {
        const viewer = viewers[line % viewers.length]!;
        if (viewer.left === 0) Object.assign(viewer, { id: ++viewerCount, byte: 0, left: 12 });
        else if (viewer.left % 4 === 0) {
          viewer.byte = keyframeByte(map, pointAt(map, 0.9 * map.durationSeconds * random()));
        }
        const { id, byte } = viewer;
        const address = `10.${(id >> 16) & 255}.${(id >> 8) & 255}.${id & 255}`;
        const asked = `"GET /videos/${name}?token=${id.toString(36)}secret HTTP/1.1" 206 1000000`;
        text += `${address} - - [${day}/${month}/${year}:${time} +0000] ${asked} "-" "${AGENT}" "bytes=${byte}-${byte + 999_999}"\n`;
        viewer.byte += 1e6;
        viewer.left--;
      }
      yield text;
    }
  }
  await pipeline(seconds, createGzip({ level: 1, chunkSize: 2 ** 20 }), createWriteStream(path));
}
