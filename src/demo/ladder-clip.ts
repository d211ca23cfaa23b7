// The first clip again, as a ladder of two: itself, and a sibling from `ingest --low-rendition`.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Router } from 'express';
import type { Clip } from './clips.js';

/** For --ladder. It matches no clip that a user drops in. */
export const LADDER_PATTERN = '(?<=^ladder/sport)_\\d+p';
const LADDER_CLIP = 'ladder/sport_360p.mp4';

export const LOW_CLIP = 'ladder/sport_180p.mp4';

/** The sibling has no video's extension, so that the folder still lists three videos. */
const FILES = { [LADDER_CLIP]: 'sport.mp4', [LOW_CLIP]: 'sport.low-rendition' };

/** None if the folder lacks one of its files. */
export function ladderClipsOf(folder: string, clips: readonly Clip[]): Clip[] {
  const source = clips.find(({ name }) => name === FILES[LADDER_CLIP]);
  const low = statSync(join(folder, FILES[LOW_CLIP]), { throwIfNoEntry: false });
  if (!source || !low) return [];
  const title = 'Football: low start';
  return [
    { ...source, name: LADDER_CLIP, title, isLadder: true, sizeBytes: source.sizeBytes + low.size },
  ];
}

export function ladderFiles(root: string): Router {
  const router = Router();
  const options = { root, cacheControl: false, headers: { 'Content-Type': 'video/mp4' } };
  for (const [name, file] of Object.entries(FILES))
    router.get(`/${name}`, (_request, response) => response.sendFile(file, options));
  return router;
}
