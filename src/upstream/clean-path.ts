import { SeekcacheError } from '../common/errors.js';

const MAX_PATH_BYTES = 1024;

/** The one spelling of an already decoded path. Refuses any that could lead out of the origin. */
export function cleanPath(path: string): string {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new SeekcacheError('bad-input', `A path may be at most ${MAX_PATH_BYTES} bytes long.`);
  }
  if (/[\p{Cc}\p{Cs}\\]/u.test(path)) {
    throw new SeekcacheError('bad-input', 'A path may not hold control characters or backslashes.');
  }
  refuseClimbing(path);
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.length === 0) throw new SeekcacheError('bad-input', 'The path of a video is missing.');
  return parts.join('/');
}

export function refuseClimbing(path: string): void {
  // Some origins decode a second time, or drop what follows a semicolon.
  const decodedAgain = path.replace(/%(25)*2e/gi, '.').replace(/%(25)*(2f|5c)|\\/gi, '/');
  if (/(^|\/)\.\.(\/|;|$)/.test(decodedAgain)) {
    throw new SeekcacheError('bad-input', 'A path may not climb out of its folder with "..".');
  }
}

export function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

/** Most paths need neither decoding nor cleaning. */
const PLAIN_PATH = /^\w[\w.-]*(\/\w[\w.-]*)*$/;

/** A percent-encoded path from a URL, as the name of a file. */
export function decodePath(encoded: string): string {
  if (encoded.length < 256 && PLAIN_PATH.test(encoded)) return encoded;
  let decoded: string;
  try {
    decoded = decodeURIComponent(encoded);
  } catch {
    throw new SeekcacheError('bad-input', 'The path is not valid percent-encoded UTF-8.');
  }
  return cleanPath(decoded);
}
