import { expect, test } from 'vitest';
import { readBack } from '../../bench/sizing/read-back.js';
import { join } from 'node:path';
import { makeClip, runFfmpeg } from '../support/clips.js';
import { hasSharedData, sharedData } from '../support/shared-data.js';
import { tempDir } from '../support/temp-dir.js';

test.skipIf(!hasSharedData)("real seeks are read back from nginx's log", async () => {
  const film = join(tempDir(), 'film.mp4');
  const piece = await makeClip({ seconds: 30, gopSeconds: 2, videoKbps: 400 });
  const copy = ['-t', '2565', '-c', 'copy', '-movflags', '+faststart'];
  await runFfmpeg(['-stream_loop', '-1', '-i', piece, ...copy, film]);
  const { seeks, inferred, found } = await readBack(
    sharedData('traces/lancaster-kerrang.csv'),
    film,
  );
  expect(found / seeks).toBeGreaterThan(0.9);
  expect(found / inferred).toBeGreaterThan(0.9);
});
