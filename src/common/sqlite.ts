// better-sqlite3 13 carries its binaries in the package, and needs Node 22. On Node 20 it crashes,
// so there 12.9 is used: the last version with a binary to download for it. 12.9 is no choice for
// all, since it aborts the process when it is compiled against Node 24.19 or later.
import type BetterSqlite3 from 'better-sqlite3';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { SeekcacheError } from './errors.js';
import { packagePath } from './package-path.js';

const NODE = Number.parseInt(process.versions.node);
const PACKAGE = NODE >= 22 ? 'better-sqlite3-prebuilt' : 'better-sqlite3';

let loaded: typeof BetterSqlite3 | undefined;

/** The database class. It is loaded at first use, so that a broken install gets a plain message. */
export function sqlite(): typeof BetterSqlite3 {
  return (loaded ??= load());
}

export function openSqlite(path: string, options?: BetterSqlite3.Options): BetterSqlite3.Database {
  return new (sqlite())(path, options);
}

function load(): typeof BetterSqlite3 {
  const require = createRequire(import.meta.url);
  let folder: string | undefined;
  try {
    folder = dirname(require.resolve(`${PACKAGE}/package.json`));
    const Database = require(PACKAGE) as typeof BetterSqlite3;
    // Only this loads the binary.
    new Database(':memory:').close();
    return Database;
  } catch (cause) {
    // Unlike `npm rebuild`, a script that is asked for by name runs whatever npm is set to allow.
    const mend = folder
      ? `npm run ${NODE >= 22 ? 'build-release' : 'install'} --prefix "${folder}"`
      : `npm install --ignore-scripts --omit=dev --include=optional --prefix "${packagePath()}"`;
    const problem = folder
      ? `SQLite is not built for Node ${NODE}. Without a binary to download, that takes Python and a C++ compiler`
      : `SQLite is not installed for Node ${NODE}`;
    throw new SeekcacheError('unavailable', `${problem}. Run: ${mend}`, { cause });
  }
}
