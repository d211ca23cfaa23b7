import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { openGuide } from './guide.js';

test("the guide to a study runs one policy in the simulator, a paper's experiment and a server", async () => {
  const guide = await openGuide('own-policy');
  const written = (name: string) => readFileSync(join(guide.folder, name), 'utf8');
  symlinkSync(packagePath('media'), join(guide.folder, 'videos'));
  writeFileSync(join(guide.folder, 'fifo.mjs'), guide.next('js'));

  expect(await guide.run()).toMatch(/fifo.*±.*lru.*seek-cost/s);
  for (const name of ['runs.csv', 'report.html']) expect(written(name)).toContain('fifo');

  await guide.run();
  expect(written('figures/papa-figure-4.svg')).toContain('fifo');

  await guide.run();
  await guide.start();
  await guide.run();
  const stats: any = await (await fetch(`${guide.url}/api/stats`)).json();
  expect(stats).toMatchObject({ policy: expect.stringContaining('fifo'), seeks: 3 });
  expect(guide.blocksLeft()).toBe(0);
});
