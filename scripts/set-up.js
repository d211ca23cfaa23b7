// Installs and builds what is missing. Plain JavaScript, because it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

// src/common/sqlite.ts says why there are two.
const isPrebuilt = Number.parseInt(process.versions.node) >= 22;
const sqlite = isPrebuilt ? 'better-sqlite3-prebuilt' : 'better-sqlite3';

const TOOLS = {
  darwin: 'xcode-select --install',
  win32: 'install Python and the C++ workload of the Visual Studio Build Tools',
  linux: 'on Debian or Ubuntu: sudo apt install python3 make g++',
};

function npm(command) {
  return spawnSync(`npm ${command}`, { shell: true, stdio: ['ignore', 2, 2] }).status === 0;
}

function stop(message) {
  console.error(`seekcache: ${message}`);
  process.exit(1);
}

function lockedPackages(file) {
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).packages : {};
}

/** npm writes this second lockfile last, so an interrupted install is noticed too. */
function isInstalled() {
  const installed = lockedPackages('node_modules/.package-lock.json');
  return Object.entries(lockedPackages('package-lock.json')).every(([path, wanted]) => {
    const isNeeded = path !== '' && (!wanted.optional || path === `node_modules/${sqlite}`);
    return !isNeeded || installed[path]?.version === wanted.version;
  });
}

/** In a process of its own, since a binary for another Node can crash whatever loads it. */
function sqliteWorks() {
  const program = `new (require('${sqlite}'))(':memory:').close()`;
  return spawnSync(process.execPath, ['-e', program]).status === 0;
}

// No dependency's script is needed but SQLite's on Node 20, so npm's rules for them cannot matter.
if (!isInstalled()) {
  console.error('Installing dependencies.');
  if (!npm('ci --include=dev --include=optional --ignore-scripts')) stop('npm ci failed.');
}
if (!sqliteWorks()) {
  console.error('Fetching SQLite. If that fails it is compiled, which takes a few minutes.');
  npm(`run ${isPrebuilt ? 'build-release' : 'install'} --prefix node_modules/${sqlite}`);
  if (!sqliteWorks()) {
    const compiler = `a C++ compiler (${TOOLS[process.platform] ?? TOOLS.linux})`;
    const choices = isPrebuilt ? compiler : `Node 22 or later, or ${compiler}`;
    stop(`There is no SQLite binary for this machine. It needs ${choices}. Then try again.`);
  }
}
await import('./build.js');
