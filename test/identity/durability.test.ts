// Pins outlast accidents, and backups leave nothing behind.
import { readdirSync, rmSync, watch } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { silence, startSite, type Reply } from './site.js';
import {
  ADMIN_TOKEN,
  film,
  master,
  outlastRevalidate,
  playlist,
  REVALIDATE_SECONDS,
  segment,
  serve,
  serveCommand,
} from './support.js';
import { digest, range, see, Viewer } from './viewer.js';

type Cache = Pick<Awaited<ReturnType<typeof serve>>, 'admin'>;

async function expectPinnedWhole({ admin }: Cache, name: string, leastBytes: number) {
  const pins = async () =>
    (await admin('pins')).videos.map((pin: any) => ({
      name: pin.name,
      isWhole: pin.cachedBytes === pin.sizeBytes && pin.sizeBytes >= leastBytes,
    }));
  await expect.poll(pins, { timeout: 10_000 }).toEqual([{ name, isWhole: true }]);
}

test('a pinned file that is replaced, and asked for once, is still pinned after a restart', async () => {
  const files: Record<string, Reply> = {
    '/talk.mp4': { body: await film(1), validators: 'date' },
  };
  const site = await startSite(files);
  const settings = { origin: site.url, revalidate: REVALIDATE_SECONDS };
  const first = await serve(settings);
  expect(await first.admin('pin', { videos: ['talk.mp4'] })).toMatchObject({ status: 200 });

  const body = await film(2, 900_000);
  files['/talk.mp4'] = { body, validators: 'date', modified: new Date('2021-01-01') };
  // The check may end after the viewer has been answered.
  site.delayMs = 150;
  await outlastRevalidate();
  await see(`${first.media}/talk.mp4`, range(0, 1000));
  await sleep(2 * site.delayMs);
  await first.close();
  site.delayMs = 0;

  const second = await serve({ ...settings, data: first.data });
  await expectPinnedWhole(second, 'talk.mp4', body.length);
  site.isDown = true;
  expect(await see(`${second.media}/talk.mp4`)).toBe(digest(body));
});

test('a pin outlasts the deletion of cache.sqlite from under the server', async () => {
  const body = await film(1);
  const site = await startSite({ '/talk.mp4': body, '/other.mp4': await film(2) });
  const first = await serve({ origin: site.url });
  expect(await first.admin('pin', { videos: ['talk.mp4'] })).toMatchObject({ status: 200 });
  const folder = join(first.data, 'cache');
  const catalog = () => readdirSync(folder).filter((name) => name.startsWith('cache.sqlite'));
  expect(catalog()).toContain('cache.sqlite');
  for (const name of catalog()) rmSync(join(folder, name));
  // With a new catalog in place, the next start cannot tell that one was lost.
  const isBack = async () => (await see(`${first.media}/other.mp4`, range(0)), catalog());
  await expect.poll(isBack, { timeout: 10_000, interval: 100 }).toContain('cache.sqlite');
  await first.close();

  const second = await serve({ origin: site.url, data: first.data });
  await expectPinnedWhole(second, 'talk.mp4', body.length);
  site.isDown = true;
  expect(await see(`${second.media}/talk.mp4`)).toBe(digest(body));
});

test('a ladder whose pinning was cut short by kill -9 is completed', async () => {
  const segments = Array.from({ length: 8 }, (_, i) => segment(i));
  let isHeld = true;
  const site = await startSite(({ path }) => {
    if (path === '/oak/main.m3u8') return master(['low.m3u8', 'high.m3u8']);
    if (path === '/oak/low.m3u8') return playlist(['0.ts', '1.ts', '2.ts', '3.ts']);
    if (path === '/oak/high.m3u8') return playlist(['4.ts', '5.ts', '6.ts', '7.ts']);
    const number = Number(/(\d)\.ts$/.exec(path)?.[1]);
    return number >= 6 && isHeld ? silence() : segments[number];
  });
  const data = tempDir();
  const first = await serveCommand(site.url, data);
  const pinning = first.admin('pin', { videos: ['oak/main.m3u8'] }).catch(() => 'cut');
  await expect.poll(() => site.asked.some(({ path }) => /[67]\.ts$/.test(path))).toBe(true);
  await first.stop('SIGKILL');
  expect(await pinning).toBe('cut');

  isHeld = false;
  const second = await serve({ origin: site.url, data });
  await expectPinnedWhole(second, 'oak/main.m3u8', Buffer.concat(segments).length);
  site.isDown = true;
  expect(await new Viewer().play(`${second.media}/oak/main.m3u8`)).toEqual(segments.map(digest));
});

test("a backup puts nothing in the system's temporary folder, where a kill would leave it", async () => {
  const site = await startSite({ '/talk.mp4': await film(1) });
  const [data, temporary] = [tempDir(), tempDir()];
  const env = { TMPDIR: temporary, TMP: temporary, TEMP: temporary };
  const cache = await serveCommand(site.url, data, [], env);
  await new Viewer().get(`${cache.own}/api/seek?video=talk.mp4&t=1`);
  const made = new Set<string | null>();
  const watcher = watch(temporary, (_, name) => made.add(name));
  onTestFinished(() => watcher.close());

  const backUp = async (...args: string[]) => {
    const folder = tempDir();
    expect(await runCli(['backup', folder, '--data', data, ...args], env)).toMatchObject({
      code: 0,
    });
    expect(readdirSync(folder).sort()).toEqual(['orders.jsonl', 'popularity.sqlite']);
  };
  await backUp('--server', cache.url, '--admin-token', ADMIN_TOKEN);
  await cache.stop();
  await backUp('--origin', site.url);
  expect([...made]).toEqual([]);
});
