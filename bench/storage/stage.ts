// Cloud storage as a WebDAV server 300 ms away, and the two caches in front of it.
import { join } from 'node:path';
import { SlowLink } from '../../src/demo/slow-link.js';
import { freePort, scratchFolder, startListening, startSeekcache } from '../processes.js';
import type { Running } from '../processes.js';

export interface Cache extends Running {
  /** Where the origin's files are. It ends in a slash. */
  readonly media: string;
  readonly link: SlowLink;
}

export const ADMIN_TOKEN = 'bench';
/** Both caches take the origin's word for this long. */
const TRUSTED_SECONDS = 3600;

async function startRclone(args: readonly string[]): Promise<Running> {
  const port = await freePort();
  const common = ['--addr', `127.0.0.1:${port}`, '--read-only', '--log-level', 'ERROR'];
  const config = ['--config', join(scratchFolder(), 'none.conf')];
  return startListening('rclone', ['serve', 'webdav', ...args, ...common, ...config], port);
}

export function startStorage(folder: string): Promise<Running> {
  return startRclone([folder]);
}

export interface Setup {
  readonly storage: Running;
  readonly cacheBytes: number;
  readonly connectionBytesPerSecond?: number;
  readonly rcloneFlags?: readonly string[];
}

/** Runs some work on one cache, over a link of its own: 300 ms and 200 Mbit/s. */
export async function withCache<Result>(
  name: 'seekcache' | 'rclone',
  { storage, cacheBytes, connectionBytesPerSecond, rcloneFlags = [] }: Setup,
  work: (cache: Cache) => Promise<Result>,
): Promise<Result> {
  const far = { roundTripMs: 300, bytesPerSecond: 25e6 };
  const link = new SlowLink(Number(new URL(storage.url).port), far, connectionBytesPerSecond);
  const origin = await link.listen();
  const running = await (name === 'seekcache'
    ? startSeekcache({
        origin,
        'cache-size': cacheBytes,
        'admin-token': ADMIN_TOKEN,
        revalidate: TRUSTED_SECONDS,
        drain: 0,
      })
    : startRclone([
        ...[':webdav:', '--webdav-url', origin, '--cache-dir', scratchFolder()],
        ...['--vfs-cache-mode', 'full', '--vfs-cache-max-size', `${cacheBytes}B`],
        ...['--dir-cache-time', `${TRUSTED_SECONDS}s`, '--vfs-fast-fingerprint', ...rcloneFlags],
      ]));
  try {
    return await work({
      ...running,
      link,
      media: running.url + (name === 'rclone' ? '/' : '/media/'),
    });
  } finally {
    await running.stop();
    await link.close();
  }
}

export async function propfind(url: string): Promise<string> {
  const response = await fetch(url, { method: 'PROPFIND', headers: { depth: '1' } });
  if (response.status !== 207) throw new Error(`${url} answered ${response.status}.`);
  return response.text();
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await work();
  return performance.now() - startedMs;
}
