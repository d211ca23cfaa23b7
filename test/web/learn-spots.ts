import { expect } from 'vitest';
import type { startCache } from '../support/server.js';

/**
 * Leaves a cache idle, and warmed for seeks to these places. They do not go through `/api/seek`,
 * whose fetches end on a timer, so that the machine's speed cannot decide what is cached.
 */
export async function learnSpots(
  cache: Awaited<ReturnType<typeof startCache>>,
  name: string,
  spots: number[],
) {
  const { service } = cache;
  const file = await service.titles.openIndexed(name);
  const untilIdle = () => expect.poll(() => service.fills.runningCount).toBe(0);
  await untilIdle();
  for (const seconds of spots) {
    const seek = { positionSeconds: seconds, startSeconds: seconds };
    service.viewings.seek(file, { address: 'earlier', agent: '' }, undefined, seek);
  }
  await cache.warm();
  await untilIdle();
  return file;
}
