// Runs the steps of deploy/Dockerfile and the commands of the systemd unit, with folders in place of
// the image's layers and of /etc. It needs neither Docker nor systemd, and so tests neither.
import assert from 'node:assert/strict';
import { execFileSync, execSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse, stringify } from 'yaml';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const root = fs.mkdtempSync(join(tmpdir(), 'seekcache-deploy-'));
const videos = resolve('media');
const linesOf = (path) => fs.readFileSync(path, 'utf8').replaceAll('\\\n', ' ').split('\n');

/** Starts a server, has it checked, and expects it to stop in good order. */
async function serves([command, ...args], options, check) {
  const server = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  try {
    const [line] = await Promise.race([once(server.stdout, 'data'), exited]);
    const port = /http:\S+:(\d+)/.exec(line)?.[1] ?? assert.fail(`${command} did not start`);
    await check(port, server.pid);
    const served = await (await fetch(`http://127.0.0.1:${port}/media/news.mp4`)).arrayBuffer();
    assert.ok(Buffer.from(served).equals(fs.readFileSync('media/news.mp4')), 'wrong bytes');
  } finally {
    server.kill();
  }
  assert.deepEqual(await exited, [0, null]);
}

async function checkImage() {
  const ignored = linesOf('deploy/Dockerfile.dockerignore').filter(Boolean);
  const filter = (path) => !ignored.some((name) => resolve(path) === resolve(name));
  const [stages, env, commands] = [[], { ...process.env }, {}];
  for (const line of linesOf('deploy/Dockerfile')) {
    const [, step, rest] = /^([A-Z]+) (.*)/.exec(line) ?? [];
    const cwd = stages.at(-1);
    if (step === 'FROM') stages.push(fs.mkdtempSync(join(root, 'stage-')));
    else if (step === 'COPY') {
      const [, isBuilt, from, to] = /^(--from=build \/app\/)?(\S+) (\S+)$/.exec(rest);
      const target = join(cwd, to.endsWith('/') ? from : to);
      fs.cpSync(isBuilt ? join(stages[0], from) : from, target, { recursive: true, filter });
    } else if (step === 'ENV')
      Object.assign(env, Object.fromEntries(rest.split(' ').map((pair) => pair.split('='))));
    else if (step === 'RUN' && rest.startsWith('npm')) execSync(rest, { cwd, stdio: [0, 2, 2] });
    else if (step === 'RUN') console.log(`Not run, since it changes the system: ${rest}`);
    else if (step === 'ENTRYPOINT' || step === 'HEALTHCHECK')
      commands[step] = JSON.parse(rest.replace(/^CMD /, ''));
  }
  const own = { SEEKCACHE_HOST: '127.0.0.1', SEEKCACHE_PORT: '0', SEEKCACHE_DATA: join(root, 'a') };
  const options = { cwd: stages.at(-1), env: { ...env, ...own } };
  await serves([...commands.ENTRYPOINT, '--origin', videos], options, (port) => {
    const [command, ...args] = commands.HEALTHCHECK;
    execFileSync(command, args, { ...options, env: { ...env, SEEKCACHE_PORT: port } });
  });
  return join(stages.at(-1), 'dist/src/cli/main.js');
}

async function checkUnit(program) {
  const config = join(root, 'seekcache.yaml');
  const own = {
    host: '127.0.0.1',
    port: 0,
    data: join(root, 'b'),
    'access-log': join(root, 'log'),
  };
  // The example's origins are not ours to ask.
  const example = {
    ...parse(fs.readFileSync('deploy/seekcache.yaml', 'utf8')),
    origins: undefined,
  };
  fs.writeFileSync(config, stringify({ ...example, ...own, 'cache-size': '50MB', origin: videos }));
  fs.symlinkSync(program, join(root, 'seekcache'));
  const PATH = `${dirname(config)}:${process.env.PATH}`;
  const options = { env: { ...process.env, PATH, ADMIN_TOKEN: 'for-this-check' } };
  const commandsOf = (key) =>
    linesOf('deploy/seekcache.service')
      .filter((line) => line.startsWith(`${key}=`))
      .map((line) => line.slice(key.length + 1).replace('/etc/seekcache/seekcache.yaml', config));
  await serves(commandsOf('ExecStart')[0].split(' '), options, (_port, pid) => {
    for (const line of commandsOf('ExecReload')) execSync(line.replace('$MAINPID', pid), options);
  });
}

try {
  await checkUnit(await checkImage());
  console.log(
    "The image's npm steps, entry point and health check work, as do the unit's commands.",
  );
} finally {
  fs.rmSync(root, { recursive: true, force: true });
}
