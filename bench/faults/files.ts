import { createCipheriv, createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packagePath } from '../../src/common/package-path.js';

/** The same bytes for the same seed, with no pattern that could hide a misplaced range. */
export function noise(sizeBytes: number, seed = 1): Buffer {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(sizeBytes));
}

/** A sample clip with noise for frames. All versions have one size and one header: the hard case. */
export function videoVersion(seed: number): Buffer {
  const clip = readFileSync(packagePath('media/sport.mp4'));
  const framesAt = clip.indexOf('mdat') + 4;
  const frameBytes = clip.readUInt32BE(framesAt - 8) - 8;
  noise(frameBytes, seed).copy(clip, framesAt);
  return clip;
}
