import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';

// It lasts 150 s at 25 frames a second, with a keyframe every second.
const NEWS = packagePath('media/news.mp4');
const inspect = (...args: string[]) => runCli(['inspect', '--data', tempDir(), ...args]);

test('the JSON, the CSV and the strip describe the same frames', async () => {
  const [csv, svg] = ['frames.csv', 'strip.svg'].map((name) => join(tempDir(), name));
  const layout = ['--segment-gops', '3', '--prefix-gops', '1'];
  const run = await inspect(NEWS, ...layout, '--json', '--csv', csv!, '--svg', svg!);
  const { gops, segments } = JSON.parse(run.stdout);
  expect([gops.length, segments.length]).toEqual([150, 50]);
  expect(gops[4]).toMatchObject({ startSeconds: 4, frames: 25, segment: 1 });
  expect(gops[4].types).toMatch(/^IPBB/);
  expect(segments[1]).toMatchObject({ prefix: { frames: 25 }, suffix: { frames: 50 } });

  const rows = readFileSync(csv!, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(','));
  const own = rows.filter(([, gop]) => gop === '4');
  expect(own[0]!.slice(0, 6)).toEqual(['100', '4', '1', 'suffix', '4', 'I']);
  expect(own.reduce((sum, row) => sum + Number(row[7]), 0)).toBe(gops[4].bytes);
  expect(readFileSync(svg!, 'utf8')).toMatch(/^<svg(?!.*NaN).*B-frames/s);
});

test('it prints tables by default, and names what it cannot do', async () => {
  expect((await inspect(NEWS)).stdout).toContain('3750 frames, 150 GOPs, 30 segments');
  const path = join(tempDir(), 'notes.mp4');
  writeFileSync(path, 'not a video');
  expect((await inspect(path)).stderr).toContain('notes.mp4: the file is not an MP4');
  expect((await inspect(path, '--csv', path)).stderr).toContain('this run uses it');
  expect((await inspect(NEWS, '--json', '--csv')).code).toBe(2);
});
