// Seeded viewers and a flaky origin, for the soak and the kills. Every byte received is checked.
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../../src/stats/random.js';
import { ask } from './client.js';
import { videoVersion } from './files.js';
import { etagOf, ScriptedOrigin, type Exchange } from './origin.js';

const MAX_READ_BYTES = 1_200_000;

export class Traffic {
  readonly origin = new ScriptedOrigin();
  readonly counts = {
    reads: 0,
    abandoned: 0,
    failed: 0,
    checkedBytes: 0,
    wrongAnswers: 0,
    drips: 0,
    slowestMs: 0,
  };
  /** The two versions that each video switches between. */
  readonly #versions = new Map<string, Buffer[]>();
  readonly #random: () => number;

  constructor(seed: number, videos: number) {
    this.#random = seededRandom(seed);
    for (let i = 0; i < videos; i++) {
      const versions = [videoVersion(2 * i), videoVersion(2 * i + 1)];
      this.#versions.set(`${i}.mp4`, versions);
      this.origin.files[`${i}.mp4`] = versions[0]!;
    }
  }

  /** From now on 3% of answers are 503, 5% are cut off, 2% are late, and this share drips. */
  makeFlaky(dripShare = 0): void {
    this.origin.behave = async ({ response, begin, send, answer }: Exchange) => {
      this.origin.requests.length = 0;
      const luck = this.#random();
      if (luck < 0.03) return response.writeHead(503).end();
      if (luck > 0.98) await sleep(500);
      if (luck >= 0.08 + dripShare) return answer();
      const body = begin();
      if (luck >= 0.08) {
        this.counts.drips++;
        for (let at = 0; at < body.length && !response.destroyed; await sleep(1000)) {
          response.write(body.subarray(at, ++at));
        }
        return response.end();
      }
      await send(body.subarray(0, Math.floor(this.#random() * body.length)));
      return response.destroy();
    };
  }

  replaceOne(): void {
    const name = this.#pick();
    this.origin.files[name] = this.#versions.get(name)!.find((v) => v !== this.origin.files[name])!;
  }

  /** Runs viewers against a cache until the signal aborts. */
  async run(url: string, viewers: number, pauseMs: number, signal: AbortSignal): Promise<void> {
    const viewer = async (): Promise<void> => {
      while (!signal.aborted) await Promise.all([this.#view(url), sleep(pauseMs)]);
    };
    await Promise.all(Array.from({ length: viewers }, viewer));
  }

  /** Reads each video whole from a healthy origin, and returns those that never came complete. */
  async unreadable(url: string): Promise<string[]> {
    this.origin.behave = (exchange) => exchange.answer();
    const names: string[] = [];
    for (const name of this.#versions.keys()) {
      // The first read may be the one that finds the video replaced.
      const isRead = (await this.#read(url, name, 0)) || (await this.#read(url, name, 0));
      if (!isRead) names.push(name);
    }
    return names;
  }

  /** The first videos are the popular ones. */
  #pick(): string {
    return `${Math.floor(this.#random() ** 2 * this.#versions.size)}.mp4`;
  }

  async #view(url: string): Promise<void> {
    const random = this.#random;
    const name = this.#pick();
    const kind = random();
    const start = Math.floor(random() * this.origin.files[name]!.length);
    const bytes = Math.ceil(random() ** 2 * MAX_READ_BYTES);
    if (kind < 0.05) await ask(`${url}/media/missing-${start}.mp4`);
    else if (kind < 0.15) await ask(`${url}/api/seek?video=${name}&t=${random() * 100}`);
    else if (kind < 0.45) await this.#read(url, name, start, Infinity, bytes);
    else await this.#read(url, name, start, start + bytes);
  }

  /** Returns whether the answer was complete. Its ETag says which version it must be. */
  async #read(
    url: string,
    name: string,
    start: number,
    end = Infinity,
    leaveAtBytes = Infinity,
  ): Promise<boolean> {
    const { counts } = this;
    const startedMs = performance.now();
    const { status, headers, body, isComplete } = await ask(`${url}/media/${name}`, {
      range: `${start}-${end === Infinity ? '' : end - 1}`,
      onProgress: (bytes) => bytes >= leaveAtBytes,
    });
    counts.reads++;
    counts.slowestMs = Math.max(counts.slowestMs, Math.round(performance.now() - startedMs));
    if (status === 0 || status === 502 || status === 504) {
      counts.failed++;
      return false;
    }
    if (!isComplete) counts[body.length >= leaveAtBytes ? 'abandoned' : 'failed']++;
    const version = this.#versions.get(name)!.find((data) => etagOf(data) === headers.etag);
    const expected = version?.subarray(start, isComplete ? end : start + body.length);
    if (status !== 206 || !expected?.equals(body)) {
      counts.wrongAnswers++;
      const wrongAt = start + body.findIndex((byte, i) => byte !== expected?.[i]);
      const cause = status === 206 ? `byte ${wrongAt} is wrong` : String(body).slice(0, 200);
      console.error(`${name} from ${start}: ${status}, ${headers['cache-status']}, ${cause}`);
    }
    counts.checkedBytes += body.length;
    return isComplete;
  }
}
