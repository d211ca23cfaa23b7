import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { runCli } from '../support/cli.js';
import { makeClip, makeMedia, runFfmpeg } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

const TRACE = 'time,session,video,position,watch\n0,a,film,5,0\n';

function folderOf(files: Record<string, string | Buffer>) {
  const folder = tempDir();
  for (const [name, body] of Object.entries(files)) writeFileSync(join(folder, name), body);
  return folder;
}

async function report(args: string[]) {
  return JSON.parse((await runCli([...args, '--json'])).stdout);
}

test('ingest saves unfinished recordings, and refuses an AVI that was cut off', async () => {
  const bytesOf = async (extension: string, args: string[] = []) =>
    readFileSync(await makeClip({ seconds: 2, extension, args }));
  // Frame sizes vary with the encoder, so the cut is placed inside the last frame by its bytes.
  const path = await makeClip({ seconds: 2, extension: 'mkv' });
  const frames = await runFfmpeg(['-i', path, '-an', '-c', 'copy', '-f', 'rawvideo', '-']);
  const mkv = readFileSync(path);
  const folder = folderOf({
    'cut.avi': (await bytesOf('avi')).subarray(0, -1000),
    'cut.mkv': mkv.subarray(0, mkv.lastIndexOf(frames.subarray(-16))),
    'live.mkv': await bytesOf('mkv', ['-live', '1']),
    'mid-packet.ts': Buffer.concat([Buffer.alloc(77), await bytesOf('ts')]),
  });
  const { videos, failed } = await report(['ingest', folder, '--data', tempDir()]);
  expect(videos).toMatchObject([
    { name: 'cut.mkv', frames: 49 },
    { name: 'live.mkv', frames: 50 },
    { name: 'mid-packet.ts', frames: 50 },
  ]);
  const cause = expect.stringMatching(/truncated: it has \d+ of its \d+ bytes/);
  expect(failed).toMatchObject([{ name: 'cut.avi', cause }]);
});

test('sound that outlasts the pictures is not taken for a long GOP', async () => {
  const inputs = ['-i', await makeClip({ seconds: 2 }), '-f', 'lavfi', '-i', 'sine=d=9'];
  const path = await makeMedia([...inputs, '-map', '0:v', '-map', '1', '-c:v', 'copy']);
  const { videos } = await report(['ingest', path, '--data', tempDir()]);
  expect(videos).toMatchObject([{ longestGopSeconds: 1, warnings: [] }]);
});

test('a codec that browsers lack gets a warning, and the remedy in it works', async () => {
  const path = await makeMedia(['-i', await makeClip({ seconds: 2 }), '-c:v', 'mpeg4']);
  const args = ['ingest', path, '--data', tempDir()];
  const [plain, copied] = await Promise.all([report(args), report([...args, '--short-gops', '2'])]);
  expect(plain.videos[0].warnings).toEqual([expect.stringMatching(/\(mp4v\)\. --short-gops 2 /)]);
  expect(copied.videos).toMatchObject([{ copy: expect.any(String), frames: 50, warnings: [] }]);
});

test("a trace's name finds the MP4 in a folder, on a web server and on a target", async () => {
  const film = readFileSync(await makeClip());
  const folder = folderOf({ 't.csv': TRACE, 't.videos.csv': 'video,duration\nfilm,900' });
  writeFileSync(join(folder, 'film.mp4'), film);
  const { url } = await startOrigin({ 'media/film.mp4': film });
  const trace = ['--trace', join(folder, 't.csv')];
  const reports = await Promise.all([
    report(['simulate', ...trace, '--policy', 'lru', '--videos', folder]),
    report(['simulate', ...trace, '--policy', 'lru', '--videos', `${url}/media/`]),
    report(['replay', ...trace, '--target', `${url}/media`]),
  ]);
  for (const { workload } of reports) {
    expect(workload).toMatchObject({ videos: 1, libraryBytes: film.length });
  }
});

test('replay leaves out an empty file that the server lists', async () => {
  const origin = folderOf({ 'empty.mp4': '', 'film.mp4': readFileSync(await makeClip()) });
  const { url } = await startCache({ origin });
  const run = await runCli(['replay', '--target', url, '--requests', '1', '--watch', '0']);
  expect(run.stderr).toContain('Leaving out empty.mp4: the file is empty');
  expect(run.code).toBe(0);
});

test('a list flag may be repeated, and a bare 10 is not ten bytes', async () => {
  const flags = 'simulate --requests 2 --policy lru --policy lazy,lru --cache 5% --cache'.split(
    ' ',
  );
  const [{ runs }, bare] = await Promise.all([report([...flags, '9%']), runCli([...flags, '10'])]);
  expect(runs.map((run: any) => `${run.policy} ${run.cacheShare}`)).toEqual([
    'lru 0.05',
    'lru 0.09',
    'lazy 0.05',
    'lazy 0.09',
  ]);
  expect(bare).toMatchObject({ code: 2, stderr: expect.stringContaining('sizes like 10%') });
});

test('a reader that leaves early is no error', async () => {
  const args = [packagePath('dist/src/cli/main.js'), 'survey', 'export', '--data', tempDir()];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] });
  child.stdout.destroy();
  expect(await once(child, 'close')).toEqual([0, null]);
});
