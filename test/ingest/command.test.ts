import express from 'express';
import { once } from 'node:events';
import {
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ffmpegPath } from '../../src/ingest/ffmpeg-path.js';
import { hasVideoExtension } from '../../src/upstream/video-names.js';
import { withMeasured } from '../../src/storage/measured-distortion.js';
import { film } from '../matroska/files.js';
import { KEYS, REGION, startStore } from '../operation/s3-store.js';
import { runCli } from '../support/cli.js';
import { makeClip, makeMedia } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';
import { indexPath, picturesOf } from './sources.js';

function folderOf(files: Record<string, string>) {
  const folder = tempDir();
  for (const [name, path] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    copyFileSync(path, join(folder, name));
  }
  return folder;
}

async function ingest(args: string[], env = {}) {
  const run = await runCli(['ingest', '--json', '--data', tempDir(), ...args], env);
  return { ...run, ...JSON.parse(run.stdout) };
}

test('--out refuses a bucket', async () => {
  const { stderr } = await runCli(['ingest', await makeClip(), '--out', 's3://other']);
  expect(stderr).toContain('--out takes a local folder');
  expect(readdirSync('.')).not.toContain('s3:');
});

test('a Matroska file gets a low rendition too', async () => {
  const folder = folderOf({ 'a.mkv': await film() });
  const { videos } = await ingest(['--low-rendition', folder]);
  expect(videos).toMatchObject([
    { lowRendition: expect.stringMatching(/a_\d+p\.mp4$/), warnings: [] },
  ]);
});

const ODD_NAME = 'Año 1/50% #2 + more.MP4';

test('a folder is searched, and bad files do not stop the rest', async () => {
  const folder = folderOf({ [ODD_NAME]: await makeClip() });
  writeFileSync(join(folder, 'A cut.mp4'), readFileSync(await makeClip()).subarray(0, 9000));
  writeFileSync(join(folder, 'notes.txt'), 'Not a video');
  for (const name of ['main.ts', 'types.d.mts']) writeFileSync(join(folder, name), 'Go();');
  const run = await ingest(['missing.mp4', folder, '--segment-gops', '2', '--prefix-gops', '1']);
  expect(run.videos).toMatchObject([
    { name: ODD_NAME, frames: 250, gops: 10, segments: 5, durationSeconds: 10, warnings: [] },
  ]);
  expect(run.failed).toMatchObject([
    { name: 'missing.mp4', cause: expect.stringMatching(/no such file/) },
    { name: 'A cut.mp4', cause: expect.stringMatching(/truncated/) },
  ]);
  expect(run.stderr).toContain(`[2/2] ${ODD_NAME}: indexing`);
  expect(run.code).toBe(1);
});

test('a URL is indexed without its media, and downloaded only to be measured', async () => {
  const clip = await makeClip({ layout: 'moov-last' });
  let sentBytes = 0;
  const setHeaders = (response: express.Response) =>
    response.on('finish', () => (sentBytes += Number(response.get('content-length'))));
  const app = express().use(express.static(folderOf({ [ODD_NAME]: clip }), { setHeaders }));
  const server = app.listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const base = `http://user:secret@127.0.0.1:${(server.address() as AddressInfo).port}`;
  const url = `${base}/${ODD_NAME.split('/').map(encodeURIComponent).join('/')}?key=secret`;

  const run = await ingest([url, `${base}/gone.mp4`, `${base}/?key=secret`]);
  expect(run.videos).toMatchObject([{ name: '50% #2 + more.MP4', distortion: 'estimated' }]);
  expect(run.failed).toHaveLength(2);
  expect(run.stdout + run.stderr).not.toContain('secret');
  expect(sentBytes).toBeLessThan(statSync(clip).size / 3);

  const data = tempDir();
  const measured = await runCli(['ingest', url, '--measure', '--data', data]);
  expect(measured.stdout).toMatch(/0:00:10 │ +250 │ +10 │ +2 │.*% │ measured, ρ 0\.[7-9]/);
  const index = await indexPath(clip);
  expect(withMeasured(data, index)!.distortion).not.toEqual(index.distortion);
  expect(measured.code).toBe(0);
});

test('a bucket is searched, and a key is taken as it is written', async () => {
  const clip = readFileSync(await makeClip());
  const stream = readFileSync(await makeClip({ seconds: 2, extension: 'ts' }));
  const objects = { 'all/a.mp4': clip, 'all/b.ts': stream, 'all/c.ts': Buffer.from('Go();') };
  const store = await startStore({ ...objects, [ODD_NAME]: clip });
  const { videos, failed } = await ingest(
    ['s3://films/all', `s3://films/${ODD_NAME}`, '--s3-endpoint', store.url, '--s3-region', REGION],
    {
      AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
      AWS_SESSION_TOKEN: KEYS.sessionToken,
    },
  );
  expect(failed).toEqual([]);
  expect(videos).toMatchObject([
    { name: 'a.mp4', frames: 250 },
    { name: 'b.ts', frames: 50 },
    { name: '50% #2 + more.MP4', frames: 250 },
  ]);
});

test('headers go to one server, and only those given as flags', async () => {
  const origin = await startOrigin({ 'a.mp4': readFileSync(await makeClip()) });
  const keys = new Set();
  origin.behave = ({ request, answer }) => (keys.add(request.headers['x-key']), answer());
  const args = [`${origin.url}/a.mp4`, '--origin-header', 'X-Key: mine'];
  const run = await ingest(args, { SEEKCACHE_ORIGIN_HEADER: 'X-Key: for serve' });
  expect([run.code, ...keys]).toEqual([0, 'mine']);

  const other = await startOrigin();
  const refused = await runCli(['ingest', `${other.url}/a.mp4`, ...args]);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('for one server') });
  expect(other.requests).toEqual([]);
});

test('a name alone does not pass TypeScript off as video', () => {
  const names = ['main.ts', 'a.d.mts', '00001.MTS', 'a.m2ts', 'a.Mp4', 'a.mp4.txt'];
  expect(names.filter(hasVideoExtension)).toEqual(['00001.MTS', 'a.m2ts', 'a.Mp4']);
});

test('other containers are copied to MP4 with the same pictures, and nothing is replaced', async () => {
  const originals = {
    'a.mkv': await makeClip({ seconds: 2, extension: 'mkv', args: ['-c:a', 'pcm_s16le'] }),
    'b.TS': await makeClip({ seconds: 2, extension: 'ts' }),
    'c.h264': await makeClip({ seconds: 2, extension: 'h264', audio: false, bFrames: 0 }),
    'd.h264': await makeClip({ seconds: 2, extension: 'h264', audio: false }),
    'a.mkv.mp4': await makeClip(),
  };
  const folder = folderOf(originals);
  const paths = Object.keys(originals)
    .slice(0, 4)
    .map((name) => join(folder, name));
  const { videos } = await ingest([...paths, '--out', folder]);
  expect(videos).toMatchObject([
    { frames: 50, copy: join(folder, 'a.mkv.2.mp4'), warnings: [expect.stringMatching(/as AAC/)] },
    { frames: 50, copy: join(folder, 'b.TS.mp4'), warnings: [] },
    { frames: 50, warnings: [] },
    { frames: 50, warnings: [expect.stringMatching(/no times for its B-frames/)] },
  ]);
  for (const { copy, source } of videos.slice(0, 3)) {
    expect(await picturesOf('-i', copy)).toEqual(await picturesOf('-i', source));
  }
  for (const [name, path] of Object.entries(originals)) {
    expect(readFileSync(join(folder, name)).equals(readFileSync(path))).toBe(true);
  }

  // A second run knows its copies, and so has no use for ffmpeg.
  const again = await ingest([...paths, '--out', folder], { FFMPEG_PATH: join(folder, 'none') });
  expect(again.failed).toEqual([]);
  expect(readdirSync(folder)).toHaveLength(9);
});

test('long or open GOPs are warned about, and mended in a copy on request', async () => {
  const clip = await makeClip({ seconds: 8, gopSeconds: 8 });
  const open = await makeClip({ seconds: 2, fps: 24, args: ['-x264-params', 'open-gop=1'] });
  // At 25 frames a second no frame comes before its keyframe, so the index looks closed.
  const hidden = await makeClip({ seconds: 2, args: ['-x264-params', 'open-gop=1'] });
  const { stderr } = await ingest([clip, open, hidden]);
  expect(stderr).toMatch(/up to 8\.0 s apart.*--short-gops 2/);
  expect(stderr.match(/GOPs are open/g)).toHaveLength(2);
  const { videos } = await ingest([clip, await makeClip(), open, '--short-gops', '2']);
  expect(videos[0]).toMatchObject({ frames: 200, gops: 4, warnings: [] });
  expect((await indexPath(videos[0].copy)).audio).toHaveLength(1);
  expect(videos[1].copy).toBeUndefined();
  expect(videos[2]).toMatchObject({ frames: 48, copy: expect.any(String), warnings: [] });
});

test('re-encoding an AVI with B-frames keeps every frame', async () => {
  const { videos } = await ingest([await makeClip({ seconds: 2, extension: 'avi' })]);
  expect(videos).toMatchObject([{ frames: 50 }]);
});

test('a file that ffmpeg cannot read names the cause and leaves no copy', async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'bad.ogv'), 'OggS and nothing more');
  const { failed } = await ingest([folder, '--out', folder]);
  expect(failed[0].cause).toMatch(/^ffmpeg failed: .*(Invalid data|End of file)/);
  expect(readdirSync(folder)).toEqual(['bad.ogv']);
});

test('a wrong flag is refused before any work', async () => {
  const run = await runCli(['ingest', 'a.mp4', '--segment-gops', '0']);
  expect(run).toMatchObject({ code: 2, stderr: expect.stringContaining('--segment-gops') });
});

test('ffmpeg comes from FFMPEG_PATH, then PATH, then the package', () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'ffmpeg'), '', { mode: 0o755 });
  expect(ffmpegPath({ FFMPEG_PATH: process.execPath, PATH: folder })).toBe(process.execPath);
  expect(ffmpegPath({ PATH: folder })).toBe(join(folder, 'ffmpeg'));
  expect(ffmpegPath({})).toContain('@ffmpeg-installer');
  expect(() => ffmpegPath({ FFMPEG_PATH: folder })).toThrow(/FFMPEG_PATH is not a program/);
});

test.each(['mp4', 'mkv'])(
  'a cover picture before the video of an %s is not taken for it',
  async (extension) => {
    const cover = await makeMedia('-f lavfi -i color=s=64x64 -frames:v 1'.split(' '), 'jpg');
    const clip = await makeClip({ seconds: 4, gopSeconds: 4 });
    const inputs = ['-i', cover, '-i', clip, ...'-map 0 -map 1 -c copy'.split(' ')];
    const path = await makeMedia(inputs, extension);
    const flags = ['--json', '--data', tempDir(), '--measure'];
    const reports = await Promise.all(
      [flags, [...flags, '--short-gops', '1']].map((more) => runCli(['ingest', path, ...more])),
    );
    expect(reports.map(({ stdout }) => JSON.parse(stdout).videos[0])).toMatchObject([
      { frames: 100, gops: 1, distortion: 'measured' },
      { frames: 100, gops: 4, distortion: 'measured' },
    ]);
  },
);

test('a copy is written without a track that ffmpeg cannot read', async () => {
  const clip = await makeClip({ seconds: 2, gopSeconds: 2 });
  const options = '-map 0 -map 0:a -c copy -c:a:1 pcm_s16le -timecode 00:00:00:00'.split(' ');
  const bytes = readFileSync(await makeMedia(['-i', clip, ...options], 'mov'));
  bytes.write('odd!', bytes.lastIndexOf('sowt'));
  const path = join(tempDir(), 'odd.mov');
  writeFileSync(path, bytes);
  const { stdout } = await runCli([
    'ingest',
    path,
    '--json',
    '--data',
    tempDir(),
    '--short-gops',
    '1',
  ]);
  expect(JSON.parse(stdout).videos).toMatchObject([
    { frames: 50, gops: 2, warnings: [expect.stringMatching(/leaves out stream 2 /)] },
  ]);
});
