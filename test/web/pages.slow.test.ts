import express from 'express';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startDemo } from '../../src/demo/demo.js';
import { listen } from '../../src/http/listen.js';
import { openSampleSurvey } from '../../survey/sample-survey.js';
import { packaged } from '../ladders/support.js';
import { subtitled } from '../packaging/subtitled.js';
import { folderOf } from '../storage/support.js';
import { makeClip, makeMedia } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { describeInBoth } from './either-browser.js';

const short = readFileSync(await makeClip({ seconds: 30, videoKbps: 800 }));
const film = readFileSync(await makeClip({ seconds: 240, gopSeconds: 2, videoKbps: 800 }));

/** Behind a link too slow for a browser to load it whole. */
async function startFilm() {
  const origin = await startOrigin({ 'a.mp4': film });
  const link = await origin.behind({ roundTripMs: 50, bytesPerSecond: 400_000 });
  return { origin, ...(await startCache({ origin: link.url })) };
}

describeInBoth('the library', (open) => {
  test('counts each seek once, follows the bar of the video itself, and shows frames', async () => {
    const [{ url }, tab] = await Promise.all([startFilm(), open()]);
    await tab.goto(`${url}/library?video=a.mp4`);
    await tab.shows('#clock', '0:00 / 4:00');
    const seeks = [
      () => tab.set('#seek', 200.5),
      ...Array.from({ length: 3 }, () => () => tab.press('#seek', 'ArrowLeft')),
      () => tab.run('document.querySelector("video").currentTime = 100.5'),
    ];
    for (const seek of seeks) {
      await tab.run('document.querySelector("#last-seek").textContent = ""');
      await seek();
      await tab.shows('#last-seek', /^Waited/);
      await tab.shows('#why', /^(Started|The player kept)/);
    }
    await tab.shows('#frame-range', /^1:(39|40)\.\d+ to .* 25 frames/);
    expect(await tab.read('#heat-lane .lane-note')).toBe('5 seeks');
    await tab.press('#frame-chart', 'ArrowRight');
    await tab.shows('#frame-note', /^[BP]-frame at 1:/);
    await tab.press('#frame-chart', ...Array(5).fill('ArrowDown'));
    await tab.shows('#frame-range', /1[67] GOPs/);
    expect(await tab.run('document.documentElement.scrollWidth')).toBeLessThanOrEqual(375);
  });

  test('names the origin when it fails in a seek, and the next seek works', async () => {
    const [{ url, origin }, tab] = await Promise.all([startFilm(), open()]);
    await tab.goto(`${url}/library?video=a.mp4`);
    await tab.shows('#clock', '0:00 / 4:00');
    origin.behave = ({ response }) => response.writeHead(500).end();
    await tab.set('#seek', 200);
    await tab.shows('#problem', /^The origin did not deliver/);
    origin.behave = (exchange) => exchange.answer();
    await tab.set('#seek', 150.5);
    await tab.shows('#last-seek', /^Waited/);
    expect(await tab.read('video', 'currentTime')).toBeCloseTo(150, -1);
    expect(await tab.read('#problem')).toBe('');
  });

  test("names a ladder's origin when it fails, while hls.js still tries", async () => {
    const { files, entry } = await packaged('MPEG-TS');
    const origin = await startOrigin(files);
    const [{ url }, tab] = await Promise.all([startCache({ origin: origin.url }), open()]);
    origin.behave = ({ name, response, answer }) =>
      /_[12]\d\.ts$/.test(name) ? response.writeHead(500).end() : answer();
    await tab.goto(`${url}/library?video=${entry}`);
    await tab.shows('#clock', '0:00 / 1:00');
    await tab.set('#seek', 50);
    await tab.shows('#problem', /^The origin did not deliver/);
    origin.behave = (exchange) => exchange.answer();
    await tab.shows('#last-seek', /^Waited/);
    expect([await tab.read('#problem'), await tab.read('#retry', 'hidden')]).toEqual(['', true]);
  });

  test("lists a new ladder without its variants' playlists", async () => {
    const origin = folderOf((await packaged('MPEG-TS')).files);
    const [{ url }, tab] = await Promise.all([startCache({ origin }), open()]);
    await tab.goto(`${url}/library?folder=film/`);
    await tab.shows('#videos', /^main.m3u81:00$/);
  });

  test('asks again for a thumbnail, and a good search clears the error of a failed one', async () => {
    const origin = folderOf({ 'a.mp4': short });
    const [{ app }, tab] = await Promise.all([startCache({ origin }), open()]);
    let posters = 0;
    const flaky = express().use(({ path, query }, response, next) => {
      const fails = path.endsWith('/poster') ? posters++ === 0 : query.search === 'x';
      if (fails) response.status(504).json({ error: 'Too slow.' });
      else next();
    }, app);
    const { url, close } = await listen(flaky, '127.0.0.1', 0);
    onTestFinished(close);
    await tab.goto(`${url}/library`);
    await expect.poll(() => tab.read('#videos canvas', 'width')).toBe(192);
    await tab.press('#search', 'x');
    await tab.shows('#problem', 'Too slow.');
    await tab.press('#search', 'Backspace');
    await tab.shows('#problem', /^$/);
  });

  test('names the cause for a truncated MKV and for an AVI', async () => {
    const folder = tempDir();
    const mkv = readFileSync(await makeClip({ extension: 'mkv' }));
    writeFileSync(join(folder, 'cut.mkv'), mkv.subarray(0, 0.3 * mkv.length));
    copyFileSync(await makeClip({ extension: 'avi' }), join(folder, 'old.avi'));
    const [{ url }, tab] = await Promise.all([startCache({ origin: folder }), open()]);
    await tab.goto(`${url}/library?video=old.avi`);
    await tab.shows('#problem', /^old.avi cannot be played: .*AVI/);
    expect(await tab.read('#retry', 'hidden')).toBe(true);
    await tab.goto(`${url}/library?video=cut.mkv`);
    await tab.shows('#cached-lane .lane-note', '%');
    await tab.run(
      '{ const video = document.querySelector("video"); video.muted = true; video.play().catch(() => {}); 0 }',
    );
    await tab.shows('#problem', /^cut.mkv (ends here, before it should|is cut short)/);
  });

  test('offers subtitles and sounds, and names what cannot be played', async () => {
    const folder = tempDir();
    const sounds = '-map 0:v -map 0:a -map 0:a -map 0:a -map 0:s -c copy -c:a:2 ac3'.split(' ');
    const names = ['eng', 'fre', 'ita'].flatMap((code, i) => [
      `-metadata:s:a:${i}`,
      `language=${code}`,
    ]);
    copyFileSync(
      await makeMedia(['-i', await subtitled('mp4'), ...sounds, ...names], 'mp4'),
      join(folder, 'a.mp4'),
    );
    const key = '00112233445566778899aabbccddeeff';
    const cipher = `-c copy -encryption_scheme cenc-aes-ctr -encryption_key ${key} -encryption_kid ${key}`;
    copyFileSync(
      await makeMedia(['-i', await makeClip(), ...cipher.split(' ')], 'mp4'),
      join(folder, 'locked.mp4'),
    );
    const [{ url }, tab] = await Promise.all([startCache({ origin: folder }), open()]);
    await tab.goto(`${url}/library?video=a.mp4`);
    await tab.shows('#track-note', /cannot play the sound “.*\(it\)”.*ac-3/);
    await tab.shows('#sound', /\(en\).*\(fr\)/);
    await tab.run('document.querySelector("video").currentTime = 4');
    await tab.run(
      '{ const list = document.querySelector("#subtitles"); list.selectedIndex = 1; list.onchange(); }',
    );
    const showing =
      '[...document.querySelector("video").textTracks].find(({ mode }) => mode === "showing")';
    await expect
      .poll(() => tab.run(`[...(${showing}?.cues ?? [])].map(({ text }) => text).join()`))
      .toContain('Grüße');
    expect(await tab.read('video', 'currentTime')).toBeCloseTo(4, 0);

    await tab.goto(`${url}/library?video=locked.mp4`);
    await tab.shows('#problem', /it is encrypted/);
    expect(await tab.read('#retry', 'hidden')).toBe(true);
  });

  test("says what is a file's fault, and Back returns to the same page of videos", async () => {
    const folder = tempDir();
    const last = readFileSync(await makeClip({ layout: 'moov-last' }));
    const broken = {
      empty: '',
      random: noise(50_000),
      headless: last.subarray(0, last.length / 2),
    };
    const others = Array.from({ length: 30 }, (_, i) => [`a${i}`, ''] as const);
    const cut = short.subarray(0, short.length / 2);
    for (const [name, data] of [...others, ...Object.entries({ ...broken, cut })])
      writeFileSync(join(folder, `${name}.mp4`), data);
    const [{ url }, tab] = await Promise.all([startCache({ origin: folder }), open()]);
    for (const name of Object.keys(broken)) {
      await tab.goto(`${url}/library?video=${name}.mp4`);
      await tab.shows('#problem', `${name}.mp4 cannot be played: `);
    }

    await tab.goto(`${url}/library`);
    await tab.shows('#count', '1–15');
    await tab.press('#next', 'Enter', 'Enter');
    await tab.shows('#count', '31–34');
    await tab.shows('#videos .length', /0:1\d/);
    await expect.poll(() => tab.read('#videos canvas', 'width')).toBe(192);
    await tab.press('#videos a', 'Enter');
    await tab.shows('#clock', '0:00 / 0:30');
    await tab.shows('#cached-lane .lane-note', 'of frames');
    await tab.set('#seek', 25);
    await tab.shows('#problem', /^cut.mp4 is cut short/);
    expect(await tab.read('#last-seek')).toBe('');
    await tab.run('setTimeout(() => history.back())');
    await tab.shows('#title', 'Library');
    await tab.shows('#count', '31–34');
  });
});

describeInBoth('the demo', (open) => {
  test('acts on its controls, and each text stays true', async () => {
    const [clipsFolder, dataFolder, warn] = [tempDir(), tempDir(), () => {}];
    copyFileSync(await makeClip({ seconds: 30, videoKbps: 800 }), join(clipsFolder, 'a.mp4'));
    const openSurvey = () => openSampleSurvey(clipsFolder, dataFolder, warn);
    const options = { clipsFolder, dataFolder, host: '127.0.0.1', ports: [0], openSurvey, warn };
    const [{ url, close }, tab] = await Promise.all([startDemo(options), open()]);
    onTestFinished(close);
    await tab.goto(`${url}/dashboard`);
    await tab.shows('#simulated', '40 seeks here came from its simulated viewers');
    await tab.shows('#ordinary', /\(estimate\)\s*\d+%/);

    await tab.goto(url);
    await tab.shows('#next-out', 'ms of seek cost per MB');
    await tab.press('#random', 'Enter');
    await tab.shows('#why', /^(Started|The player kept)/);
    await tab.press('#play', 'Enter');
    await tab.set('#policy', 'lru');
    await tab.shows('#fact-warmed', 'Under lru');
    await tab.set('#policy', 'papa');
    await tab.shows('#policy-name', 'papa');
    await tab.press('#cache-size', 'End');
    await tab.shows('#fact-size', '100% of');
    await tab.press('#cache-size', 'PageDown', 'PageDown', 'PageDown');
    await tab.shows('#evicted li', /-frame at .*suffix, weighted distortion/);
    await tab.press('#cache-size', 'Home');
    await tab.shows('#evicted li', /prefix, weighted waiting time/);

    // As a second tab would.
    const body = JSON.stringify({ roundTripMs: 150, bytesPerSecond: 500_000 });
    const headers = { 'content-type': 'application/json' };
    await fetch(`${url}/demo/link`, { method: 'POST', headers, body });
    await tab.shows('#round-trip-value', '150 ms');
    await tab.press('#replay', 'Enter', 'Enter');
    await tab.shows('#replay-note', /^[1-9]\d* of 120 simulated seeks/);
    expect(await tab.read('#problem')).toBe('');
    expect(await tab.run('document.documentElement.scrollWidth')).toBeLessThanOrEqual(375);
  });
});
