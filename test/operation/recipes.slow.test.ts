// Runs the blocks of docs/sites.md, with loopback addresses in place of the examples'.
import { execFile, spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { ask } from '../../bench/faults/client.js';
import { freePort } from '../../bench/processes.js';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startCli } from '../support/cli.js';
import { makeClip, runFfmpeg } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { tempDir } from '../support/temp-dir.js';
import { fileWith, film } from './support.js';

const run = promisify(execFile);
const env = { PATH: `${process.env.PATH}:/usr/sbin` };
const lacks = (program: string) => !process.env.CI && !!spawnSync(program, ['-h'], { env }).error;
const sections = readFileSync(packagePath('docs/sites.md'), 'utf8').split('\n## ');

function blockOf(heading: string, language: string, swaps: Record<string, string> = {}) {
  const section = sections.find((text) => text.startsWith(heading))!;
  const block = section.split(`\`\`\`${language}\n`)[1]!.split('```')[0]!;
  return Object.entries(swaps).reduce((text, [old, own]) => {
    expect(text).toContain(old);
    return text.replaceAll(old, own);
  }, block);
}

async function serve(heading: string, swaps: Record<string, string>) {
  const words = blockOf(heading, 'sh', swaps).match(/'[^']*'|[^\s\\]+/g)!;
  const args = words.slice(1).map((word) => word.replaceAll("'", ''));
  return startCli([...args, '--port', '0', '--data', tempDir(), '--warm-rate', '0']);
}

/** The recipe's server block. `site` has all other addresses. */
async function startNginx(port: number, cache: string, site: string, folder = 'videos') {
  const home = tempDir();
  const keys = '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
  await run('openssl', `req ${keys} -keyout site.key -out site.crt`.split(' '), { cwd: home });
  const server = blockOf('Behind nginx', 'nginx', {
    '443': `127.0.0.1:${port}`,
    '/etc/ssl': home,
    'http://127.0.0.1:8080': cache,
    videos: folder,
  }).replace(/}\s*$/, `location / { proxy_pass ${site}; proxy_set_header Host $http_host; } }`);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (n) => `${n}_temp_path ${n};`,
  );
  const main = 'daemon off; master_process off; pid nginx.pid; events {}';
  writeFileSync(join(home, 'c'), `${main} http { access_log off; ${paths.join(' ')} ${server} }`);
  const nginx = spawn('nginx', ['-p', home, '-c', 'c', '-e', 'error.log'], { env });
  onTestFinished(() => void nginx.kill());
  const isUp = async () => {
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').finally(() => socket.destroy());
  };
  await expect.poll(isUp).toBeDefined();
  return `https://127.0.0.1:${port}`;
}

async function startSite(app: express.Express) {
  const server = await listen(app, '127.0.0.1', 0);
  onTestFinished(() => server.close());
  return server.url;
}

const pageOf = (video: string) =>
  `<!DOCTYPE html><video src="${video}" preload="metadata"></video>${blockOf('Behind nginx', 'html')}`;

/** Opens a page, seeks in its video, and gives the status of the script's question. */
async function seekIn(page: Awaited<ReturnType<typeof newPage>>, url: string) {
  await page.goto(url);
  await page.waitForFunction(() => document.querySelector('video')!.readyState > 0);
  const asked = page.waitForRequest(/\/_seekcache\/api\/seek/);
  await page.evaluate(() => {
    const video = document.querySelector('video')!;
    video.currentTime = 31;
    return new Promise((resolve) => (video.onseeked = resolve));
  });
  // The script itself gives up on a busy machine, so its request is made again.
  return (await page.request.fetch(await asked)).status();
}

describeInBrowser('in a browser', () => {
  test.skipIf(lacks('nginx'))('behind nginx with TLS, a page keeps its addresses', async () => {
    const origin = await startOrigin({ 'videos/talk.mp4': await film() });
    const cache = await serve('Behind nginx', { 'https://origin.example.org': origin.url });
    const site = express().get(
      '/',
      (_, response) => void response.send(pageOf('/videos/talk.mp4')),
    );
    const front = await startNginx(await freePort(), cache.url, await startSite(site));
    const page = await newPage({ ignoreHTTPSErrors: true });
    expect(await seekIn(page, front)).toBe(200);
    const again = await page.request.get(`${front}/videos/talk.mp4`, {
      headers: { range: 'bytes=0-9' },
    });
    expect([again.status(), again.headers()['cache-status']]).toEqual([206, 'seekcache; hit']);
    expect((await page.request.post(`${front}/_seekcache/api/admin/purge?video=x`)).status()).toBe(
      401,
    );
  });

  test.skipIf(lacks('nginx'))(
    "Moodle's students share one copy, and others get the login",
    async () => {
      const port = await freePort();
      const host = `127.0.0.1:${port}`;
      const path = '/pluginfile.php/42/mod_resource/content/1/Week%201.mp4';
      const file = fileWith('a.mp4', await film());
      const ranges: unknown[] = [];
      const moodle = express()
        .use((request, response, next) =>
          request.get('host') === host ? next() : response.redirect(303, `https://${host}/`),
        )
        .get('/login/index.php', ({ query }, response) => {
          if (query.user) response.cookie('MoodleSession', `of-${query.user}`, { httpOnly: true });
          response.send('<!DOCTYPE html><title>Log in</title>');
        })
        .use((request, response, next) =>
          request.get('cookie')?.includes('MoodleSession=of-')
            ? next()
            : response.redirect(303, `https://${host}/login/index.php`),
        )
        .get('/course/view.php', (_, response) => void response.send(pageOf(path)))
        .get(
          '/pluginfile.php/42/notes.pdf',
          (_, response) => void response.type('pdf').send('%PDF'),
        )
        .get(path, (request, response) => {
          ranges.push(request.get('range'));
          const how = request.query.forcedownload ? 'attachment' : 'inline';
          response.set('Content-Disposition', `${how}; filename="Week 1.mp4"`);
          response.set('Cache-Control', 'private, max-age=21600, no-transform');
          response.set('Last-Modified', new Date(1e12).toUTCString()).sendFile(file);
        });
      const backEnd = await startSite(moodle);
      const cache = await serve('A cookie login', {
        'https://10.0.0.5': backEnd,
        'moodle.example.org': host,
      });
      const front = await startNginx(port, cache.url, backEnd, 'pluginfile\\.php');
      const [ann, bob, eve] = await Promise.all(
        [1, 2, 3].map(() => newPage({ ignoreHTTPSErrors: true })),
      );
      await ann!.goto(`${front}/login/index.php?user=ann`);
      expect(await seekIn(ann!, `${front}/course/view.php`)).toBe(200);
      const download = await ann!.request.get(`${front}${path}?forcedownload=1`);
      expect(download.headers()['content-disposition']).toMatch(/^attachment/);
      expect((await (await ann!.request.get(front + path)).body()).equals(await film())).toBe(true);
      expect(await (await ann!.request.get(`${front}/pluginfile.php/42/notes.pdf`)).text()).toBe(
        '%PDF',
      );

      await bob!.goto(`${front}/login/index.php?user=bob`);
      ranges.length = 0;
      expect(await seekIn(bob!, `${front}/course/view.php`)).toBe(200);
      const lengths = ranges
        .map((range) => String(range).match(/\d+/g)!.map(Number))
        .map(([a, b]) => b! + 1 - a!);
      expect(new Set(lengths)).toEqual(new Set([8192]));

      await eve!.goto(front + path);
      expect([eve!.url(), await eve!.title()]).toEqual([`${front}/login/index.php`, 'Log in']);
    },
  );
});

test("PeerTube's public videos keep their hashes, and its private ones stay closed", async () => {
  const folder = tempDir();
  const hls = '-c copy -f hls -hls_time 4 -hls_playlist_type vod -hls_segment_type fmp4';
  await runFfmpeg([
    ...['-i', fileWith('a.mp4', await film()), ...hls.split(' '), '-hls_flags', 'single_file'],
    ...['-hls_segment_filename', join(folder, 'b2-90-fragmented.mp4')],
    ...['-master_pl_name', 'a1-master.m3u8', join(folder, 'b2-90.m3u8')],
  ]);
  const read = (name: string) => readFileSync(join(folder, name));
  const sha = (data: Buffer) => createHash('sha256').update(data).digest('hex');
  const hashes = [...String(read('b2-90.m3u8')).matchAll(/BYTERANGE:(\d+)@(\d+)/g)].map(
    ([, length, at]) => {
      const end = Number(at) + Number(length);
      return [`${at}-${end - 1}`, sha(read('b2-90-fragmented.mp4').subarray(Number(at), end))];
    },
  );
  writeFileSync(
    join(folder, 'c3-segments-sha256.json'),
    JSON.stringify(Object.fromEntries(hashes)),
  );
  const bucket = await startOrigin();
  for (const video of ['public', 'private'])
    for (const name of readdirSync(folder)) bucket.files[`hls/${video}/${name}`] = read(name);
  bucket.behave = ({ name, response, headers, answer }) => {
    if (name.includes('private')) return response.writeHead(403).end('<Code>AccessDenied</Code>');
    if (name.endsWith('.json')) headers['content-type'] = 'application/json';
    headers['access-control-allow-origin'] = '*';
    return answer();
  };
  const cache = await serve('PeerTube', { 'https://peertube.s3.example.org': bucket.url });
  const settings = parse(blockOf('PeerTube', 'yaml', { 'https://cache.example.org': cache.url }));
  const base = `${settings.object_storage.streaming_playlists.base_url}/hls`;

  const list = await ask(`${base}/public/c3-segments-sha256.json`);
  expect(list.headers['access-control-allow-origin']).toBe('*');
  expect(hashes.length).toBeGreaterThan(5);
  for (const isWarm of [false, true]) {
    for (const [range, hash] of Object.entries(JSON.parse(String(list.body)))) {
      const { body, headers } = await ask(`${base}/public/b2-90-fragmented.mp4`, { range });
      expect([sha(body), headers['access-control-allow-origin']]).toEqual([hash, '*']);
      if (isWarm) expect(headers['cache-status']).toBe('seekcache; hit');
    }
  }
  const picture = ['-ss', '20', '-frames:v', '1', '-f', 'rawvideo', '-'];
  const played = await runFfmpeg(['-i', `${base}/public/a1-master.m3u8`, ...picture]);
  expect(played.length).toBe(160 * 90 * 1.5);
  expect((await ask(`${base}/private/a1-master.m3u8`)).status).toBe(403);
});

test.skipIf(lacks('ffprobe'))(
  "Jellyfin's ffmpeg probes a .strm's address, and seeks in it",
  async () => {
    const clip = await makeClip({ seconds: 40, gopSeconds: 2, extension: 'mkv' });
    const origin = await startOrigin({ 'Films/Big Film (2020).mkv': readFileSync(clip) });
    const cache = await serve('Jellyfin', {
      'https://origin.example.org': origin.url,
      '0.0.0.0': '127.0.0.1',
    });
    const address = blockOf('Jellyfin', 'text', {
      'http://cache.example.org:8080': cache.url,
    }).trim();
    const probe =
      '-analyzeduration 200M -v warning -print_format json -show_streams -show_format -i';
    const { format } = JSON.parse((await run('ffprobe', [...probe.split(' '), address])).stdout);
    expect(Math.round(format.duration)).toBe(40);
    const pictureOf = (input: string) =>
      runFfmpeg(['-ss', '31', '-i', input, '-frames:v', '1', '-f', 'framemd5', '-an', '-']).then(
        String,
      );
    expect(await pictureOf(address)).toBe(await pictureOf(clip));
    await ask(address);
    const { sentBytes } = origin;
    expect(await pictureOf(address)).toBe(await pictureOf(clip));
    expect(origin.sentBytes).toBe(sentBytes);
  },
);
