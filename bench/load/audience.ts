// Many viewers at once, each reading at the film's rate and seeking now and then.
import { get, type IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { gopAt, type SampleTable } from '../../src/frames/sample-table.js';
import { seededRandom } from '../../src/stats/random.js';
import type { Row } from '../table.js';

export interface Audience {
  /** All films are alike. Viewers are spread evenly over them. */
  readonly index: SampleTable;
  readonly names: readonly string[];
  readonly viewers: number;
  readonly seconds: number;
  readonly meanWatchSeconds: number;
  readonly seed: number;
}

type AskStart = (name: string, seconds: number, headers: Record<string, string>) => Promise<number>;

const RAMP_SECONDS = 10;
const AHEAD_SECONDS = 2;

/** A byte is on time if it has come when it is to be played. Playback begins at the seek, and never waits. */
export async function watchAll(url: string, audience: Audience, askStart?: AskStart): Promise<Row> {
  const { index, names, viewers, meanWatchSeconds } = audience;
  const bytesPerSecond = index.sizeBytes / index.durationSeconds;
  const endMs = performance.now() + 1000 * audience.seconds;
  const totals = { neededBytes: 0, onTimeBytes: 0, failures: 0 };

  const view = async (viewer: number, random: () => number): Promise<void> => {
    const startedMs = performance.now();
    const playedSeconds = (): number => (performance.now() - startedMs) / 1000;
    const seconds = Math.min(2 * meanWatchSeconds * random(), (endMs - startedMs) / 1000);
    const name = names[viewer % names.length]!;
    const agent = { 'user-agent': `viewer ${viewer}` };
    const target = random() * (index.durationSeconds - 3 * meanWatchSeconds);
    const start = (await askStart?.(name, target, agent)) ?? target;
    const range = `bytes=${index.video.offsets[index.gopStarts[gopAt(index, start)]!]}-`;
    const isSated = (): boolean => readBytes >= (playedSeconds() + AHEAD_SECONDS) * bytesPerSecond;
    const neededBytes = seconds * bytesPerSecond;
    let readBytes = 0;
    let response: IncomingMessage | undefined;
    let isOver = false;
    const fail = (): void => void (isOver || totals.failures++);
    const options = { headers: { ...agent, range }, agent: false };
    const request = get(`${url}/media/${name}`, options, (answer) => {
      if (answer.statusCode !== 206) fail();
      response = answer.on('error', fail).on('data', (chunk: Buffer) => {
        const from = Math.max(readBytes, playedSeconds() * bytesPerSecond);
        totals.onTimeBytes += Math.max(
          0,
          Math.min(neededBytes, (readBytes += chunk.length)) - from,
        );
        if (isSated()) answer.pause();
      });
    }).on('error', fail);
    while (playedSeconds() < seconds) {
      await sleep(1000 * Math.min(1, seconds - playedSeconds()));
      if (!isSated()) response?.resume();
    }
    isOver = true;
    request.destroy();
    totals.neededBytes += neededBytes;
  };

  await Promise.all(
    Array.from({ length: viewers }, async (_, viewer) => {
      const random = seededRandom(audience.seed * viewers + viewer);
      await sleep((1000 * RAMP_SECONDS * viewer) / viewers);
      while (performance.now() < endMs) await view(viewer, random);
    }),
  );
  const onTime = `${((100 * totals.onTimeBytes) / totals.neededBytes).toFixed(1)}%`;
  return { 'Bytes on time': onTime, Failures: totals.failures };
}
