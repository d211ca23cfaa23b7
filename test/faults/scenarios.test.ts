import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'vitest';
import { SCENARIOS } from '../../bench/faults/scenarios.js';
import { Stage, type StartCache } from '../../bench/faults/stage.js';
import { parseSettings } from '../../src/config/settings.js';
import { startServer } from '../../src/http/start.js';
import { NEAR } from '../support/server.js';

/** So that no request gives up on a check, and one that waits for a held origin hangs. */
const PATIENT = { roundTrip: 60_000, originTimeout: 3600 };

// Default settings but for the link, so warming is on. They run side by side, as many only wait.
describe.concurrent.each(Object.entries(SCENARIOS))('%s', (kind, scenarios) => {
  const given = { ...(kind === 'Cache-Control' ? PATIENT : NEAR), port: 0, logLevel: 'silent' };
  // An odd origin may send the whole file for each prefix, so it gets one small batch.
  const budget = kind === 'The origin answers ranges oddly' ? { bytesPerSecond: 200_000 } : {};
  for (const scenario of scenarios) {
    test(scenario.name, async ({ expect, onTestFinished }) => {
      const data = mkdtempSync(join(tmpdir(), 'seekcache-'));
      onTestFinished(() => rmSync(data, { recursive: true, force: true }));
      const start: StartCache = async (origin, revalidate) => {
        const settings = parseSettings({ ...given, origin, revalidate, data });
        const { url, service, close } = await startServer(settings);
        // Prefetch that meets a replaced file may end in an error, which is not for a viewer to see.
        const idle = () =>
          service.prefetchers.drain(AbortSignal.timeout(500), budget).catch(() => {});
        return { url, idle, stop: close };
      };
      await expect(Stage.play(scenario, start, 100_000)).resolves.toBeUndefined();
    });
  }
});
