import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

const root =
  process.env.SEEKCACHE_TEST_DATA ?? resolve(import.meta.dirname, '../../../shared/data');

/** Public test files are not part of the project. Tests that need them skip without them. */
export const hasSharedData = existsSync(root);

if (!hasSharedData && process.env.CI) {
  throw new Error(
    `CI may not skip the tests on real media. Set SEEKCACHE_TEST_DATA: ${root} is missing.`,
  );
}

export const sharedData = (...parts: string[]) => resolve(root, ...parts);
