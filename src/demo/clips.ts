import { statSync } from 'node:fs';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { DirectoryOrigin } from '../upstream/directory-origin.js';
import { Lister } from '../upstream/listing/lister.js';
import { readMoments, type Moments } from '../http/moments.js';

export interface Clip {
  readonly name: string;
  readonly title: string;
  readonly synthetic: boolean;
  readonly moments: Moments['moments'];
  readonly sizeBytes: number;
  /** It is played as HLS, in several renditions. */
  readonly isLadder?: boolean;
}

/** It opens the demo, if it is there. */
const FIRST_CLIP = 'sport.mp4';

/** The videos in a folder. A bad moments file is reported, and its clip goes without. */
export async function readClips(folder: string, warn: (message: string) => void): Promise<Clip[]> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SeekcacheError('bad-input', `${folder} is not a folder of clips.`);
  }
  const origin = new DirectoryOrigin(folder);
  const clips: Clip[] = [];
  for await (const { path: name } of new Lister(origin).walk()) {
    if (!/\.(mp4|m4v|mov)$/i.test(name)) continue;
    const { sizeBytes } = (await origin.read(name, { start: 0, end: 0 })).info;
    const about = await readMoments(origin, name).catch((error) => void warn(messageOf(error)));
    const { title = name, synthetic = false, moments = [] } = about ?? {};
    clips[name === FIRST_CLIP ? 'unshift' : 'push']({ name, title, synthetic, moments, sizeBytes });
  }
  if (clips.length === 0)
    throw new SeekcacheError('not-found', `${folder} holds no MP4 or MOV files.`);
  return clips;
}
