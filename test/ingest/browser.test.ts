import express from 'express';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { gopSeconds } from '../../src/frames/sample-table.js';
import { frameTiming } from '../../src/ingest/ffmpeg.js';
import { shownOrder } from '../../src/ingest/distortion.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { makeClip, makeMedia, runFfmpeg } from '../support/clips.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { indexPath, withoutSyncTable } from './sources.js';

const [WIDTH, HEIGHT] = [64, 36];

const copyOfClip = async (before: string[], after: string[]) =>
  makeMedia([...before, '-i', await makeClip(), '-c', 'copy', ...after]);
const shared = (name: string) => async () => sharedData('media', name);

const FILES = {
  'trimmed between two frames': () => copyOfClip(['-ss', '1.31'], []),
  'fragments with negative offsets': () =>
    copyOfClip([], ['-movflags', 'negative_cts_offsets+frag_keyframe+empty_moov']),
  'no table of sync samples': async () => withoutSyncTable(await makeClip({ bFrames: 0 })),
  ...(hasSharedData && {
    'sync samples that are not IDR': shared('non-idr-sync-old-lavf.mp4'),
    'open GOPs and an edit list': shared('open-gop-editlist.mp4'),
  }),
};

/** Runs in the page: the time and the green channel of the picture that each seek lands on. */
async function seekAndLook([url, times, width, height]: [string, number[], number, number]) {
  const video = document.body.appendChild(document.createElement('video'));
  const nextFrame = () =>
    new Promise<number>((resolve, reject) => {
      video.onerror = () => reject(new Error(video.error!.message));
      video.requestVideoFrameCallback((_, frame) => resolve(frame.mediaTime));
    });
  const once = (type: string) =>
    new Promise((resolve) => video.addEventListener(type, resolve, { once: true }));
  video.src = url;
  await Promise.all([nextFrame(), once('loadeddata')]);
  const canvas = new OffscreenCanvas(width, height).getContext('2d')!;
  canvas.imageSmoothingQuality = 'high';
  const landings = [];
  for (const time of times) {
    const shown = nextFrame();
    video.currentTime = time;
    const [seconds] = await Promise.all([shown, once('seeked')]);
    canvas.drawImage(video, 0, 0, width, height);
    const { data } = canvas.getImageData(0, 0, width, height);
    landings.push({ seconds, green: [...data.filter((_, i) => i % 4 === 1)] });
  }
  return landings;
}

describeInBrowser('a seek in Chromium to a start point shows that keyframe', () => {
  test.each(Object.entries(FILES))('%s', async (_, make) => {
    const path = await make();
    const app = express().get('/video', (_, response) =>
      response.sendFile(path, { dotfiles: 'allow' }),
    );
    const server = app.get('/', (_, response) => response.send('<body>')).listen(0, '127.0.0.1');
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, 'listening');
    const page = await newPage();
    await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`);

    const index = await indexPath(path);
    // Backwards, so that the decoder never holds the frames before a start point.
    const gops = [...index.gopStarts.keys()].slice(1, 4).reverse();
    const times = gops.map((gop) => gopSeconds(index, gop) + 0.001);
    const landings = await page.evaluate(seekAndLook, ['/video', times, WIDTH, HEIGHT] as never);

    const order = shownOrder(index.video, 0, index.video.sizes.length);
    const last = order.indexOf(index.gopStarts[gops[0]!]!);
    const pictures = await runFfmpeg([
      ...[
        '-ignore_editlist',
        '1',
        '-i',
        path,
        ...(await frameTiming('passthrough')),
        '-frames:v',
        `${last + 1}`,
      ],
      ...['-s', `${WIDTH}x${HEIGHT}`, '-pix_fmt', 'rgb24', '-f', 'rawvideo', '-'],
    ]);
    expect(gops).not.toEqual([]);
    gops.forEach((gop, i) => {
      const { seconds, green } = landings[i]!;
      const at = order.indexOf(index.gopStarts[gop]!) * green.length * 3 + 1;
      const error = green.reduce(
        (sum, value, p) => sum + Math.abs(value - pictures[at + 3 * p]!),
        0,
      );
      expect(seconds).toBeCloseTo(gopSeconds(index, gop), 3);
      // The two scale and convert colour differently.
      expect(error / green.length).toBeLessThan(10);
    });
  });
});
