import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { hasCode } from '../../src/common/errors.js';
import { withFileSource } from '../../src/ingest/file-source.js';
import { indexFile } from '../../src/ingest/index-file.js';
import { parsePolicy } from '../../src/policies/registry.js';
import { PAPER_MODEL, SERVER_MODEL } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import { DEFAULT_ZIPF, zipfWorkload } from '../../src/replay/workload/zipf.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';

test.skipIf(!hasSharedData)('every public file that has an index can be simulated', async () => {
  let count = 0;
  for (const name of readdirSync(sharedData('media')).filter((file) => /\.(mp4|mov)$/.test(file))) {
    const index = await withFileSource(sharedData('media', name), indexFile).catch((error) => {
      if (!hasCode(error, 'not-indexable')) throw error;
    });
    if (!index) continue;
    count++;
    const zipf = { ...DEFAULT_ZIPF, requests: 10, fromStart: 0.5, watchSeconds: 2 };
    const workload = zipfWorkload([{ name, index }], zipf, 1);
    for (const model of [SERVER_MODEL, PAPER_MODEL]) {
      const capacityBytes = Math.round(index.sizeBytes / 2);
      const policy = parsePolicy('seek-cost');
      const result = simulate({ workload, model, policy, capacityBytes, seed: 1 });
      const odd = Object.entries(result).filter(([, value]) => !(value >= 0 && value < Infinity));
      expect(odd, name).toEqual([]);
      expect(result.delayedStartRatio, name).toBeGreaterThan(0);
    }
  }
  expect(count).toBeGreaterThan(10);
});
