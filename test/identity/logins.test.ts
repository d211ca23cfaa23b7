// Those who are entitled get in, and stay in. Others do not.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { runCli, startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { FORBIDDEN, startSite, type Asked, type Reply } from './site.js';
import { film, MOUNTS, serve } from './support.js';
import { digest, range, see, Viewer } from './viewer.js';

test('with no --admin-token, one is made in the data folder, where commands find it', async () => {
  const site = await startSite({ '/talk.mp4': await film(1) });
  const data = tempDir();
  const start = () => startCli(['serve', '--origin', site.url, '--data', data, '--port', '0']);
  const first = await start();
  // A plain reverse proxy on this machine sends just this.
  const post = async (url: string, action: string, headers = {}) => {
    const route = `${url}/api/admin/${action}?video=talk.mp4`;
    return (await new Viewer().send('POST', route, headers)).status;
  };
  for (const action of ['purge', 'block', 'unblock', 'pin', 'unpin', 'warm']) {
    expect(await post(first.url, action), action).toBe(401);
  }
  for (const route of ['pins', 'blocks', 'backup/popularity.sqlite']) {
    expect(await see(`${first.url}/api/admin/${route}`), route).toBe('status 401');
  }
  expect(await post(first.url, 'block', { authorization: 'Bearer ' })).toBe(401);

  const path = join(data, 'admin-token');
  const token = readFileSync(path, 'utf8').trim();
  expect(token.length).toBeGreaterThanOrEqual(16);
  if (process.platform !== 'win32') expect(statSync(path).mode & 0o777).toBe(0o600);
  const blocked = await runCli(['block', 'talk.mp4', '--server', first.url, '--data', data]);
  expect(blocked).toMatchObject({ code: 0 });
  expect(await see(`${first.url}/media/talk.mp4`)).toBe('status 451');
  await first.stop();
  expect(first.output.stdout + first.output.stderr).not.toContain(token);

  const second = await start();
  expect(await post(second.url, 'unblock', { authorization: `Bearer ${token}` })).toBe(200);
});

describe.each(['origin', 'URL'])('with --authorize %s', (who) => {
  /** `decide` gives a refusal, or the headers that go with an admission. */
  async function guarded(decide: (asked: Asked) => Reply, settings = {}) {
    const body = await film(1);
    const check = await startSite((asked) => ({ body, ...decide(asked) }));
    const origin = who === 'origin' ? check : await startSite(() => body);
    const authorize = who === 'origin' ? 'origin' : `${check.url}/check`;
    const { media } = await serve({ origin: origin.url, authorize, ...settings });
    return { media, url: `${media}/talk.mp4`, whole: digest(body) };
  }

  test("a 429 for one viewer's check affects that viewer alone", async () => {
    const limited = { status: 429, headers: { 'retry-after': '600' } };
    const { media, url, whole } = await guarded(({ session }) =>
      session === 'eve' ? limited : {},
    );
    expect(await new Viewer('ann').see(url)).toBe(whole);
    expect(await new Viewer('eve').see(url)).toMatch(/^status (429|503)$/);
    expect(await new Viewer('bob').see(url)).toBe(whole);
    expect(await new Viewer('ann').see(`${media}/uncached.mp4`)).toBe(whole);
  });

  test('a session that is renewed during playback reaches its viewer, and no other', async () => {
    const valid = new Set(['first', 'bob']);
    let isDue = false;
    const decide = ({ session = '' }: Asked): Reply => {
      if (!valid.has(session)) return { status: 401 };
      if (session !== 'first' || !isDue) return {};
      valid.add('renewed').delete('first');
      return { headers: { 'set-cookie': 'session=renewed; Path=/; HttpOnly' } };
    };
    const { url, whole } = await guarded(decide, { authorizeTtl: 1 });
    const [ann, bob] = [new Viewer('first'), new Viewer('bob')];
    expect(await ann.see(url)).toBe(whole);
    isDue = true;
    // They play on until the first decision has run out, and the renewed session has been checked.
    for (let turn = 0; turn < 26; turn++) {
      for (const viewer of [bob, ann]) {
        expect((await viewer.get(url, range(5000, 6000))).status, `turn ${turn}`).toBe(206);
      }
      await sleep(50);
    }
    await ann.get(url, range(5000, 6000));
    expect([ann, bob].map(({ cookies }) => cookies.get('session'))).toEqual(['renewed', 'bob']);
  });

  test.each([
    ['referer', 'https://school.example/course', 'https://other.example/'],
    ['x-video-password', 'open-sesame', 'a-guess'],
  ])('a login that goes by %s admits the entitled alone', async (name, right, wrong) => {
    const { url, whole } = await guarded(({ headers }) =>
      headers[name] === right ? {} : FORBIDDEN,
    );
    // One browser, so that only this header tells the requests apart.
    const viewer = new Viewer();
    expect(await viewer.see(url, { [name]: right })).toBe(whole);
    expect(await viewer.see(url, { [name]: wrong })).toBe('status 403');
    expect(await viewer.see(url)).toBe('status 403');
    expect(await viewer.see(url, { [name]: right })).toBe(whole);
  });
});

test.each(MOUNTS)('a check at a URL is told what was asked for ($mount)', async ({ atRoot }) => {
  const body = await film(1);
  const login = await startSite(() => 'ok');
  const site = await startSite(() => body);
  const { url, media } = await serve({ origin: site.url, authorize: login.url, atRoot });
  const asked = `${media}/talks/intro.mp4?lang=de`;
  // A viewer cannot have the check made for another address.
  const claimed = { 'x-original-url': `${url}/free.mp4`, 'x-forwarded-uri': '/free.mp4' };
  expect(await new Viewer('ann').see(asked, claimed)).toBe(digest(body));
  expect(login.asked[0]!.headers).toMatchObject({
    cookie: 'session=ann',
    'x-original-url': asked,
    'x-original-uri': asked.slice(url.length),
    'x-forwarded-host': new URL(url).host,
    'x-forwarded-proto': 'http',
    'x-forwarded-uri': asked.slice(url.length),
  });
});
