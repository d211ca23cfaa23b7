import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { dirname, parse as parsePath, resolve } from 'node:path';
import { parse as parseYaml } from 'yaml';
import type { z } from 'zod';
import { messageOf, SeekcacheError } from '../src/common/errors.js';
import { indexFile } from '../src/ingest/index-file.js';
import { DirectoryOrigin } from '../src/origin/directory-origin.js';
import { packagePath } from '../src/common/package-path.js';
import { readMoments } from '../src/server/moments.js';
import { readText } from '../src/tables/read-text.js';
import { conditionName, REFERENCE } from './condition.js';
import { parseStudyFile, type momentsSchema, type StudyFile } from './study-schema.js';

/** Every participant's browser holds all the clips at once. */
const MAX_CLIP_MEGABYTES = 300;
export const SAMPLE_CLIPS = ['sport.mp4', 'news.mp4', 'movie.mp4'];

export interface Clip {
  readonly name: string;
  readonly sha256: string;
  readonly sizeBytes: number;
  /** Only those with room for the earliest start before them and for watching after them. */
  readonly moments: z.output<typeof momentsSchema>;
}

export interface Study extends Omit<StudyFile, 'clips'> {
  /** A hash of everything else here, so any edit makes another study. */
  readonly id: string;
  readonly clips: readonly Clip[];
}

export interface LoadedStudy {
  readonly study: Study;
  /** Each clip as it was hashed, so replacing a file cannot change a running study. */
  readonly videos: readonly Buffer[];
}

type ClipEntry = NonNullable<StudyFile['clips']>[number];

const sha256 = (data: string | Buffer): string => createHash('sha256').update(data).digest('hex');
const firstRepeat = (names: string[]): string | undefined =>
  names.find((name, at) => names.indexOf(name) < at);

function readYaml(path: string): unknown {
  const text = readText(path, 1).replace(/\r\n?/g, '\n');
  try {
    return parseYaml(text, { logLevel: 'error' });
  } catch (error) {
    const cause = messageOf(error).split('\n')[0]!.replace(/:$/, '');
    throw new SeekcacheError('bad-input', `${path} is not valid YAML or JSON: ${cause}.`);
  }
}

/** Read as the player reads them. One without a label goes by its time. */
async function momentsBeside(path: string): Promise<Clip['moments']> {
  const { dir, base, name } = parsePath(path);
  const { moments } = await readMoments(new DirectoryOrigin(dir), base);
  if (moments.length === 0) {
    throw new Error(`list its moments, in the study or in ${resolve(dir, `${name}.moments.json`)}`);
  }
  return moments.map(({ seconds, label }) => {
    const clock = `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, '0')}`;
    return { seconds, label: label.normalize() || clock };
  });
}

async function loadClip(
  entry: ClipEntry,
  path: string,
  file: StudyFile,
  roomBytes: number,
): Promise<{ clip: Clip; video: Buffer }> {
  if (!existsSync(path)) throw new Error(`there is no file ${path}`);
  if ((await stat(path)).size > roomBytes) {
    throw new Error(`the clips together are over the limit of ${MAX_CLIP_MEGABYTES} MB`);
  }
  const video = await readFile(path);
  const { durationSeconds } = await indexFile({
    sizeBytes: video.length,
    read: ({ start, end }) => Promise.resolve(Buffer.from(video.subarray(start, end))),
  });
  // A moment at the very start would need no seek.
  const first = Math.max(durationSeconds / 10, ...file.conditions.map((c) => c.earlySeconds));
  const last = durationSeconds - file.watchSeconds;
  const listed = entry.moments ?? (await momentsBeside(path));
  const moments = listed.filter(({ seconds }) => seconds >= first && seconds <= last);
  // A moments file serves other uses too, but a moment that the study names must work.
  const unusable = listed.find((moment) => !moments.includes(moment));
  if (unusable && (entry.moments || moments.length === 0)) {
    throw new Error(
      `"${unusable.label}" is at ${unusable.seconds} s, but the conditions and the clip's length ` +
        `need moments from ${first.toFixed(1)} to ${last.toFixed(1)} s`,
    );
  }
  const name = entry.name ?? parsePath(path).name.normalize();
  return { clip: { name, sha256: sha256(video), sizeBytes: video.length, moments }, video };
}

/** Reads and checks a study file with its clips. Without a path it is the PAPA paper's test. */
export async function loadStudy(
  path?: string,
  defaultClips = SAMPLE_CLIPS.map((name) => packagePath(`media/${name}`)),
): Promise<LoadedStudy> {
  const source = path ?? 'The default study';
  const refuse = (problem: string): SeekcacheError =>
    new SeekcacheError('bad-input', `${source} is not valid. ${problem.replace(/\.$/, '')}.`);
  const file = parseStudyFile(path === undefined ? {} : readYaml(path), source);

  const names = file.conditions.map(conditionName);
  if (firstRepeat(names)) throw refuse(`conditions: ${firstRepeat(names)} is listed twice`);
  const others = file.conditions.filter((_, at) => names[at] !== conditionName(REFERENCE));
  if (others.length === 0) throw refuse('conditions: give at least one delay or early start');

  const entries = file.clips ?? defaultClips.map((clip) => ({ file: clip }));
  const clips: Clip[] = [];
  const videos: Buffer[] = [];
  let roomBytes = MAX_CLIP_MEGABYTES * 1e6;
  for (const [at, entry] of entries.entries()) {
    const clipPath = resolve(dirname(path ?? '.'), entry.file);
    const { clip, video } = await loadClip(entry, clipPath, file, roomBytes).catch((error) => {
      throw refuse(`clips[${at}] (${entry.file}): ${messageOf(error)}`);
    });
    clips.push(clip);
    videos.push(video);
    roomBytes -= video.length;
  }
  const twice = firstRepeat(clips.map(({ name }) => name));
  if (twice) throw refuse(`clips: two are named "${twice}". Give each its own name`);

  const definition = { ...file, clips, conditions: [REFERENCE, ...others] };
  return { study: { id: sha256(JSON.stringify(definition)).slice(0, 12), ...definition }, videos };
}
