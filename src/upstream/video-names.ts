import type { ByteRange } from '../frames/byte-range.js';
import { readAll } from './reading.js';

interface Readable {
  read(path: string, range: ByteRange): Promise<{ body: AsyncIterable<Buffer> }>;
}

const VIDEO = /\.(mp4|m4v|mov|3gp|mkv|webm|m2ts|mpe?g|avi|flv|wmv|ogv|h?26[45]|hevc)$/i;
/** Also TypeScript sources and HLS segments by the thousand, which are not named in capitals. */
const SHARED = /\.m?ts$/i;
const CAMERA = /\.M?TS$/;
const SNIFF_BYTES = 1024;

/** Whether a listed file's name alone marks it as a video. Any path may still be requested. */
export function hasVideoExtension(path: string): boolean {
  return VIDEO.test(path) || CAMERA.test(path);
}

/** Like `hasVideoExtension`, but looks into a `.ts` or `.mts` file: source text has no zero bytes. */
export async function isVideoAt(origin: Readable, path: string): Promise<boolean> {
  if (hasVideoExtension(path)) return true;
  if (!SHARED.test(path)) return false;
  const { body } = await origin.read(path, { start: 0, end: SNIFF_BYTES });
  return (await readAll(body)).includes(0);
}
