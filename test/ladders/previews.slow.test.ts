import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { startCache } from '../support/server.js';
import { serve } from '../storage/support.js';
import { mediaPlaylist, packaged, PACKAGINGS, type Packaging } from './support.js';

function pictureBytesOf(mp4: ArrayBuffer) {
  const args = '-v error -i pipe: -f rawvideo -pix_fmt gray pipe:'.split(' ');
  return execFileSync('ffmpeg', args, { input: Buffer.from(mp4) }).length;
}

test.each(Object.keys(PACKAGINGS) as Packaging[])(
  'a ladder has a poster, previews and a frame view (%s)',
  async (packaging) => {
    const { files } = await packaged(packaging);
    const video = Object.keys(files).find((name) => /main\./.test(name))!;
    const { url } = await startCache({ origin: (await startOrigin(files)).url });
    const get = (route: string, query = '') => fetch(`${url}/api/${route}?video=${video}${query}`);

    const poster = await get('timeline/poster');
    expect(pictureBytesOf(await poster.arrayBuffer())).toBe(160 * 90);
    expect((await get('preview', '&t=50')).status).toBe(404);
    const seconds = 7;
    // A file that holds all of a rendition may have come only in part.
    await expect.poll(async () => (await get('preview', `&t=${seconds}`)).status).toBe(200);
    const preview = await get('preview', `&t=${seconds}`);
    expect(Math.abs(Number(preview.headers.get('seekcache-time')) - seconds)).toBeLessThan(4);
    expect(pictureBytesOf(await preview.arrayBuffer())).toBe(160 * 90);

    const { window } = (await (await get('timeline/frames', '&from=0&to=20')).json()) as any;
    expect(window.cells.length).toBeGreaterThanOrEqual(10);
    const cached = window.cells.filter(({ cachedShare }: any) => cachedShare === 1);
    expect(cached.length).toBeGreaterThan(0);
    expect(cached[0].worth.measure).toBe('saved-ms-per-megabyte');
  },
);

test("a playlist gives no picture of a file in somebody else's folder", async () => {
  const { files } = await packaged(Object.keys(PACKAGINGS)[0] as Packaging);
  const segment = Object.entries(files).find(([name]) => name.endsWith('.ts'))![1];
  const origin = await startOrigin({
    'ann/0.ts': segment,
    'bob/0.ts': segment,
    'ann/own.m3u8': mediaPlaylist(['0.ts']),
    'ann/other.m3u8': mediaPlaylist(['../bob/0.ts']),
  });
  const authorize = await serve(({ headers }, response) =>
    response.writeHead(String(headers['seekcache-title']).startsWith('ann/') ? 200 : 403).end(),
  );
  const { url } = await startCache({ origin: origin.url, authorize });
  const typeOf = async (name: string) =>
    (await fetch(`${url}/api/timeline/poster?video=ann/${name}.m3u8`)).headers.get('content-type');
  expect(await typeOf('own')).toBe('video/mp4');
  expect(await typeOf('other')).not.toBe('video/mp4');
});
