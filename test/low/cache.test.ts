import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { simulate } from '../../src/index.js';
import { bytesOf, FragmentReader, readInit } from '../../src/packaging/read-fragments.js';
import type { ReadFragment } from '../../src/packaging/read-fragments.js';
import { makeClip, runFfmpeg } from '../support/clips.js';
import { ALWAYS_CHECKED, AS_ADMIN, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { ask, CLOCK, film, NAME, startSite, stateOf, TONE_HZ } from './support.js';

/** Room for the low rendition, and for no GOP of the original. */
const SMALL = { cacheSize: '400kB' };

const fragmentsIn = async (response: Response, reader = new FragmentReader()) =>
  reader.push(new Uint8Array(await response.arrayBuffer()));
const only = (kind: string, all: ReadFragment[]) => all.filter(({ init }) => init.kind === kind);

async function warmed(name = NAME, given = {}) {
  const site = await startSite({ [name]: await film(name.slice(-3)) }, { ...SMALL, ...given });
  expect((await site.admin('warm', { videos: [name] })).videos[0].low).toEqual({ share: 1 });
  return site;
}

async function decoded(fragments: ReadFragment[], options: string) {
  const path = join(tempDir(), 'part.mp4');
  writeFileSync(path, bytesOf(fragments));
  return runFfmpeg(['-i', path, ...options.split(' '), '-']);
}

test.each(['talk.mp4', 'talk.mkv'])(
  'after warm, a seek in %s starts on the second that it asks for, without the origin',
  async (name) => {
    const { cache, origin } = await warmed(name);
    expect(origin.sentBytes).toBeLessThan(1.1 * origin.files[name]!.length);
    const asked = origin.requests.length;
    const response = await ask(cache, 'seek', 5.5, name);
    const told = JSON.parse(response.headers.get('Seekcache-Seek')!);
    expect(told).toMatchObject({ start: 5.5, rendition: { height: 180 } });
    const pictures = only('video', await fragmentsIn(response));
    expect(pictures.map(({ startSeconds }) => Math.round(startSeconds))).toEqual([5, 6, 7]);
    const [luma] = await decoded(pictures, '-frames:v 1 -vf crop=2:2:8:8 -f rawvideo');
    expect((luma! - CLOCK.black) / CLOCK.perSecond).toBeCloseTo(5, 0);
    expect(origin.requests.length).toBe(asked);
    expect(await cache.stats()).toMatchObject({ lowStarts: 1, cachedSeeks: 1 });
  },
);

test('its sound joins that of the original with no click, at any frame', async () => {
  const { cache } = await warmed();
  const { tracks } = (await (await ask(cache, 'stream', 0)).json()) as any;
  const reader = new FragmentReader(readInit(Buffer.from(tracks[1].init, 'base64')));
  const url = `${cache.url}/hls/${NAME}/${tracks[1].prefix}-1.m4s`;
  const own = await fragmentsIn(await fetch(url), reader);
  const low = only('audio', await fragmentsIn(await ask(cache, 'low', 3)));
  const framesOf = (all: ReadFragment[]) => all.flatMap(({ frames }) => frames);
  const lowAt = new Map(framesOf(low).map((frame) => [frame.decodeTicks, frame.data]));
  expect(low[0]!.init.bytes).toEqual(new Uint8Array(own[0]!.init.bytes));
  expect(bytesOf(low).length / lowAt.size).toBeLessThan(
    bytesOf(own).length / framesOf(own).length / 2,
  );

  // The two take turns every ten frames, each frame with the 7-byte header of a bare AAC stream.
  const mixed = framesOf(own).flatMap(({ decodeTicks, data }, i) => {
    const bytes = Math.floor(i / 10) % 2 ? data : lowAt.get(decodeTicks)!;
    const length = bytes.length + 7;
    const head = [0xff, 0xf1, 0x50, 0x80 | (length >> 11), length >> 3, (length << 5) | 0x1f, 0xfc];
    return [Buffer.from(head), bytes];
  });
  const path = join(tempDir(), 'mixed.aac');
  writeFileSync(path, Buffer.concat(mixed));
  const pcm = await runFfmpeg(['-i', path, '-ac', '1', '-f', 'f32le', '-']);
  const samples = new Float32Array(new Uint8Array(pcm).buffer).subarray(4096);
  // Each sample of a pure tone follows from the two before it. A skip or a click would not.
  const factor = 2 * Math.cos((2 * Math.PI * TONE_HZ) / 44_100);
  const errors = samples
    .subarray(2)
    .map((next, i) => next - factor * samples[i + 1]! + samples[i]!);
  const peakOf = (all: Float32Array) => all.reduce((most, one) => Math.max(most, Math.abs(one)), 0);
  expect(peakOf(errors)).toBeLessThan(0.01 * peakOf(samples));
});

test('it counts against the cache, survives a restart, and is no file of the origin', async () => {
  const { cache, settings } = await warmed();
  const before = await (await ask(cache, 'low', 4)).arrayBuffer();
  const { usedBytes } = await cache.stats();
  const ownBytes = cache.service.files.get(NAME)!.present.totalBytes;
  expect(usedBytes - ownBytes).toBeGreaterThan(before.byteLength);
  await cache.close();
  const again = await startCache({ ...settings, data: cache.settings.data });
  expect(await (await ask(again, 'low', 4)).arrayBuffer()).toEqual(before);
  const { videos } = (await (await fetch(`${again.url}/api/videos`)).json()) as any;
  expect(videos.map(({ name }: any) => name)).toEqual([NAME]);
  expect((await fetch(again.mediaUrl(`${NAME}\tlow`))).status).toBe(400);
});

test('an edge makes it from the bytes of its parent, which keeps none', async () => {
  const {
    cache: parent,
    origin,
    settings,
    admin,
  } = await startSite({ [NAME]: await film() }, { tier: 'parent' });
  const edge = await startCache({ ...settings, ...SMALL, tier: 'edge', parent: parent.url });
  const init = { method: 'POST', headers: AS_ADMIN, body: JSON.stringify({ videos: [NAME] }) };
  await fetch(`${edge.url}/api/admin/warm`, init);
  expect(await stateOf(edge)).toEqual({ share: 1 });
  expect((await parent.stats()).originBytes).toBe(origin.sentBytes);
  const asked = origin.requests.length;
  const told = JSON.parse((await ask(edge, 'seek', 5.5)).headers.get('Seekcache-Seek')!);
  expect(told).toMatchObject({ start: 5.5, rendition: { height: 180 } });
  expect(origin.requests.length).toBe(asked);
  await admin('warm', { videos: [NAME] });
  expect(await stateOf(parent)).toEqual({ share: 0, failure: 'this policy or tier keeps none' });
});

test('it is blocked and purged with its original', async () => {
  const { cache, admin } = await warmed();
  await admin('block', { videos: [NAME] });
  for (const route of ['seek', 'low']) expect((await ask(cache, route, 4)).status).toBe(451);
  await admin('unblock', { videos: [NAME] });
  expect((await ask(cache, 'low', 4)).status).toBe(200);
  expect((await admin('purge', { all: true })).videos).toHaveLength(1);
  expect(await cache.stats()).toMatchObject({ usedBytes: 0, videos: 0 });
  expect((await ask(cache, 'low', 4)).status).toBe(204);
});

test('it is not served once the origin has replaced the file, or refuses the viewer', async () => {
  const { cache, origin } = await warmed(NAME, {
    ...ALWAYS_CHECKED,
    authorize: 'origin',
    cacheSize: '4MB',
  });
  origin.behave = ({ request, response, answer }) =>
    request.headers.cookie === 'id=ann' ? answer() : response.writeHead(403).end();
  const asAnn = { headers: { cookie: 'id=ann' } };
  for (const route of ['seek', 'low', 'stream']) {
    expect((await ask(cache, route, 4, NAME, asAnn)).status).toBe(200);
    expect((await ask(cache, route, 4, NAME, { headers: { cookie: 'id=bob' } })).status).toBe(403);
  }
  origin.files[NAME] = readFileSync(await makeClip());
  await expect.poll(async () => (await ask(cache, 'low', 4, NAME, asAnn)).status).toBe(204);
});

test.each([
  ['--low-renditions is off', { lowRenditions: 'off' }, undefined],
  ['FFMPEG_PATH is not a program', {}, '/no/ffmpeg'],
  ['ffmpeg failed', {}, '/bin/sh'],
] as const)(
  'when %s, a seek starts as in a file, and the reason is given',
  async (why, given, path) => {
    const { cache, admin } = await startSite({ [NAME]: await film() }, { ...SMALL, ...given });
    const failing = join(tempDir(), 'ffmpeg');
    writeFileSync(failing, `#!${path}\ntest $# -le 2\n`, { mode: 0o755 });
    onTestFinished(() => void vi.unstubAllEnvs());
    if (path) vi.stubEnv('FFMPEG_PATH', path === '/bin/sh' ? failing : path);
    const report = await admin('warm', { videos: [NAME] });
    expect(report).toMatchObject({ failed: [], videos: [{ low: { share: 0 } }] });
    expect((await stateOf(cache)).failure).toContain(why);
    expect(await (await ask(cache, 'seek', 7)).json()).toHaveProperty('start');
  },
);

test('a sibling serves as the low rendition, and none is made', async () => {
  const small = readFileSync(await makeClip({ seconds: 9, gopSeconds: 3 }));
  const files = { [NAME]: await film(), 'talk_144p.mp4': small };
  const { cache, admin } = await startSite(files, { ...SMALL, ladder: '_\\d+p' });
  await admin('warm', { videos: [NAME] });
  const response = await ask(cache, 'seek', 5);
  expect(JSON.parse(response.headers.get('Seekcache-Seek')!).rendition.height).toBe(90);
  expect(only('video', await fragmentsIn(response))[0]!.startSeconds).toBeCloseTo(3, 1);
  expect((await cache.stats()).lowSeconds).toBe(0);
});

test('the simulator shows what it gains', async () => {
  const given = { requests: 200, videoCount: 2, gap: 600, cache: '10%', policy: 'seek-cost' };
  const [plain, low] = await Promise.all([simulate(given), simulate({ ...given, stream: true })]);
  expect(low.runs[0]!.meanLowSeconds).toBeGreaterThan(0);
  expect(low.runs[0]!.meanWaitMs).toBeLessThan(plain.runs[0]!.meanWaitMs * 0.6);
});
