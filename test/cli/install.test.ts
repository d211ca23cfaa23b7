import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { runCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';

test('an install without SQLite, or without its binary, gets one line that says what to run', () => {
  const root = tempDir();
  cpSync(packagePath('dist/src'), join(root, 'dist/src'), { recursive: true });
  cpSync(packagePath('package.json'), join(root, 'package.json'));
  mkdirSync(join(root, 'node_modules'));
  const [from, to] = [packagePath('node_modules'), join(root, 'node_modules')];
  const sqlites = readdirSync(from).filter((name) => name.startsWith('better-sqlite3'));
  for (const name of readdirSync(from)) {
    if (!sqlites.includes(name)) symlinkSync(join(from, name), join(to, name));
  }
  const serve = () => {
    const args = ['dist/src/cli/main.js', 'serve', '--origin', '.', '--port', '0'];
    return spawnSync(process.execPath, args, { cwd: root, encoding: 'utf8', timeout: 60_000 });
  };
  expect(serve().stderr).toMatch(/^seekcache: SQLite is not installed.* Run: npm install .*\n$/);

  const filter = (path: string) => !/\/(build|prebuilds|deps)$/.test(path);
  for (const name of sqlites) cpSync(join(from, name), join(to, name), { recursive: true, filter });
  expect(serve().stderr).toMatch(/^seekcache: SQLite is not built.* Run: npm run .*sqlite3.*\n$/);
});

test.each([
  ['is for another system', '#!/no/such/loader'],
  ['lacks a library', '#!/bin/sh\necho "error while loading shared libraries" >&2; exit 127'],
])('an ffmpeg that %s gets the command that mends it', async (_name, program) => {
  const FFMPEG_PATH = join(tempDir(), 'ffmpeg');
  writeFileSync(FFMPEG_PATH, program, { mode: 0o755 });
  const args = ['ingest', await makeClip({ seconds: 2 }), '--measure', '--data', tempDir()];
  const { stderr, stdout } = await runCli(args, { FFMPEG_PATH });
  expect(stdout + stderr).toMatch(/ffmpeg cannot be run .* install ffmpeg/);
});
