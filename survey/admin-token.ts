import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SeekcacheError } from '../src/common/errors.js';
import { readText } from '../src/tables/read-text.js';

/** The given token, or else one that is made once and kept in the data folder. */
export function adminTokenFor(dataDir: string, given?: string): string {
  const path = join(dataDir, 'survey-admin-token');
  if (given === undefined && !existsSync(path)) {
    writeFileSync(path, `${randomBytes(24).toString('base64url')}\n`, { mode: 0o600 });
  }
  const token = given ?? readText(path, 1).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const name = given === undefined ? `The admin token in ${path}` : 'The admin token';
  throw new SeekcacheError('bad-input', `${name} must be ASCII, without spaces, and not empty.`);
}
