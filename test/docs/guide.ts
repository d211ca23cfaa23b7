import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../bench/processes.js';
import { packagePath } from '../../src/common/package-path.js';
import { tempDir } from '../support/temp-dir.js';

interface Surroundings {
  /** The examples' names and addresses, and what the test has in their place. */
  swaps?: Record<string, string>;
  variables?: Record<string, string>;
}

/** Hands out a guide's code blocks in order. Each command gets a new shell in one folder. */
export async function openGuide(name: string, { swaps = {}, variables = {} }: Surroundings = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const text = Object.entries({ 'http://127.0.0.1:8080': url, ...swaps }).reduce(
    (page, [example, own]) => page.replaceAll(example, own.replace('CACHE', url)),
    readFileSync(packagePath(`docs/guides/${name}.md`), 'utf8'),
  );
  const blocks = [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)];
  const [folder, bin] = [tempDir(), tempDir()];
  const command = `exec "${process.execPath}" "${packagePath('dist/src/cli/main.js')}" "$@"`;
  writeFileSync(join(bin, 'seekcache'), `#!/bin/sh\n${command}\n`, { mode: 0o755 });
  const PATH = bin + delimiter + process.env.PATH;
  const env = { ...process.env, ...variables, PATH, SEEKCACHE_PORT: `${port}` };

  function next(language: string) {
    const [, found, code] = blocks.shift() ?? [];
    expect(found, 'the language of the next block').toBe(language);
    return code!;
  }

  async function run() {
    return (await promisify(execFile)('sh', ['-ec', next('sh')], { cwd: folder, env })).stdout;
  }

  /** For a block whose last line goes on running. It waits until `address` answers. */
  async function start(address = url) {
    const script = next('sh').replace(/.+\n$/, 'exec $&');
    const child = spawn('sh', ['-ec', script], { cwd: folder, env, stdio: 'pipe' });
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (part) => (output += part));
    const closed = once(child, 'close');
    onTestFinished(async () => {
      child.kill('SIGKILL');
      await closed;
    });
    const answer = () =>
      fetch(address, { method: 'HEAD' }).then(
        () => 'answers',
        () => output,
      );
    await expect.poll(answer, { interval: 100 }).toBe('answers');
  }

  return { url, folder, next, run, start, blocksLeft: () => blocks.length };
}
