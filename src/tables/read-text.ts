import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { decodeText } from './decode-text.js';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

/** A pipe has no size to ask for, so the limit is also checked while reading. */
function readWithin(path: string, maxBytes: number): Buffer | undefined {
  const file = openSync(path, 'r');
  try {
    if (fstatSync(file).size > maxBytes) return undefined;
    const chunks: Buffer[] = [];
    const chunk = Buffer.allocUnsafe(2 ** 16);
    for (let totalBytes = 0; totalBytes <= maxBytes;) {
      const readBytes = readSync(file, chunk);
      if (readBytes === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, readBytes)));
      totalBytes += readBytes;
    }
    return undefined;
  } finally {
    closeSync(file);
  }
}

/** Reads a user's text file in any encoding that `decodeText` knows. */
export function readText(path: string, maxMegabytes: number): string {
  let bytes: Buffer | undefined;
  try {
    bytes = readWithin(path, maxMegabytes * 1e6);
  } catch (error) {
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new SeekcacheError('bad-input', `Cannot read ${path}: ${cause}.`);
  }
  if (!bytes) {
    throw new SeekcacheError('too-large', `${path} is over the limit of ${maxMegabytes} MB.`);
  }
  return decodeText(bytes);
}
