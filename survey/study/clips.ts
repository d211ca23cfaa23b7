// Whatever would stop a participant in a trial is found here, and told to the researcher.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join, parse as parsePath, resolve } from 'node:path';
import { messageOf } from '../../src/common/errors.js';
import { gopSeconds, shownSeconds, type SampleTable } from '../../src/frames/sample-table.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { DirectoryOrigin } from '../../src/upstream/directory-origin.js';
import { readMoments } from '../../src/http/moments.js';
import type { ClipEntry, StudyFile } from './schema.js';
import { sha256, type Clip, type Moment } from './study.js';

/** Every participant's browser holds all the clips at once. */
const MAX_MEGABYTES = 300;
/** Timelines that differ by less than this look the same in a trial. */
const SLACK_SECONDS = 0.5;
const REENCODE = 'ffmpeg -i IN -c:v libx264 -pix_fmt yuv420p -g 25 -c:a aac OUT.mp4';
/** Baseline, Main, Extended and High. The others have 10 bits or full-size colour. */
const USUAL_H264_PROFILES = [66, 77, 88, 100];

interface Video {
  readonly bytes: Buffer;
  readonly index: SampleTable;
  /** When its last picture ends. */
  readonly endSeconds: number;
}

function faultOf(index: SampleTable): string | undefined {
  const { codec = '', hasCuts } = index.video;
  if (index.isEncrypted) return 'it is encrypted. Use a copy that is not';
  if (!/^(avc[13]|vp09|av01)$/.test(codec)) {
    const name = /^(hev1|hvc1|dvh)/.test(codec) ? 'HEVC' : `"${codec}"`;
    return `its video is ${name}, which many browsers cannot play. Convert it: ${REENCODE}`;
  }
  const firstSeconds = gopSeconds(index, 0);
  if (!hasCuts && firstSeconds <= SLACK_SECONDS) return undefined;
  const cause = hasCuts
    ? 'its edit list has cuts'
    : `its first picture is at ${firstSeconds.toFixed(1)} s`;
  return `${cause}, and browsers disagree about the times in such a file. Make a plain copy, and take the moments from that: ${REENCODE}`;
}

function doubtOf({ video, audio, flaw }: SampleTable): string | undefined {
  if (flaw) return `is damaged (${flaw})`;
  const entries = Buffer.from(video.sampleEntries ?? []);
  const at = entries.indexOf('avcC');
  const isUsual = at >= 0 && USUAL_H264_PROFILES.includes(entries[at + 5]!);
  if (!isUsual) return 'is not 8-bit 4:2:0 H.264, so some browsers cannot play it';
  const sound = audio[0]?.codec ?? 'mp4a';
  return sound === 'mp4a' ? undefined : `has "${sound}" sound, which some browsers cannot play`;
}

/** Read as the player reads them. One without a label goes by its time. */
async function momentsBeside(path: string): Promise<Moment[]> {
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

/** Loads the clips of one study. */
export class ClipLoader {
  /** By hash or id, each as it was read, so that replacing a file cannot change a running study. */
  readonly videos = new Map<string, Buffer>();
  #roomBytes = MAX_MEGABYTES * 1e6;

  constructor(
    private readonly file: StudyFile,
    private readonly folders: { readonly study: string; readonly lowRenditions: string },
    private readonly warn: (message: string) => void,
  ) {}

  async load(entry: ClipEntry): Promise<Clip> {
    const path = resolve(this.folders.study, entry.file);
    const video = await this.#read(path);
    const clip = {
      name: entry.name ?? parsePath(path).name.normalize(),
      sha256: sha256(video.bytes),
      sizeBytes: video.bytes.length,
      moments: await this.#usableMoments(entry, path, video.endSeconds),
    };
    this.videos.set(clip.sha256, video.bytes);
    if (!this.file.conditions.some(({ lowSeconds }) => lowSeconds > 0)) return clip;

    const made = entry.lowFile ? undefined : await this.#makeLowRendition(path, video, clip.sha256);
    const lowPath = made?.path ?? resolve(this.folders.study, entry.lowFile!);
    const low = await this.#read(lowPath).catch((error: unknown) => {
      throw new Error(`its lower rendition: ${messageOf(error)}`);
    });
    if (low.bytes.equals(video.bytes)) throw new Error('its lowFile is the clip itself');
    if (Math.abs(low.endSeconds - video.endSeconds) > SLACK_SECONDS) {
      const [own, other] = [video, low].map(({ endSeconds }) => endSeconds.toFixed(1));
      throw new Error(`it lasts ${own} s and its lower rendition ${other} s. They must match`);
    }
    const id = made?.id ?? sha256(low.bytes);
    this.videos.set(id, low.bytes);
    return { ...clip, low: { id, sizeBytes: low.bytes.length } };
  }

  async #read(path: string): Promise<Video> {
    if (!existsSync(path)) throw new Error(`there is no file ${path}`);
    const { size } = await stat(path);
    if ((this.#roomBytes -= size) < 0) {
      throw new Error(`the clips together are over the limit of ${MAX_MEGABYTES} MB`);
    }
    const bytes = await readFile(path);
    const index = await indexFile({
      sizeBytes: bytes.length,
      read: ({ start, end }) => Promise.resolve(Buffer.from(bytes.subarray(start, end))),
    });
    const fault = faultOf(index);
    if (fault) throw new Error(fault);
    const doubt = doubtOf(index);
    if (doubt) this.warn(`${path} ${doubt}. To convert it: ${REENCODE}`);
    // Where the sound outlasts the pictures by far, a moment must still have pictures.
    const { video, durationSeconds } = index;
    const lastSeconds = shownSeconds(video, video.sizes.length);
    const endsEarly = lastSeconds < durationSeconds - SLACK_SECONDS;
    return { bytes, index, endSeconds: endsEarly ? lastSeconds : durationSeconds };
  }

  async #usableMoments(entry: ClipEntry, path: string, endSeconds: number): Promise<Moment[]> {
    const { conditions, watchSeconds } = this.file;
    const before = Math.max(...conditions.map((c) => c.earlySeconds));
    const after = watchSeconds + Math.max(...conditions.map((c) => c.lowSeconds - c.earlySeconds));
    // A moment at the very start would need no seek.
    const [first, last] = [Math.max(endSeconds / 10, before), endSeconds - after];
    if (first > last) {
      throw new Error(
        `it is too short. It lasts ${endSeconds.toFixed(1)} s, and a trial needs ` +
          `${first.toFixed(1)} s before a moment and ${after.toFixed(1)} s after it. ` +
          'Use a longer clip, or lower earlySeconds, lowSeconds or watchSeconds',
      );
    }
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
    return moments;
  }

  async #makeLowRendition(
    path: string,
    { bytes, index }: Video,
    hash: string,
  ): Promise<{ id: string; path: string }> {
    const { cacheRendition, scaledCopy } = await import('./low-renditions.js');
    const { lowHeight } = this.file;
    const draft = join(this.folders.lowRenditions, `${randomUUID()}.mp4`);
    try {
      const maker =
        lowHeight === 'cache' ? cacheRendition(path, bytes, index) : scaledCopy(path, lowHeight);
      const id = sha256(`${hash} ${maker.recipe}`);
      const made = { id, path: join(this.folders.lowRenditions, `${id}.mp4`) };
      if (existsSync(made.path)) return made;
      this.warn(`Making a lower rendition of ${path}. It is kept for the next start.`);
      await mkdir(this.folders.lowRenditions, { recursive: true });
      await maker.write(draft);
      await rename(draft, made.path);
      return made;
    } catch (error) {
      throw new Error(`give it a lowFile, since none could be made: ${messageOf(error)}`, {
        cause: error,
      });
    } finally {
      await rm(draft, { force: true });
    }
  }
}
