// Installs the packed tarball as a user would, with the node and npm on PATH, and serves from it.
import assert from 'node:assert/strict';
import { execFileSync, execSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const LIMIT_MB = 100;

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const folder = fs.mkdtempSync(join(tmpdir(), 'seekcache-install-'));
const npm = (...args) => execFileSync('npm', args, { stdio: ['ignore', 2, 2] });
const program = join(folder, 'bin/seekcache');
const serve = ['serve', '--origin', 'media', '--port', '0', '--data', join(folder, 'data')];

async function servesRightBytes() {
  const server = spawn(program, serve, { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  try {
    const [line] = await Promise.race([once(server.stdout, 'data'), exited]);
    const url = /http:\S+/.exec(line)?.[0] ?? assert.fail('serve did not start');
    const served = Buffer.from(await (await fetch(`${url}/media/news.mp4`)).arrayBuffer());
    assert.ok(served.equals(fs.readFileSync('media/news.mp4')), 'wrong bytes');
    for (const path of ['/hls/news.mp4/index.m3u8', '/seekcache.js', '/library', '/metrics']) {
      assert.equal((await fetch(url + path)).status, 200, path);
    }
  } finally {
    server.kill();
  }
  assert.deepEqual(await exited, [0, null]);
}

try {
  npm('pack', '--loglevel=error', '--pack-destination', folder);
  const tarball = join(folder, fs.readdirSync(folder)[0]);
  npm('install', '--global', '--ignore-scripts', '--prefix', folder, tarball);
  if (Number.parseInt(process.versions.node) < 22) {
    // Here SQLite needs its script. The message must say how to run it.
    const { stderr } = spawnSync(program, serve, { encoding: 'utf8', timeout: 60_000 });
    const mend = /^seekcache: .* Run: (.*)\n$/.exec(stderr)?.[1] ?? assert.fail(stderr);
    execSync(mend, { stdio: 'ignore' });
  }
  await servesRightBytes();
  // Help loads every command, and so every library.
  execFileSync(program, ['--help']);
  const sizeMb = (Number.parseInt(execFileSync('du', ['-sk', join(folder, 'lib')])) * 1024) / 1e6;
  console.log(`On Node ${process.versions.node} it serves, and takes ${sizeMb.toFixed(0)} MB.`);
  assert.ok(sizeMb < LIMIT_MB, `the install must stay under ${LIMIT_MB} MB`);
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
