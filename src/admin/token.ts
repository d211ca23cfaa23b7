// Without --admin-token, whoever can read the data folder is the operator.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FILE_NAME = 'admin-token';

export function readAdminToken(dataFolder: string): string | undefined {
  try {
    return readFileSync(join(dataFolder, FILE_NAME), 'utf8').trim() || undefined;
  } catch {
    return undefined;
  }
}

/** One that cannot be saved still locks the admin routes. */
export function ownAdminToken(dataFolder: string, onError: (error: unknown) => void): string {
  const known = readAdminToken(dataFolder);
  if (known) return known;
  const token = randomBytes(24).toString('base64url');
  try {
    writeFileSync(join(dataFolder, FILE_NAME), `${token}\n`, { mode: 0o600 });
  } catch (error) {
    onError(error);
  }
  return token;
}
