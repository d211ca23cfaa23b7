import { exec, execFile } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { startVlc } from '../../bench/players/programs.js';
import { freePort, startListening } from '../../bench/processes.js';
import { packagePath } from '../../src/common/package-path.js';
import { runCli, startCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { folderOf, namesAt } from './support.js';

const run = promisify(execFile);
const rclone = (...args: string[]) => run('rclone', ['--config', join(tempDir(), 'conf'), ...args]);
const FILM = 'Films/Oak & Ash (2020)/Étoile 100%.mkv';

/** rclone as the origin, with a login. */
async function startStorage(protocol: 'webdav' | 'http') {
  const clip = readFileSync(await makeClip({ extension: 'mkv' }));
  const folder = folderOf({
    [FILM]: clip,
    [FILM.replace('.mkv', '.nfo')]: '<movie/>',
    'TV/a.mkv': clip,
    'TV/db.sql': 'x',
  });
  const port = await freePort();
  const flags = `--addr 127.0.0.1:${port} --user me --pass secret --log-level ERROR --config ${join(tempDir(), 'conf')}`;
  const storage = await startListening(
    'rclone',
    ['serve', protocol, folder, ...flags.split(' ')],
    port,
  );
  onTestFinished(() => storage.stop());
  return { folder, clip, url: storage.url.replace('//', '//me:secret@') };
}

test.each(['webdav', 'http'] as const)(
  'rclone copies the share of a %s origin, and VLC plays from it',
  async (protocol) => {
    const { folder, url } = await startStorage(protocol);
    const cache = await startCache({ origin: url, password: 'open' });
    const media = `${cache.url.replace('//', '//me:open@')}/media/`;
    const password = (await rclone('obscure', 'open')).stdout.trim();
    const remotes = [
      [
        ':webdav:',
        '--webdav-url',
        `${cache.url}/media`,
        '--webdav-user',
        'me',
        '--webdav-pass',
        password,
      ],
      [':http:', '--http-url', media],
    ];
    for (const remote of remotes) {
      const copy = tempDir();
      await rclone('copy', ...remote, copy);
      await rclone('check', '--download', '--exclude', 'db.sql', folder, copy);
      expect(readdirSync(join(copy, 'TV'))).toEqual(['a.mkv']);
    }
    const playback = await (await startVlc()).open(`${media}TV/a.mkv`);
    onTestFinished(() => playback.close());
    expect(await playback.playedSeconds()).toBeGreaterThan(0);
  },
);

test('ingest and strm list a web server, and each .strm file plays', async () => {
  const { url, clip } = await startStorage('http');
  const ingested = await runCli(['ingest', `${url}/Films/`, '--json', '--data', tempDir()]);
  expect(JSON.parse(ingested.stdout).videos).toMatchObject([{ name: FILM.slice(6) }]);
  const [cache, out] = [await startCache({ origin: url, linkSecret: 'a-long-secret' }), tempDir()];
  const strm = [
    'strm',
    out,
    '--origin',
    url,
    '--server',
    cache.url,
    '--link-secret',
    'a-long-secret',
  ];
  expect((await runCli(strm)).stdout).toContain('Wrote 2 .strm files');
  const address = readFileSync(join(out, FILM.replace('.mkv', '.strm')), 'utf8');
  expect(address).not.toContain('secret');
  expect(Buffer.from(await (await fetch(address.trim())).arrayBuffer()).equals(clip)).toBe(true);
});

test("doctor's commands serve the whole library, with the login and without showing it", async () => {
  const { url } = await startStorage('webdav');
  const { stdout } = await runCli([
    'doctor',
    '--json',
    '--timeout',
    '100',
    '--max-early',
    '0.5',
    `${url}/${encodeURI(FILM)}`,
  ]);
  expect(stdout).not.toMatch(/:secret|faststart/);
  const { command, findings } = JSON.parse(stdout);
  const cwd = tempDir();
  writeFileSync(
    join(cwd, 'seekcache'),
    `#!/bin/sh\nexec "${process.execPath}" "${packagePath('dist/src/cli/main.js')}" "$@"`,
    { mode: 0o755 },
  );
  const env = { ...process.env, PATH: `${cwd}:${process.env.PATH}`, ORIGIN_PASSWORD: 'secret' };
  const shell = (line: string) => promisify(exec)(line, { cwd, env });
  const fixes: string[] = findings.flatMap(({ fix }: any) => /seekcache .*/.exec(fix) ?? []);
  expect(fixes.length).toBeGreaterThanOrEqual(2);
  for (const fix of fixes) await shell(fix);
  const args = (await shell(command.replace('seekcache', "printf '%s\\n'"))).stdout
    .trim()
    .split('\n');
  const cache = await startCli([...args, '--port', '0', '--data', tempDir()]);
  expect(await namesAt(`${cache.url}/media/`)).toEqual(['Films/', 'TV/']);
});
