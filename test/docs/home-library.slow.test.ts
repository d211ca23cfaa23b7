import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '../../bench/processes.js';
import { basic, folderOf, namesAt } from '../storage/support.js';
import { makeClip } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';
import { openGuide } from './guide.js';

test('the guide to a home library ends with a private share whose openings are cached', async () => {
  const film = readFileSync(await makeClip({ extension: 'mkv' }));
  const storage = `127.0.0.1:${await freePort()}`;
  const guide = await openGuide('home-library', {
    swaps: { '127.0.0.1:8081': storage, '0.0.0.0': '127.0.0.1', 'http://HOST:8080': 'CACHE' },
    variables: {
      RCLONE_CONFIG: join(tempDir(), 'conf'),
      RCLONE_CONFIG_CLOUD_TYPE: 'alias',
      RCLONE_CONFIG_CLOUD_REMOTE: folderOf({ 'Films/Big Film.mkv': film }),
    },
  });
  const login = basic('anyone:choose-a-long-password');

  await guide.start(`http://${storage}`);
  await guide.start();
  await guide.run();
  const opening = await fetch(`${guide.url}/media/Big%20Film.mkv`, {
    headers: { ...login, range: 'bytes=0-9999' },
  });
  expect(opening.headers.get('cache-status')).toContain('hit');

  expect(await guide.run()).toContain('Big Film.mkv');
  expect(await namesAt(`${guide.url}/media/`, login)).toEqual(['Big Film.mkv']);
  expect((await fetch(`${guide.url}/library`, { headers: login })).status).toBe(200);
  expect((await fetch(`${guide.url}/media/`)).status).toBe(401);

  await guide.run();
  const link = new URL(readFileSync(join(guide.folder, 'strm/Big Film.strm'), 'utf8').trim());
  const headers = basic(`${link.username}:${link.password}`);
  const played = await fetch(link.origin + link.pathname, { headers });
  expect(film.equals(Buffer.from(await played.arrayBuffer()))).toBe(true);
  expect(guide.blocksLeft()).toBe(0);
});
