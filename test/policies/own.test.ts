import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { simulate, type CreatePolicy, type Frame } from '../../src/index.js';
import { PRESETS } from '../../src/replay/presets/registry.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';

const SMALL = { requests: 20, videoCount: 2, duration: 60, cacheShare: 0.1 };

/** A first-in, first-out policy with some of its methods replaced. They are on line 7. */
function moduleWith(methods = '', name = 'mine.mjs') {
  const path = join(tempDir(), name);
  writeFileSync(
    path,
    `${name.endsWith('.cjs') ? 'module.exports =' : 'export default'} (context, queue = []) => ({
      add(video) { for (const range of video.held) queue.push([video, range]); },
      forget() {},
      admit(video, range) { context.keep(video, range); queue.push([video, range]); },
      evict() { while (queue.length > 0 && !context.drop(...queue.shift())); },
      // Later methods win.
      ${methods}
    });`,
  );
  return path;
}

test.each(PRESETS.map(({ name }) => name))('a module runs in the preset %s', async (preset) => {
  const policy = moduleWith();
  const options = { preset, policy, requests: 12, cache: '100GB', threads: 1 };
  const few = preset === 'papa' ? {} : { videoCount: 1 };
  const [run] = (await simulate({ ...options, ...few })).runs;
  // With room for everything, only a video's first viewer misses.
  expect(run).toMatchObject({ policy, seeks: 12 });
  expect(run!.byteHitRatio).toBeGreaterThan(0.8);
});

test('the command runs modules in threads beside a built-in policy, and names a failure', async () => {
  const flags = 'simulate --requests 20 --video-count 2 --cache 10% --threads 2 --json --policy';
  const run = (policies: string) => runCli([...flags.split(' '), policies]);
  const { runs } = JSON.parse((await run(`${moduleWith()},${moduleWith('', 'a.cjs')},lru`)).stdout);
  expect(runs.map(({ seeks }: any) => seeks)).toEqual([20, 20, 20]);
  expect(runs[1].originBytes).toBe(runs[0].originBytes);
  expect(await run(`${moduleWith('onStop() { throw new Error("Oops") }')},lru`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The policy mine.mjs failed in onStop(): Oops (line 7).'),
  });
});

test.each([
  ['evict() {}', 'failed in evict(): it dropped nothing'],
  ['async admit() { throw 1; }', 'failed in admit(): it returned a promise'],
  ['admit(video) { context.keep(video, [0, 9]); }', 'admit(): keep() needs a range of bytes'],
  ['evict() { context.drop("video-1", {}); }', 'evict(): drop() needs a video'],
  ['onRead(viewing, range) { context.keep(viewing.video, range); }', 'onRead(): keep() works only'],
  ['chooseStart() {}', 'chooseStart(): it must return a number of seconds'],
  ['wanted() {}', 'wanted(): it must return an array'],
  ['forget: 1', 'has no forget() method'],
  ['...(await {})', 'Cannot load the policy'],
])('%s is named with its cause', (methods, message) => {
  expect(() => simulate({ ...SMALL, policy: moduleWith(methods) })).toThrow(message);
});

test('a missing file, or one without a function, is refused', () => {
  const path = join(tempDir(), 'empty.mjs');
  expect(() => simulate({ ...SMALL, policy: path })).toThrow('there is no such file');
  writeFileSync(path, 'export const policy = 1;');
  expect(() => simulate({ ...SMALL, policy: path })).toThrow('its default export must be');
});

test('a policy sees the times and types of real frames', async () => {
  let frames: Frame[] = [];
  const policy: CreatePolicy = (context) => ({
    add: (video) => void (frames = context.frames(video)),
    ...{ forget() {}, admit() {}, evict() {} },
  });
  await simulate({ policy, videos: packagePath('media/news.mp4'), requests: 1, cache: '10%' });
  // The clip has 25 frames a second, a keyframe every second, and two B-frames in a row.
  const seen = frames.slice(25, 29).map(({ type, seconds }) => `${type} ${seconds.toFixed(2)}`);
  expect(seen).toEqual(['I 1.00', 'P 1.12', 'B 1.04', 'B 1.08']);
});

test("the worked example waits about as long as the built-in papa in its paper's experiment", async () => {
  const policy = [packagePath('docs/examples/papa.js'), 'papa'];
  const options = { preset: 'papa', requests: 200, cache: ['10%', '40%'], threads: 1 };
  const [own, ownLarge, builtIn] = (await simulate({ ...options, policy })).runs;
  expect(Math.abs(own!.meanWaitMs / builtIn!.meanWaitMs - 1)).toBeLessThan(0.15);
  expect(ownLarge!.meanWaitMs).toBe(0);
});
