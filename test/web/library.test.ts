import express from 'express';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/http/listen.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { makeClip } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { expectAccessible, scriptErrorsOf, turnOffTimeouts } from './page-checks.js';

const ODD_NAME = 'week 1/<img src=x onerror=alert(1)> #é%+&.MP4';
const MOMENTS = { title: '<b>Café</b>', moments: [{ seconds: 7, label: '<i>Proof</i>' }] };

async function startLibrary(files: Record<string, string | Buffer> = {}, given = {}) {
  const folder = tempDir();
  mkdirSync(dirname(join(folder, ODD_NAME)));
  copyFileSync(await makeClip(), join(folder, ODD_NAME));
  const moments = { [ODD_NAME.replace('.MP4', '.moments.json')]: JSON.stringify(MOMENTS) };
  for (const [name, data] of Object.entries({ ...moments, ...files })) {
    writeFileSync(join(folder, name), data);
  }
  const cache = await startCache({ origin: folder, ...given });
  const api = (route: string, query = {}) =>
    fetch(`${cache.url}/api/${route}?${new URLSearchParams(query)}`);
  const json = async (route: string, query = {}): Promise<any> => (await api(route, query)).json();
  return { ...cache, api, json };
}

const emptyVideos = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`Léçon ${i + 1}.mp4`, '']));

test('videos are listed in natural order, by page and by search', async () => {
  const { api, json } = await startLibrary({ ...emptyVideos(120), 'notes.txt': '' });
  expect(await json('videos', { offset: 8, limit: 2 })).toEqual({
    videos: [{ name: 'Léçon 9.mp4' }, { name: 'Léçon 10.mp4' }],
    total: 121,
    complete: true,
  });
  expect((await json('videos', { search: '117 LECON' })).videos).toEqual([
    { name: 'Léçon 117.mp4' },
  ]);
  for (const query of [{ limit: 1001 }, { offset: -1 }, { order: 'size' }]) {
    expect((await api('videos', query)).status).toBe(400);
  }
});

test('moments read the same however they were saved, and a bad file names its fault', async () => {
  const text = JSON.stringify(MOMENTS);
  const { json } = await startLibrary({
    'bom.moments.json': `\uFEFF${text}`,
    'wide.moments.json': Buffer.from(`\uFEFF${text}`, 'utf16le'),
    'quoted.moments.json': text.replace(':7', ':"7"'),
    'bad.moments.json': '{"moments":[{"seconds":-1,"label":"x"}]}',
    'huge.moments.json': ' '.repeat(1_000_001),
  });
  for (const video of [ODD_NAME, 'bom.mp4', 'wide.mov', 'quoted.mp4']) {
    expect(await json('moments', { video })).toMatchObject(MOMENTS);
  }
  expect((await json('moments', { video: 'none.mp4' })).moments).toEqual([]);
  expect((await json('moments', { video: 'bad.mp4' })).error).toContain('moments.0.seconds');
  expect((await json('moments', { video: 'huge.mp4' })).error).toContain('1 MB');
});

test('a timeline shows the cached frames and the seeks', async () => {
  const clip = readFileSync(await makeClip({ seconds: 30, videoKbps: 800 }));
  // A prefix's length follows the link, which would otherwise be measured.
  const link = { roundTrip: 600, originRate: '100Mbit' };
  const library = await startLibrary({ 'a.mp4': clip }, { policy: 'lru', ...link });
  const timeline = async () => (await library.json('timeline', { video: 'a.mp4' })).timeline;
  expect(await timeline()).toBeNull();
  for (const seconds of [0, 6.1, 6.1, 29]) await library.seek('a.mp4', seconds);
  await library.seek(ODD_NAME, 1);
  const { heat, seeks } = await timeline();
  expect([seeks, heat[30], heat[145]]).toEqual([3, 2, 1]);
  expect((await library.json('videos', { order: 'popular' })).videos).toEqual([
    { name: 'a.mp4' },
    { name: ODD_NAME },
  ]);

  // From the middle of the GOP at 19 s to the end of the frame at 24 s.
  const { offsets, sizes } = library.service.files.get('a.mp4')!.video.index().video;
  await library.read('a.mp4', offsets[485]! - 1, offsets[599]! + sizes[599]! + 1);
  await expect.poll(async () => (await timeline()).cached).toContainEqual([19.4, 24]);
  const prefixes = (await timeline()).prefixes.filter(
    ([from]: number[]) => from! > 19 && from! < 25,
  );
  expect(prefixes).toEqual([[20, 20.8]]);

  await library.read('a.mp4');
  await expect.poll(timeline).toMatchObject({ cachedFrames: 750, frames: 750 });
});

describeInBrowser('the library', () => {
  test('finds, plays and previews a video whose name is markup, below a mount path', async () => {
    const library = await startLibrary(emptyVideos(40));
    const mounted = await listen(express().use('/cdn', library.app), '127.0.0.1', 0);
    onTestFinished(() => mounted.close());
    const page = await newPage();
    const errors = scriptErrorsOf(page);
    await turnOffTimeouts(page);
    await page.goto(`${mounted.url}/cdn`);
    await page.getByRole('button', { name: 'Next' }).click();
    await page.getByText('16–30 of 41').waitFor();
    await page.getByRole('searchbox').fill('onerror');
    await page.getByRole('link', { name: ODD_NAME }).click();
    await page.getByRole('heading', { name: '<b>Café</b>' }).waitFor();
    await page.getByText('0:00 / 0:10').waitFor();
    await page.getByRole('button', { name: '<i>Proof</i>' }).click();
    await page.getByText(/^Waited/).waitFor();
    // A buffered seek is reported behind its picture, and a paused player may stop reading anywhere.
    await expect.poll(library.stats).toMatchObject({ seeks: 1 });
    await library.read(ODD_NAME);
    await page.locator('#cached-lane').getByText('100% of frames').waitFor();

    const hint = page.waitForRequest(/\/cdn\/api\/hint\?/);
    await page.getByRole('slider', { name: 'Seek' }).hover();
    expect(Number(new URL((await hint).url()).searchParams.get('t'))).toBeCloseTo(5, 0);
    const previewWidth = 'document.querySelector("#preview video").videoWidth';
    await expect.poll(() => page.evaluate(previewWidth)).toBe(160);
    await page.mouse.move(0, 0);
    await expectAccessible(page);

    await page.getByRole('link', { name: 'Dashboard' }).click();
    await page.getByRole('listitem').getByRole('link', { name: ODD_NAME }).waitFor();
    await page.locator('#seeks').getByText('1 seek,').waitFor();
    await page
      .locator('.heat-lane')
      .getByText(/[1-9] seeks?/)
      .waitFor();
    await expectAccessible(page);
    expect(errors).toEqual([]);
  });

  test('takes a path when the origin has no list, and says why a video fails', async () => {
    const origin = await startOrigin({ 'a.mp4': readFileSync(await makeClip()) });
    const cache = await startCache({ origin: origin.url });
    const page = await newPage();
    await page.goto(cache.url);
    const open = async (path: string) => {
      await page.getByLabel('Open a path').fill(path);
      await page.keyboard.press('Enter');
    };
    await open('a.mp4');
    await page.getByText('0:00 / 0:10').waitFor();
    await open('b.mp4');
    await expect.poll(() => page.getByRole('alert').textContent()).toContain('b.mp4');
    await expect.poll(() => page.locator('#videos a').allTextContents()).toEqual(['a.mp4']);
  });
});
