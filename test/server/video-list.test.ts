import { expect, test } from 'vitest';
import { Lister } from '../../src/upstream/listing/lister.js';
import { VideoList } from '../../src/http/video-list.js';

test('without a list from the origin, a file shows as soon as the cache knows it', async () => {
  // So many that sorting them takes long enough to be worth saving.
  const known = Array.from({ length: 20_000 }, (_, i) => `old ${i}.mp4`);
  const list = new VideoList(new Lister({}), async () => [...known]);
  const find = async (search: string) => (await list.find(search, () => true)).names;
  expect(await find('new')).toEqual([]);
  known.push('new.mp4');
  expect(await find('new')).toEqual(['new.mp4']);
  known.splice(-1, 1, 'newer.mp4');
  expect(await find('new')).toEqual(['newer.mp4']);
});
