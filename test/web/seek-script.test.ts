import express from 'express';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { describeInBrowser, newPage } from '../support/browser.js';

const script = packagePath('dist/src/web/seekcache.js');
const sport = packagePath('media/sport.mp4');

test('the script is under 5 KB gzipped and imports only the stream player and the adapters, on demand', () => {
  const code = readFileSync(script);
  expect(gzipSync(code).length).toBeLessThan(5000);
  expect(code.toString().match(/\bimport\s*[({"'*][^)]*/g)).toEqual([
    expect.stringMatching(/^import\(.*stream-player\.js/),
    'import("./assets/adapters.js"',
  ]);
});

/**
 * A page whose API starts every seek 4 s early. `buffered` is what the script is told the browser
 * holds, because a browser loads a small clip from loopback at once.
 */
async function open({
  src = '/cdn/media/a%20b/media/%23%C3%A9.mp4?sig=x%2By',
  buffered = 0,
  cached = [] as number[][],
} = {}) {
  const api = {
    asked: [] as Record<string, any>[],
    hints: [] as string[],
    cached,
    answer: (t: number, response: express.Response): unknown => response.json({ start: t - 4 }),
  };
  const app = express()
    .get('/', (_request, response) => void response.send('<video muted controls></video>'))
    .get('/seekcache.js', (_request, response) => response.sendFile(script, { dotfiles: 'allow' }))
    .get('/cdn/api/seek', (request, response) => {
      api.asked.push({ ...request.query });
      api.answer(Number(request.query.t), response);
    })
    .get('/cdn/api/cached', (_request, response) => void response.json({ spans: api.cached }))
    .get('/cdn/api/hint', ({ query }, response) => {
      api.hints.push(`${query.cancel ? 'cancel' : 'fetch'} ${Math.round(Number(query.t))}`);
      response.sendStatus(204);
    })
    .get('/gone.mp4', (_request, response) => void response.sendStatus(404))
    .use('/cdn', (_request, response) => response.sendFile(sport, { dotfiles: 'allow' }));
  const server = await listen(app, '127.0.0.1', 0);
  onTestFinished(() => server.close());
  const page = await newPage();
  await page.goto(server.url);
  const run = (code: string): Promise<any> => page.evaluate(`(async () => { ${code} })()`);
  await run(`
    window.video = document.querySelector('video');
    window.once = (type) => new Promise((done) => video.addEventListener(type, done, { once: true }));
    window.attach = (await import('/seekcache.js')).attach;
    Object.defineProperty(video, 'buffered', {
      value: { length: 1, start: () => 0, end: () => ${buffered} },
    });
    video.src = ${JSON.stringify(src)};
    await once('loadeddata');
    window.player = attach(video, { timeoutMs: 60000 });`);
  await page.waitForFunction(
    `performance.getEntriesByType('resource').some(({ name }) => name.includes('api/cached'))`,
  );
  return { api, run, page };
}

describeInBrowser('/seekcache.js', () => {
  test('loads a video that was not to preload, and rejects when no <source> works', async () => {
    const { run } = await open();
    const seekIn = (html: string, first = '') =>
      run(`
        document.body.innerHTML = ${JSON.stringify(html)};
        const video = document.querySelector('video');
        ${first}
        return attach(video, { timeoutMs: 60000 }).seek(60).then((r) => r.start, (e) => e.message);`);
    const [good, bad] = ['<source src="/cdn/media/a.mp4">', '<source src="/gone.mp4">'];
    expect(await seekIn('<video preload="none" src="/cdn/media/a.mp4"></video>')).toBe(56);
    expect([56, 60]).toContain(await seekIn(`<video preload="none">${bad}${good}</video>`));
    expect(await seekIn(`<video>${bad}${bad}</video>`)).toMatch('no source works');
    const failed = `await new Promise((done) => (video.firstChild.onerror = done));`;
    expect(await seekIn(`<video>${bad}</video>`, failed)).toMatch('no source works');
  });

  test('asks the right server about the right video, with its signature', async () => {
    const { api, run } = await open();
    const result = await run('return player.seek(60)');
    expect(result).toEqual({ start: 56, waitMs: expect.any(Number) });
    expect(await run('return [video.currentTime, video.seeking]')).toEqual([56, false]);
    expect(api.asked).toEqual([
      {
        video: 'a b/media/#é.mp4',
        t: '60',
        sig: 'x+y',
        query: 'sig=x%2By',
        session: expect.stringMatching(/^\w+$/),
      },
    ]);
  });

  test('lets the latest of many seeks win, and never pulls a step back', async () => {
    const { run } = await open();
    const all = await run('return Promise.all([30, 120, 90].map((t) => player.seek(t)))');
    expect(all.map((result: any) => result.start)).toEqual([86, 86, 86]);
    for (const target of [91, 92.5, 92.54, 90, 0]) {
      expect((await run(`return player.seek(${target})`)).start).toBe(target);
    }
    expect((await run('return player.seek(1e6)')).start).toBeCloseTo(150, 0);
    await run('video.loop = true; await player.seek(149.8); await video.play()');
    await expect
      .poll(() => run('return video.currentTime > 0.2 && video.currentTime < 60'))
      .toBe(true);
    await expect(run('return player.seek(NaN)')).rejects.toThrow('number of seconds');
  });

  test('starts exactly where the browser has buffered, and still reports it', async () => {
    const { api, run } = await open({ buffered: 70 });
    expect((await run('return player.seek(60)')).start).toBe(60);
    await expect.poll(() => api.asked.length).toBe(1);
    expect(await run('return video.currentTime')).toBe(60);
  });

  test('seeks ordinarily when the API fails, talks nonsense or stays silent', async () => {
    const { api, run } = await open();
    const answers: (typeof api.answer)[] = [
      (_t, response) => response.status(502).json({ error: 'no' }),
      (_t, response) => response.send('<html>'),
      (t, response) => response.json({ start: t + 5 }),
      (_t, response) => response.destroy(),
    ];
    for (const [i, answer] of answers.entries()) {
      api.answer = answer;
      expect((await run(`return player.seek(${20 * i + 20})`)).start).toBe(20 * i + 20);
    }
    api.answer = () => {};
    expect((await run('player.detach(); return attach(video).seek(130)')).start).toBe(130);
  });

  test('leaves a native seek alone once its picture is there', async () => {
    const { api, run } = await open();
    let answer!: () => void;
    api.answer = (t, response) => (answer = () => response.json({ start: t - 4 }));
    await run('video.currentTime = 100; await once("seeked")');
    await expect.poll(() => api.asked.length).toBe(1);
    answer();
    const isAnswered =
      'performance.getEntriesByType("resource").some((e) => /seek\\?/.test(e.name))';
    await expect.poll(() => run(`return ${isAnswered}`)).toBe(true);
    expect(await run('return video.currentTime')).toBe(100);
  });

  test('does not wait for an answer where the start is cached, and still reports the seek', async () => {
    const { api, run } = await open({ cached: [[50, 70]] });
    api.answer = () => {};
    expect((await run('return player.seek(60)')).start).toBe(60);
    await expect.poll(() => api.asked.map(({ t }) => t)).toEqual(['60']);
    await run('void player.seek(100)');
    await expect.poll(() => api.asked.length).toBe(2);
    expect(await run('return video.currentTime')).toBe(60);
  });

  test('never lands a forward seek behind the picture, which moves on while it asks', async () => {
    const { api, run } = await open();
    let answer!: () => void;
    api.answer = (t, response) => (answer = () => response.json({ start: t - 4 }));
    await run('window.result = player.seek(9); video.playbackRate = 4; await video.play()');
    await expect.poll(() => run('return video.currentTime > 5.5 && !video.pause()')).toBe(true);
    answer();
    expect((await run('return result')).start).toBe(9);
  });

  test('hints where the pointer rests, cancels when it moves on, and stops if that is in vain', async () => {
    const { api, run, page } = await open({ cached: [[0, 20]] });
    // One pixel is one second.
    await run(`
      const seekBar = document.body.appendChild(document.createElement('div'));
      seekBar.style.cssText = 'position: fixed; inset: 0; width: 150px; height: 20px';
      player.detach();
      player = attach(video, { seekBar });`);
    const rest = async (x: number) => {
      await page.mouse.move(x, 10);
      await run('await new Promise((done) => setTimeout(done, 200))');
    };
    await rest(200);
    await rest(10);
    await run('for (const seconds of [30, 35, 40]) player.hint(seconds); player.hint(null)');
    for (const x of [50, 60, 70, 80]) await rest(x);
    await page.mouse.down();
    const inVain = [50, 60, 70].flatMap((t) => [`fetch ${t}`, `cancel ${t}`]);
    await expect.poll(() => api.hints).toEqual([...inVain, 'fetch 80']);
    expect(api.asked).toEqual([]);
  });

  test('follows a change of source, a playlist, and detach', async () => {
    const { api, run } = await open();
    const changed = await run('video.src = "/cdn/media/next.mp4"; return player.seek(40)');
    expect(changed.start).toBe(36);
    await run(`
      player.detach();
      player = attach(video, { src: '/cdn/dash/given.mp4/manifest.mpd', timeoutMs: 60000 });
      await player.seek(80);
      player.detach();
      video.src = URL.createObjectURL(await (await fetch('/cdn/hls/seen.mp4/index.m3u8')).blob());
      await once('loadeddata');
      player = attach(video, { timeoutMs: 60000 });
      await player.seek(120);
      performance.setResourceTimingBufferSize(0);
      await (await fetch('/cdn/hls/later.mp4/index.m3u8')).blob();
      await player.seek(60);
      player.detach();
      video.currentTime = 20;
      await once('seeked');`);
    expect(api.asked.map(({ video }) => video)).toEqual([
      'next.mp4',
      'given.mp4',
      'seen.mp4',
      'later.mp4',
    ]);
  });
});
