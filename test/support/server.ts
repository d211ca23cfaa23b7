import { onTestFinished } from 'vitest';
import { parseSettings, type GivenSettings } from '../../src/server/settings.js';
import { startServer, type Overrides } from '../../src/server/start.js';
import { tempDir } from './temp-dir.js';

export { noise } from '../../bench/faults/files.js';

/** A link that a busy machine cannot make seem longer or slower. */
export const NEAR = { roundTrip: 1, originRate: '800Mbit' };

/** Every request waits for a check, and with so long a round trip none gives up on a late one. */
export const ALWAYS_CHECKED = { revalidate: 0, stale: 0, roundTrip: 60_000 };

/** A real server on loopback until the test ends. Warming is off unless `warmRate` is given. */
export async function startCache(given: GivenSettings, overrides?: Overrides) {
  const data = given.data ?? tempDir();
  const settings = parseSettings({ port: 0, logLevel: 'silent', warmRate: 0, ...given, data });
  const server = await startServer(settings, overrides);
  onTestFinished(() => server.close());
  const mediaUrl = (name: string) =>
    `${server.url}/media/${name.split('/').map(encodeURIComponent).join('/')}`;
  const json = async (path: string): Promise<any> => (await fetch(server.url + path)).json();
  return {
    ...server,
    settings,
    mediaUrl,
    /** `end` is exclusive. */
    async read(name: string, start?: number, end?: number) {
      const range = `bytes=${start}-${end === undefined ? '' : end - 1}`;
      const response = await fetch(
        mediaUrl(name),
        start === undefined ? {} : { headers: { range } },
      );
      if (!response.ok) throw new Error(`${response.status}: ${await response.text()}`);
      return Buffer.from(await response.arrayBuffer());
    },
    seek: (name: string, seconds: number) =>
      json(`/api/seek?video=${encodeURIComponent(name)}&t=${seconds}`),
    stats: () => json('/api/stats'),
    /** From now on, a fetch that is kept for a reader waits for it however late it comes. */
    holdFetches() {
      const { fetcher } = server.service;
      const linger = fetcher.linger.bind(fetcher);
      fetcher.linger = (fetch, _ms, holder) => linger(fetch, 3_600_000, holder);
    },
    /** Fetches all that the policy wants, now. */
    warm: () => server.service.prefetchers.drain(new AbortController().signal),
  };
}
