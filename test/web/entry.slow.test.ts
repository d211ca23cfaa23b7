import { build } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { describeInBoth } from './either-browser.js';

const PROGRAM = `
  import { attach, videojsPlugin, type SeekResult } from 'seekcache/player';
  import type { MediaPlayerClass } from 'dashjs';
  import type Hls from 'hls.js';
  import videojs from 'video.js';
  declare const video: HTMLVideoElement, hls: Hls, dash: MediaPlayerClass;
  const result: SeekResult = await attach(video, { hls, stream: true }).seek(5);
  attach(video, { dash, seekBar: document.querySelector('input') }).hint(result.start);
  attach(video, { videojs: videojs(video) });
  videojs.registerPlugin('seekcache', videojsPlugin);
  // @ts-expect-error
  attach(video, { hls: dash });
  // @ts-expect-error
  attach(video).seek('5');
`;

test('the published types take the real players, and need nothing of Node', () => {
  const site = tempDir();
  const home = join(site, 'node_modules/seekcache');
  mkdirSync(home, { recursive: true });
  cpSync(packagePath('package.json'), join(home, 'package.json'));
  const [tsc, config] = ['node_modules/typescript/bin/tsc', 'scripts/tsconfig.types.json'].map(
    (path) => packagePath(path),
  );
  execFileSync(process.execPath, [tsc!, '-p', config!, '--outDir', join(home, 'dist')]);
  const path = join(site, 'program.mts');
  writeFileSync(path, PROGRAM);
  const paths = {
    dashjs: [packagePath('node_modules/dashjs/index.d.ts')],
    'hls.js': [packagePath('node_modules/hls.js/dist/hls.d.ts')],
    'video.js': [packagePath('node_modules/video.js/dist/types/video.d.ts')],
  };
  const given = { strict: true, target: 'es2022', module: 'preserve', types: [], paths };
  const program = ts.createProgram([path], ts.convertCompilerOptionsFromJson(given, site).options);
  const own = program.getSourceFiles().filter(({ fileName }) => fileName.startsWith(site));
  const problems = own.flatMap((file) => program.getSemanticDiagnostics(file));
  expect(
    problems.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' ')),
  ).toEqual([]);
});

describeInBoth('a bundle of seekcache/player', (open) => {
  test('streams from a cache on another host that serves files at its root', async () => {
    const cache = await startCache({ origin: packagePath('media'), atRoot: true });
    const contents = `import { attach } from 'seekcache/player';
      window.video = document.querySelector('video');
      window.player = attach(video, { stream: true, server: '${cache.url}/_seekcache/', timeoutMs: 60000 });`;
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: packagePath() },
      ...{ bundle: true, write: false, logLevel: 'silent' },
    });
    const html = `<video muted><source src="${cache.url}/news.mp4"></video><script>${outputFiles![0]!.text}</script>`;
    const site = await startOrigin({ page: Buffer.from(html) });
    site.headers['content-type'] = 'text/html';
    const tab = await open();
    await tab.goto(`${site.url}/page`);
    await expect.poll(() => tab.run('video.readyState')).toBeGreaterThan(1);
    expect((await tab.run('player.seek(60)')).start).toBeGreaterThan(54);
    expect(await tab.run('video.src')).toMatch(/^blob:/);
    await expect.poll(() => cache.service.metrics.counts.seeks).toBe(1);
    await tab.run(`video.firstChild.src = '${cache.url}/sport.mp4'; video.load()`);
    const streamed = `performance.getEntriesByType('resource').map(({ name }) => name).join()`;
    await expect.poll(() => tab.run(streamed)).toContain('/hls/sport.mp4/');
  });
});
