import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, SeekcacheError } from '../../src/common/errors.js';
import { packagePath } from '../../src/common/package-path.js';
import { workingFfmpegPath } from '../../src/ingest/ffmpeg-path.js';
import { isMapping, readYaml, type YamlFile } from '../../src/tables/read-yaml.js';
import { checked } from '../../src/tables/schema.js';
import { ClipLoader } from './clips.js';
import { DEFAULT_STUDY, firstRepeat, studySchema, type StudyFile } from './schema.js';
import { designIdOf, type Clip, type Study } from './study.js';
import type { Word } from './wording.js';

export const SAMPLE_CLIPS = ['sport.mp4', 'news.mp4', 'movie.mp4'];

/** In place of a file, this names the PAPA paper's own test. */
export const PAPER_STUDY = 'papa';

export interface StudySource {
  /** Lower renditions that had to be made are kept in this folder. */
  readonly dataDir: string;
  /** A study file, or `PAPER_STUDY`. Without it, the default study. */
  readonly studyPath?: string;
  /** The files for a study that names none, in place of the three samples. */
  readonly defaultClips?: string[];
  /** The scales of the studies that have answers in `dataDir`. */
  readonly scalesInUse?: readonly Study['scale'][];
  readonly warn?: (message: string) => void;
}

export interface LoadedStudy {
  readonly study: Study;
  /** By a clip's `sha256` or its lower rendition's `id`. */
  readonly videos: ReadonlyMap<string, Buffer>;
}

function warningsAbout({ language, title, scale, wording, method, platform }: StudyFile): string[] {
  const english = studySchema.parse({ method });
  const labels = [english.scale.minLabel, english.scale.maxLabel];
  const untranslated = [
    ...(title === english.title ? ['title'] : []),
    ...(['minLabel', 'maxLabel'] as const).filter(
      (end) => method === 'ratings' && labels.includes(scale[end]),
    ),
    ...(Object.keys(wording) as Word[]).filter((word) => wording[word] === english.wording[word]),
  ];
  return [
    !/^en\b/i.test(language) &&
      untranslated.length > 0 &&
      `The language is ${language}, but this wording is still in English: ${untranslated.join(', ')}.`,
    platform.completed &&
      !platform.screenedOut &&
      'There is no platform.screenedOut, so those who fail an attention check get the usual completion code.',
  ].filter((warning) => typeof warning === 'string');
}

/** The first release took the low end for the good one without asking. Its studies must go on. */
function withBestInUse(
  value: Record<string, unknown>,
  scalesInUse: readonly Study['scale'][],
  warn: (message: string) => void,
): Record<string, unknown> {
  const { scale } = value;
  if (!isMapping(scale) || 'best' in scale || studySchema.safeParse({ scale }).success)
    return value;
  const assumed = studySchema.safeParse({ scale: { ...scale, best: 'min' } }).data?.scale;
  if (!assumed || !scalesInUse.some((used) => isDeepStrictEqual(used, assumed))) return value;
  warn(
    `As in the stored answers, "${assumed.minLabel}" is taken for the good end of the scale. Add "best: min" to say so, or "best: max" to start again.`,
  );
  return { ...value, scale: assumed };
}

/** Without ffmpeg no low rendition can be made, which leaves the paper's test. */
function defaultStudy(warn: (message: string) => void): object {
  try {
    workingFfmpegPath();
    return DEFAULT_STUDY;
  } catch (error) {
    warn(`The study has no low starts. ${messageOf(error)}`);
    return {};
  }
}

/** Reads and checks a study file with its clips. */
export async function loadStudy({
  dataDir,
  studyPath,
  defaultClips = SAMPLE_CLIPS.map((name) => packagePath(`media/${name}`)),
  scalesInUse = [],
  warn = (): void => {},
}: StudySource): Promise<LoadedStudy> {
  const isPaper = studyPath === PAPER_STUDY && !existsSync(studyPath);
  const source = isPaper ? "The paper's study" : (studyPath ?? 'The default study');
  const refuse = (problem: string): SeekcacheError =>
    new SeekcacheError('bad-input', `${source} is not valid. ${problem.replace(/\.$/, '')}.`);
  const { value, lineOf }: Partial<YamlFile> = isPaper
    ? { value: {} }
    : studyPath === undefined
      ? { value: defaultStudy(warn) }
      : readYaml(studyPath);
  if (!isMapping(value)) throw refuse('It holds no settings, such as "conditions:"');
  const file = checked(studySchema, withBestInUse(value, scalesInUse, warn), source, lineOf);
  warningsAbout(file).forEach((warning) => warn(warning));

  const folders = {
    study: dirname(studyPath ?? '.'),
    lowRenditions: join(dataDir, 'survey-clips'),
  };
  const loader = new ClipLoader(file, folders, warn);
  const entries = file.clips ?? defaultClips.map((file) => ({ file }));
  // Together, since each encoder uses one core.
  const loaded = await Promise.allSettled(entries.map((entry) => loader.load(entry)));
  const clips = loaded.map((result, at): Clip => {
    if (result.status === 'fulfilled') return result.value;
    throw refuse(`clips[${at}] (${entries[at]!.file}): ${messageOf(result.reason)}`);
  });
  const twice = firstRepeat(clips.map(({ name }) => name));
  if (twice) throw refuse(`clips: two are named "${twice}". Give each its own name`);

  const definition = { ...file, clips };
  return { study: { id: designIdOf(definition), ...definition }, videos: loader.videos };
}
