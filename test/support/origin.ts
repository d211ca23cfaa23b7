import { onTestFinished } from 'vitest';
import { ScriptedOrigin } from '../../bench/faults/origin.js';
import { SlowLink } from '../../src/demo/slow-link.js';

export type { Exchange } from '../../bench/faults/origin.js';

/** A web server on loopback until the test ends. Set `behave` to make it misbehave. */
export async function startOrigin(initial: Record<string, Buffer> = {}) {
  const origin = await new ScriptedOrigin({ ...initial }).restart();
  onTestFinished(() => origin.stop());
  return Object.assign(origin, {
    /** The same origin, as seen from far away. */
    async behind(link: { roundTripMs: number; bytesPerSecond: number }, each?: number) {
      const slow = new SlowLink(origin.port, link, each);
      onTestFinished(() => slow.close());
      return Object.assign(slow, { url: await slow.listen() });
    },
  });
}
