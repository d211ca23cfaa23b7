import { readFileSync } from 'node:fs';
import type { GivenSettings } from '../../src/config/settings.js';
import { makeMedia } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { AS_ADMIN, startCache } from '../support/server.js';

/** The top left corner is this bright at a moment, so a picture says when it is from. */
export const CLOCK = { black: 30, perSecond: 18, seconds: 10 };
export const TONE_HZ = 440;

/** A 1.6 Mbit/s film with a clock in its corner and a steady tone. */
export async function makeFilm(seconds: number, gopSeconds: number, extension = 'mp4') {
  const luma = `${CLOCK.black}+${CLOCK.perSecond}*mod(T\\,${CLOCK.seconds})`;
  const line = `-f lavfi -i testsrc2=size=640x360:rate=25
    -f lavfi -i color=size=8x8:rate=25,geq=lum=${luma}:cb=128:cr=128,scale=128:128
    -f lavfi -i sine=frequency=${TONE_HZ}:sample_rate=44100 -filter_complex overlay -t ${seconds}
    -c:v libx264 -preset superfast -pix_fmt yuv420p -bf 2 -g ${25 * gopSeconds} -sc_threshold 0
    -b:v 1500k -minrate 1500k -maxrate 1500k -bufsize 1500k -nal-hrd cbr -c:a aac -b:a 128k -ac 2`;
  return readFileSync(await makeMedia(line.split(/\s+/), extension));
}

/** A cache that is 300 ms and 8 Mbit/s from its origin, once `slow` is called. */
export async function startSite(files: Record<string, Buffer>, given: GivenSettings = {}) {
  const origin = await startOrigin(files);
  const link = await origin.behind({ roundTripMs: 0, bytesPerSecond: Infinity });
  const settings = { origin: link.url, roundTrip: 300, originRate: '8Mbit', ...given };
  const cache = await startCache(settings);
  const admin = async (action: string, body: object): Promise<any> => {
    const init = { method: 'POST', headers: AS_ADMIN, body: JSON.stringify(body) };
    return (await fetch(`${cache.url}/api/admin/${action}`, init)).json();
  };
  const slow = () => (link.link = { roundTripMs: 300, bytesPerSecond: 1e6 });
  return { origin, link, cache, settings, admin, slow };
}

type Cache = { url: string };

export const NAME = 'talk.mp4';
export const film = (extension?: string) => makeFilm(9, 3, extension);

export const ask = (cache: Cache, route: string, t: number, name = NAME, init?: RequestInit) =>
  fetch(`${cache.url}/api/${route}?video=${name}&t=${t}&rendition=low`, init);
export const stateOf = async (cache: Cache, name = NAME): Promise<any> =>
  ((await (await fetch(`${cache.url}/api/timeline?video=${name}`)).json()) as any).low;
