import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import * as library from '../../src/index.js';
import { runCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';

const simulate = (flags: string, ...more: string[]) =>
  runCli(['simulate', ...flags.split(' '), ...more]);
const HEADER = 'time,session,video,position,watch\n';

test('a saved Zipf workload runs again as a trace', async () => {
  const path = join(tempDir(), 'saved.csv');
  const common = '--policy lru,papa --cache 10%,5MB --json';
  const zipf = '--requests 40 --watch 2 --video-count 2 --duration 30-60 --save-trace';
  const first = JSON.parse((await simulate(`${common} ${zipf}`, path)).stdout);
  const again = JSON.parse((await simulate(`${common} --trace`, path)).stdout);
  expect(first.runs.map((run: any) => run.policy)).toEqual(['lru', 'lru', 'papa', 'papa']);
  expect(first.runs[0].cacheShare).toBe(0.1);
  expect(first.runs[1].cacheShare).toBe(5e6 / first.workload.libraryBytes);
  expect(again.workload.libraryBytes).toBe(first.workload.libraryBytes);
  // The trace rounds its times to milliseconds.
  expect(again.runs[0].seekCostMs / first.runs[0].seekCostMs).toBeCloseTo(1, 1);
});

test('real files give the same result from a folder and from a web server', async () => {
  const trace = join(tempDir(), '<b>&.csv');
  const html = join(tempDir(), 'report.html');
  writeFileSync(trace, `${HEADER}0,a,news.mp4,20,2\n60,b,news.mp4,20,2\n`);
  const origin = await startOrigin({ 'news.mp4': readFileSync(packagePath('media/news.mp4')) });
  const flags = '--policy lru --cache 3MB --csv --trace';
  const [local, remote] = await Promise.all([
    simulate(flags, trace, '--videos', packagePath('media/news.mp4'), '--html', html),
    simulate(flags, trace, '--videos', `${origin.url}/`),
  ]);
  expect(local.stdout).toMatch(
    /^policy,variant,cacheShare,cacheBytes,seeks,.*\nlru,,[\d.]+,3000000,2,0\.\d+,0\.5,/,
  );
  expect(remote.stdout).toBe(local.stdout);
  const page = readFileSync(html, 'utf8');
  expect(page).toContain('Seeks and cache: &lt;b&gt;&amp;.csv</h1>');
  expect(page).toMatch(
    /<h2>Only 0.003 GB .* was tried.*seekcache serve .* --cache-size 3MB.*<svg/s,
  );
  expect(page).not.toMatch(/<script|<link|\{\{|src=/);
});

test('threads give what one thread gives', async () => {
  const flags = '--requests 40 --video-count 2 --seeds 2 --cache 5%,20% --json --threads';
  const [one, two] = await Promise.all([simulate(flags, '1'), simulate(flags, '2')]);
  expect(JSON.parse(one.stdout).runs).toHaveLength(4);
  expect(two.stdout).toBe(one.stdout);
});

test('the library takes the same options as the command, and gives the same results', async () => {
  const options = { requests: 30, videoCount: 2, roundTrip: 80, originRate: '20Mbit', warmUp: 0.2 };
  const flags = '--requests 30 --video-count 2 --round-trip 80 --origin-rate 20Mbit --warm-up 20%';
  const printed = JSON.parse((await simulate(`${flags} --cache 10% --json`)).stdout);
  expect(await library.simulate({ ...options, cache: '10%' })).toEqual(printed);
  expect(printed.runs[0]).toMatchObject(library.simulate({ ...options, cacheShare: 0.1 }));
  await expect(library.simulate({ roundtrip: 1 } as object)).rejects.toThrow('"roundtrip"');
  expect(() => library.simulate({ cacheShare: 0.1, seeds: 2 })).toThrow('--seeds cannot be used');
});

test('the report explains its marks and its figures', async () => {
  const html = join(tempDir(), 'report.html');
  await simulate('--requests 20 --video-count 2 --cache 5%,50% --html', html);
  const page = readFileSync(html, 'utf8');
  expect(page).toMatch(/lru is the ordinary cache.*The dashed line marks/s);
  for (const title of ['Replaced', 'Byte hits', 'Peak (Mbit/s)']) {
    expect(page).toContain(`<dt>${title}</dt><dd>`);
  }
});

test('a report never overwrites the trace', async () => {
  const trace = join(tempDir(), 't.csv');
  writeFileSync(trace, HEADER);
  const { code, stderr } = await simulate('--trace', trace, '--csv', trace);
  expect([code, readFileSync(trace, 'utf8')]).toEqual([2, HEADER]);
  expect(stderr).toContain('this run uses it');
});

test.each([
  ['--cache 0.1', 'give sizes like 10%'],
  ['--policy lru,nope', 'Unknown policy "nope"'],
  ['--trace t.csv --zipf 1', 'cannot be used with'],
])('%s is refused', async (flags, problem) => {
  const { code, stdout, stderr } = await simulate(flags);
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr.toLowerCase()).toContain(problem.toLowerCase());
});
