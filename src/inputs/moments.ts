// Known moments (chapters, goals), as people give them.
import { basename } from 'node:path';
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { parseCsv } from '../tables/read-csv.js';
import { readText } from '../tables/read-text.js';
import { parseClock } from '../tables/times.js';

export interface Moment {
  readonly video: string;
  readonly seconds: number;
}

const MAX_MEGABYTES = 8;

const momentsFile = z.object({
  moments: z.array(z.object({ seconds: z.union([z.number().min(0), z.string()]) })),
});

/** The times of `--at`, in each of the videos. */
export function momentsAt(list: string, videos: readonly string[]): Moment[] {
  if (videos.length === 0) throw new SeekcacheError('bad-input', '--at needs a video.');
  return list.split(',').flatMap((time) => {
    const seconds = parseClock(time);
    if (seconds !== undefined) return videos.map((video) => ({ video, seconds }));
    throw new SeekcacheError('bad-input', `--at: "${time}" is not a time like 95 or 1:35.`);
  });
}

/** Reads CSV with `seconds` and perhaps `video`, or NAME.moments.json. */
export function readMoments(path: string, videos: readonly string[]): Moment[] {
  const text = readText(path, MAX_MEGABYTES);
  if (/\.json$/i.test(path) || /^\s*[{[]/.test(text)) return fromJson(text, path, videos);
  return parseCsv(text, path, { required: ['seconds'], optional: ['video'] }).map((row) => {
    const seconds = row.seconds('seconds');
    if (seconds < 0) throw row.error(`"${seconds}" is not a time like 95 or 1:35`);
    if (row.has('video')) return { video: row.text('video'), seconds };
    if (videos.length === 1) return { video: videos[0]!, seconds };
    throw row.error('it names no video. Add a video column, or name one video in the command');
  });
}

function fromJson(text: string, path: string, videos: readonly string[]): Moment[] {
  const refuse = (problem: string): never => {
    throw new SeekcacheError('bad-input', `${path}: ${problem}.`);
  };
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch (error) {
    refuse(`it is not valid JSON (${(error as Error).message})`);
  }
  const { moments } =
    momentsFile.safeParse(document).data ??
    refuse('write it like { "moments": [{ "seconds": 31 }] }');
  const stem = basename(path).replace(/(\.moments)?\.json$/i, '');
  const matches = videos.filter((video) => basename(video).replace(/\.\w+$/, '') === stem);
  const [video = `${stem}.mp4`, another] = matches.length > 0 ? matches : videos;
  if (another) refuse('it could be for more than one of the videos. Warm them one at a time');
  return moments.map(({ seconds }) => ({
    video,
    seconds:
      typeof seconds === 'number'
        ? seconds
        : (parseClock(seconds) ?? refuse(`"${seconds.slice(0, 40)}" is not a time`)),
  }));
}
