import { expect, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { startOrigin } from '../support/origin.js';
import { noise } from '../support/server.js';
import { LINK_SECRET, serve, signed } from './support.js';

const [PLAIN, OTHER] = [noise(20_000), noise(30_000)];

async function startVariants() {
  const origin = await startOrigin({ 'a.mp4': PLAIN });
  origin.behave = ({ request, response, headers, answer }) => {
    if (request.url!.includes('source=other')) return response.end(OTHER);
    if (request.url!.includes('save=1')) headers['content-disposition'] = 'attachment';
    return answer();
  };
  return origin;
}

test('a signed link opens no other file by way of a query', async () => {
  const { media } = await serve({ origin: (await startVariants()).url, linkSecret: LINK_SECRET });
  const { body } = await ask(`${media}/a.mp4?source=other&${signed('a.mp4')}`);
  expect(body.equals(PLAIN)).toBe(true);
});

test('a purge takes all the objects of a path', async () => {
  const { media, admin } = await serve({ origin: (await startVariants()).url });
  for (const query of ['', '?source=other']) await ask(`${media}/a.mp4${query}`);
  const { videos } = await admin('purge', { videos: ['a.mp4'] });
  expect(videos.map(({ name }: { name: string }) => name)).toEqual(['a.mp4', 'a.mp4?source=other']);
});

test('addresses that share bytes each keep the name to save them under', async () => {
  const { media } = await serve({ origin: (await startVariants()).url });
  const given: unknown[] = [];
  for (const query of ['', '?save=1', '', '?save=1'])
    given.push((await ask(`${media}/a.mp4${query}`)).headers['content-disposition']);
  expect(given).toEqual([undefined, 'attachment', undefined, 'attachment']);
});

test("a script is not asked for other files with the cache's key, whatever its path ends in", async () => {
  const origin = await startOrigin();
  origin.behave = ({ request, response }) =>
    request.headers['x-key'] ? response.end('DB_PASSWORD=1') : response.writeHead(403).end();
  const { media } = await serve({ origin: origin.url, originHeader: 'X-Key: secret' });
  expect((await ask(`${media}/dl.php/x.mp4?file=.env`)).status).toBe(404);
});
