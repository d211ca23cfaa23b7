import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { request } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { startDemo } from '../../src/demo/demo.js';
import { openSampleSurvey } from '../../survey/sample-survey.js';
import { packagePath } from '../../src/common/package-path.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';
import { expectAccessible, scriptErrorsOf } from '../web/page-checks.js';

const json = async (url: string): Promise<any> => (await fetch(url)).json();

async function control(url: string, name: string, body: unknown, headers = {}) {
  const answer = await request(`${url}/demo/${name}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });
  return { status: answer.statusCode, ...((await answer.body.json()) as any) };
}

test("the demo takes a user's clips, a policy and a free port, and guards its controls", async () => {
  const [clipsFolder, dataFolder] = [tempDir(), tempDir()];
  copyFileSync(await makeClip({ seconds: 30 }), join(clipsFolder, 'my clip.MP4'));
  writeFileSync(join(clipsFolder, 'my clip.moments.json'), '{');
  writeFileSync(join(clipsFolder, 'broken.mp4'), 'not a video');
  // No process has this id, so it is what a killed demo left.
  mkdirSync(join(dataFolder, 'demo-99999999-abcdef'));
  const taken = Number(new URL((await startOrigin()).url).port);
  const policy = join(tempDir(), 'nothing.mjs');
  writeFileSync(
    policy,
    'export default () => ({ add() {}, forget() {}, admit() {}, evict() {} });',
  );
  const warnings: string[] = [];
  const warn = (message: string) => warnings.push(message);
  const { url, close } = await startDemo({
    clipsFolder,
    dataFolder,
    policy,
    host: '127.0.0.1',
    ports: [taken, 0],
    openSurvey: () => openSampleSurvey(clipsFolder, dataFolder, warn),
    warn,
  });
  onTestFinished(close);
  expect(warnings).toEqual([
    expect.stringContaining('my clip.moments.json is not JSON'),
    expect.stringContaining('broken.mp4'),
    expect.stringContaining('The survey is off'),
  ]);
  expect((await json(`${url}/survey/`)).error).toContain('sport.mp4');

  expect(await json(`${url}/api/stats`)).toMatchObject({ policy, usedBytes: 0 });
  expect((await json(`${url}/demo/state`)).policies[0].name).toBe(policy);
  // The page can choose the command's file again, and no other.
  copyFileSync(policy, `${policy}.mjs`);
  expect((await control(url, 'policy', { policy: `${policy}.mjs` })).status).toBe(400);

  const link = { roundTripMs: 100, bytesPerSecond: 500_000 };
  const strangers = [
    { origin: 'https://example.org' },
    { 'sec-fetch-site': 'cross-site' },
    { host: 'example.org' },
  ];
  for (const headers of strangers)
    expect((await control(url, 'link', link, headers)).status).toBe(403);
  expect((await control(url, 'link', { ...link, roundTripMs: -1 })).error).toContain('roundTripMs');
  expect((await control(url, 'policy', { policy: 'best' })).error).toContain('Unknown policy');
  expect((await json(`${url}/demo/state`)).link.roundTripMs).toBe(600);
  expect((await control(url, 'link', link, { origin: url })).link).toEqual(link);

  await control(url, 'policy', { policy: 'papa' });
  const [ours, theirs] = [await json(`${url}/api/stats`), await json(`${url}/lru/api/stats`)];
  expect([ours.policy, theirs.policy]).toEqual(['papa', 'lru']);
  expect([theirs.capacityBytes, theirs.seeks]).toEqual([ours.capacityBytes, ours.seeks]);

  expect((await control(url, 'replay', { video: 'my clip.MP4' })).isBusy).toBe(true);
  expect((await control(url, 'policy', { policy: 'papa' })).status).toBe(409);
  for (const side of ['', '/lru']) {
    const seeks = async () => (await json(`${url}${side}/api/stats`)).seeks;
    await expect.poll(seeks).toBeGreaterThan(ours.seeks + 2);
  }
  await close();
  expect(readdirSync(dataFolder).filter((name) => name.startsWith('demo-'))).toEqual([]);
});

test('each highlight of the low start clip starts low, after seeks in another clip', async () => {
  const [clipsFolder, dataFolder, warn] = [packagePath('media'), tempDir(), () => {}];
  const openSurvey = () => openSampleSurvey(tempDir(), dataFolder, warn);
  const options = { clipsFolder, dataFolder, host: '127.0.0.1', ports: [0], openSurvey, warn };
  const { url, close } = await startDemo(options);
  onTestFinished(close);
  const { clips } = await json(`${url}/demo/state`);
  const { name, moments } = clips.find(({ isLadder }: any) => isLadder);
  const highlights: number[] = moments.map(({ seconds }: any) => seconds).filter(Boolean);
  for (const seconds of highlights.slice(1)) {
    const { start } = await json(`${url}/api/seek?video=sport.mp4&t=${seconds}`);
    const byte = Math.floor((clips[0].sizeBytes * start) / clips[0].durationSeconds);
    const headers = { range: `bytes=${byte}-${byte + 450_000}` };
    await (await fetch(`${url}/media/sport.mp4`, { headers })).arrayBuffer();
  }
  for (const seconds of highlights) {
    const answer = await fetch(`${url}/api/seek?video=${name}&rendition=low&t=${seconds}`);
    expect(answer.headers.get('seekcache-seek'), `at ${seconds} s`).toContain('"height":180');
  }
});

test("the demo's survey takes the samples that are there, or says what they lack", async () => {
  const folder = tempDir();
  const warnings: string[] = [];
  const open = async (added: string) => {
    copyFileSync(packagePath(`media/${added}`), join(folder, added));
    const survey = await openSampleSurvey(folder, tempDir(), (message) => warnings.push(message));
    survey.close();
    return survey;
  };
  await open('news.mp4');
  expect(await open('news.moments.json')).toMatchObject({ study: { clips: [{ name: 'news' }] } });
  expect(warnings).toEqual([expect.stringMatching(/The survey is off.*news\.moments\.json/)]);
});

describeInBrowser('seekcache demo', () => {
  test('answers as a cache, and its page compares the two sides', async () => {
    const { url, output, stop } = await startCli(['demo', '--port', '0', '--data', tempDir()]);
    const routes =
      'healthz metrics api/stats seekcache.js survey/ library hls/news.mp4/index.m3u8 dash/movie.mp4/manifest.mpd';
    const statuses = await Promise.all(
      routes.split(' ').map(async (route) => [route, (await fetch(`${url}/${route}`)).status]),
    );
    expect(statuses.filter(([, status]) => status !== 200)).toEqual([]);
    expect(output.stdout).toContain('/survey/results#token=');
    const head = await fetch(`${url}/media/sport.mp4`, { headers: { range: 'bytes=10-9999' } });
    const sport = readFileSync(packagePath('media/sport.mp4'));
    expect(Buffer.from(await head.arrayBuffer()).equals(sport.subarray(10, 10_000))).toBe(true);

    // A newcomer's first clicks are on the highlights, and they must show a difference.
    const { clips } = await json(`${url}/demo/state`);
    const cachedOn = async (side: string) => {
      const { cached } = (await json(`${url}${side}/api/timeline?video=sport.mp4`)).timeline;
      const isNear = ({ seconds }: any) =>
        cached.some(([from, to]: number[]) => from! <= seconds && seconds < to! + 2);
      return clips[0].moments.filter(isNear).length;
    };
    expect(await cachedOn('')).toBeGreaterThan(await cachedOn('/lru'));

    const page = await newPage();
    const errors = scriptErrorsOf(page);
    const takes = new Set<string>();
    page.on('request', (sent) => sent.url().includes('.mp4?take=') && takes.add(sent.url()));
    await page.goto(url);
    await page.locator('#lru-lane').getByText('of frames').waitFor();
    const seekCounts = () => page.locator('tbody td:first-of-type').allTextContents();
    await page.getByRole('button', { name: 'Jump to a highlight' }).press('Enter');
    await expect.poll(seekCounts).toEqual(['1', '1']);
    await page.getByRole('button', { name: 'Pause' }).click();
    await page.getByRole('slider', { name: 'Seek' }).press('PageUp');
    await expect.poll(seekCounts).toEqual(['2', '2']);
    const positions = await page.evaluate<number[]>(
      '[...document.querySelectorAll("video:not(.spare)")].map((video) => video.currentTime)',
    );
    expect(positions.map((seconds) => seconds > 110)).toEqual([true, true]);
    // On each side: the opening, one for each seek, and the next.
    await expect.poll(() => takes.size).toBe(8);

    // papa starts a seek at its segment, which would be behind the picture that a short step leaves.
    await page.locator('#policy').selectOption('papa');
    await expect.poll(seekCounts, { timeout: 30_000 }).toEqual(['0', '0']);
    const seekTo = async (seconds: number, count: string) => {
      await page.getByRole('slider', { name: 'Seek' }).fill(String(seconds));
      await expect.poll(seekCounts, { timeout: 30_000 }).toEqual([count, count]);
      return page.evaluate<number>(
        '{ const video = document.querySelector("#seekcache video:not(.spare)"); video.pause(); video.currentTime }',
      );
    };
    const shownSeconds = await seekTo(100, '1');
    await seekTo(Math.round(10 * shownSeconds + 15) / 10, '2');
    expect(await page.locator('#seekcache .start').textContent()).toMatch(/^(exact|started 0)/);

    await page.locator('#clips').selectOption({ index: 3 });
    await page
      .locator('#seekcache-lane')
      .getByText(/180p \d+%, 360p \d+%/)
      .waitFor();
    expect(await page.locator('#policy').isVisible()).toBe(true);

    // The clip may have ended by now, and then no button says Pause.
    await page.evaluate('document.querySelectorAll("video").forEach((video) => video.pause())');
    await expectAccessible(page);
    expect([...errors, await page.locator('#problem').textContent()]).toEqual(['']);
    expect(await stop()).toBe(0);
  });
});
