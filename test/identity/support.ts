import { createHmac } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startCli } from '../support/cli.js';
import { makeClip } from '../support/clips.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';
import { Viewer } from './viewer.js';

export type Settings = Parameters<typeof startCache>[0];

export const ADMIN_TOKEN = 'token-of-the-admin';
export const LINK_SECRET = 'a-secret-that-signs-links-to-titles';

/** Where the origin's paths are, as rows for `test.each`. */
export const MOUNTS = [
  { mount: '/media/', atRoot: false },
  { mount: '--at-root', atRoot: true },
];

/** The shortest `--revalidate` that leaves room for a few requests. */
export const REVALIDATE_SECONDS = 0.3;
export const outlastRevalidate = () => sleep(1000 * REVALIDATE_SECONDS + 200);

function routesOf(url: string, atRoot: unknown) {
  const own = atRoot ? `${url}/_seekcache` : url;
  return {
    /** Below this are the origin's paths. */
    media: atRoot ? url : `${url}/media`,
    /** Below this are the cache's own routes. */
    own,
    async admin(action: string, body?: object) {
      const response = await fetch(`${own}/api/admin/${action}`, {
        headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
        ...(body && { method: 'POST', body: JSON.stringify(body) }),
      });
      return { status: response.status, ...((await response.json()) as any) };
    },
  };
}

/** A server with the default of every setting that is not given, prefetch included. */
export async function serve(given: Settings) {
  const data = given.data ?? tempDir();
  const cache = await startCache({ warmRate: undefined, adminToken: ADMIN_TOKEN, ...given, data });
  return { url: cache.url, data, close: cache.close, ...routesOf(cache.url, given.atRoot) };
}

/** The same in a process of its own, to be killed or to have its log read. */
export async function serveCommand(origin: string, data: string, flags: string[] = [], env = {}) {
  const args = ['--origin', origin, '--data', data, '--port', '0', '--admin-token', ADMIN_TOKEN];
  const running = await startCli(['serve', ...args, ...flags], env);
  return { ...running, ...routesOf(running.url, false) };
}

export function signed(path: string) {
  const expires = String(Math.floor(Date.now() / 1000) + 3600);
  const hmac = createHmac('sha256', LINK_SECRET).update(`${expires}\n${path}`);
  return new URLSearchParams({ expires, signature: hmac.digest('base64url') });
}

/** Films whose variants differ by a multiple of this have the same pictures. */
export const CLIPS = 6;

/** Three seconds of video. All variants have one size, and differ at the start, middle and end. */
export async function film(variant: number, sizeBytes = 100_000) {
  const clip = readFileSync(await makeClip({ seconds: 3, audio: false, variant: variant % CLIPS }));
  // The minor version in `ftyp`, which no player reads.
  clip.writeUInt32BE(variant, 12);
  const padding = noise(sizeBytes - clip.length, variant);
  padding.writeUInt32BE(padding.length);
  padding.write('free', 4);
  return Buffer.concat([clip, padding]);
}

/** MPEG-TS packets of noise. All have one size. */
export function segment(seed: number) {
  const bytes = noise(188 * 100, seed);
  for (let at = 0; at < bytes.length; at += 188) bytes[at] = 0x47;
  return bytes;
}

export function playlist(
  names: string[],
  { tags = [] as string[], seconds = 2, isLive = false } = {},
) {
  const entries = names.map((name) => `#EXTINF:${seconds},\n${name}`);
  const end = isLive ? [] : ['#EXT-X-ENDLIST'];
  return ['#EXTM3U', '#EXT-X-TARGETDURATION:2', ...tags, ...entries, ...end, ''].join('\n');
}

export function master(names: string[], tags: string[] = []) {
  const entries = names.map(
    (name, i) =>
      `#EXT-X-STREAM-INF:BANDWIDTH=${i + 1}00000,RESOLUTION=${i + 1}60x${i + 1}90\n${name}`,
  );
  return ['#EXTM3U', ...tags, ...entries, ''].join('\n');
}

/** `address` is a file's path from the root, with any query. */
export function streamUrl(own: string, address: string) {
  const [path, query] = address.split('?');
  return `${own}/hls${path}/index.m3u8${query ? `?${query}` : ''}`;
}

export const posterUrl = (own: string, path: string) =>
  `${own}/api/timeline/poster?video=${path.slice(1)}`;

/** The `/hls/` segments and the poster of a film, from a cache that has never held another. */
export async function packaged(body: Buffer) {
  const origin = tempDir();
  writeFileSync(join(origin, 'film.mp4'), body);
  const { own, close } = await serve({ origin });
  const viewer = new Viewer();
  const stream = await viewer.play(streamUrl(own, '/film.mp4'));
  const poster = await viewer.see(posterUrl(own, '/film.mp4'));
  await close();
  const failure = [...stream, poster].find((seen) => !seen.includes('bytes'));
  if (failure) throw new Error(`The film cannot be packaged: ${failure}.`);
  return { stream, poster };
}

export function pathsIn(folder: string) {
  return (readdirSync(folder, { recursive: true }) as string[]).map((name) => join(folder, name));
}

export const filesIn = (folder: string) =>
  pathsIn(folder).filter((path) => statSync(path).isFile());
