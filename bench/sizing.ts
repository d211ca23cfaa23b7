// Times the sizing of a cache. docs/replay.md lists the tasks under "Checking the simulator".
// Usage: sizing.js lectures | long-lectures | trace | log | read-back TRACE...
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { packagePath } from '../src/common/package-path.js';
import { exactMap } from '../src/frames/table-map.js';
import { TYPICAL_ENCODING } from '../src/replay/workload/synthetic-library.js';
import {
  describedVideos,
  formatTrace,
  readTrace,
  videosPathOf,
} from '../src/replay/workload/trace.js';
import { FILM_FOLDER, indexOfFilm, makeFilm } from './film.js';
import { writeLectureTrace, writeNginxLog } from './sizing/inputs.js';
import { readBack } from './sizing/read-back.js';
import { TRACES, workloadOf } from './workloads.js';
import { shorten } from '../src/replay/workload/shorten.js';

const REPORT_USAGE = `process.on('exit', () => process.stdout.write(JSON.stringify(process.resourceUsage())))`;
const [task, ...paths] = process.argv.slice(2);
mkdirSync(FILM_FOLDER, { recursive: true });

function time(label: string, flags: string[], nodeFlags: string[] = []): void {
  const main = [packagePath('dist/src/cli/main.js'), 'simulate', '--csv', ...flags];
  const args = [...nodeFlags, '--import', `data:text/javascript,${REPORT_USAGE}`, ...main];
  const startedMs = performance.now();
  const output = execFileSync(process.execPath, args, { encoding: 'utf8', stdio: 'pipe' });
  const seconds = (performance.now() - startedMs) / 1000;
  const usage = JSON.parse(output.slice(output.lastIndexOf('{'))) as NodeJS.ResourceUsage;
  const cpuSeconds = (usage.userCPUTime + usage.systemCPUTime) / 1e6;
  const memory = `${Math.round(usage.maxRSS / 1000)} MB`;
  console.log(`${label}: ${seconds.toFixed(1)} s, ${cpuSeconds.toFixed(1)} s of CPU, ${memory}`);
}

if (task === 'lectures') {
  const path = join(FILM_FOLDER, 'lectures.csv');
  const { seeks, videos } = formatTrace(
    shorten(workloadOf(join(TRACES, 'lecture-sessions.csv')), { requests: 3000 }),
  );
  writeFileSync(path, seeks);
  writeFileSync(videosPathOf(path), videos);
  time('Three sizes', ['--trace', path, '--policy', 'seek-cost']);
  time('Three policies', ['--trace', path, '--policy', 'seek-cost,lru,papa', '--cache', '10%']);
} else if (task === 'long-lectures') {
  const path = join(FILM_FOLDER, 'long-lectures.csv');
  writeLectureTrace(path, 3000);
  time('Three sizes', ['--trace', path, '--policy', 'seek-cost']);
} else if (task === 'trace') {
  const path = join(FILM_FOLDER, 'large.csv');
  writeLectureTrace(path, 1_560_000);
  const label = `A trace of ${Math.round(statSync(path).size / 1e6)} MB`;
  time(label, ['--trace', path, '--requests', '10'], ['--max-old-space-size=512']);
} else if (task === 'log') {
  const film = await makeFilm(600, 2);
  const path = join(FILM_FOLDER, 'access.log.gz');
  if (!existsSync(path))
    await writeNginxLog(path, 1e7, basename(film), exactMap(await indexOfFilm(film)));
  time('Ten million lines', ['--access-log', path, '--origin', dirname(film)]);
} else if (task === 'read-back') {
  for (const path of paths) {
    const [video] = describedVideos(readTrace(path), TYPICAL_ENCODING, console.error);
    const film = await makeFilm(Math.round(video!.index.durationSeconds), 2);
    console.log(basename(path), await readBack(path, film));
  }
} else {
  console.error('Usage: sizing.js lectures | long-lectures | trace | log | read-back TRACE...');
  process.exitCode = 2;
}
