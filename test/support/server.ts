import { onTestFinished } from 'vitest';
import { parseSettings, type GivenSettings } from '../../src/config/settings.js';
import { startServer, type Overrides } from '../../src/http/start.js';
import { tempDir } from './temp-dir.js';

export { noise } from '../../bench/faults/files.js';

/** A link that a busy machine cannot make seem longer or slower. */
export const NEAR = { roundTrip: 1, originRate: '800Mbit' };

/** Every request waits for a check, and with so long a round trip none gives up on a late one. */
export const ALWAYS_CHECKED = { revalidate: 0, stale: 0, roundTrip: 60_000 };

/** The nodes of a group need the same one. */
export const ADMIN_TOKEN = 'the-token-of-all-tests';
export const AS_ADMIN = { authorization: `Bearer ${ADMIN_TOKEN}` };

/** A real server on loopback until the test ends. Warming is off unless `warmRate` is given. */
export async function startCache(given: GivenSettings, overrides?: Overrides) {
  const data = given.data ?? tempDir();
  const settings = parseSettings({
    port: 0,
    logLevel: 'silent',
    warmRate: 0,
    adminToken: ADMIN_TOKEN,
    ...given,
    data,
  });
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
      const { fills } = server.service;
      const linger = fills.linger.bind(fills);
      fills.linger = (fill, _ms, subscriber) => linger(fill, 3_600_000, subscriber);
    },
    /** Fetches all that the policy wants, now. */
    warm: () => server.service.prefetchers.drain(new AbortController().signal),
  };
}
