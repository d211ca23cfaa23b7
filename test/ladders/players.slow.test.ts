import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { clipOf, packaged, startLadder, type Packaging } from './support.js';

const require = createRequire(import.meta.url);

/** Each starts on its top rendition, and reads little ahead so that most of the film is not buffered. */
const PLAYERS = {
  'hls.js': {
    script: require.resolve('hls.js/dist/hls.min.js'),
    start: `const hls = new Hls({ maxMaxBufferLength: 6, startLevel: 1, abrEwmaDefaultEstimate: 1e8 });
      hls.loadSource(src); hls.attachMedia(video);
      options = { hls };
      isFree = () => hls.autoLevelEnabled && hls.autoLevelCapping === -1;
      choose = () => (hls.nextLevel = 1);`,
  },
  Shaka: {
    script: require.resolve('shaka-player/dist/shaka-player.compiled.js'),
    start: `shaka.polyfill.installAll();
      const player = new shaka.Player();
      player.configure({ streaming: { bufferingGoal: 4 }, abr: { defaultBandwidthEstimate: 1e8, useNetworkInformation: false } });
      await player.attach(video); await player.load(src);
      options = { shaka: player };
      const abr = () => player.getConfiguration().abr;
      isFree = () => abr().enabled && abr().restrictions.maxBandwidth === Infinity;
      tolerance = () => player.getConfiguration().streaming.inaccurateManifestTolerance;
      choose = () => player.configure({ abr: { enabled: false } });`,
  },
  'video.js': {
    script: require.resolve('video.js/dist/video.min.js'),
    start: `videojs.Vhs.GOAL_BUFFER_LENGTH = videojs.Vhs.MAX_GOAL_BUFFER_LENGTH = 6;
      const player = videojs(video, { html5: { vhs: { bandwidth: 1e8, limitRenditionByPlayerDimensions: false, useNetworkInformationApi: false } } });
      player.src(src);
      options = window.isHandedOver === false ? { src } : { videojs: player };
      const vhs = () => player.tech(true).vhs;
      isFree = () => {
        const { selectPlaylist, bandwidth } = vhs();
        vhs().bandwidth = 1;
        const { height } = selectPlaylist().attributes.RESOLUTION;
        vhs().bandwidth = bandwidth;
        return height === 90;
      };
      choose = () => vhs().representations().forEach((one) => one.enabled(one.height === 180));`,
  },
  'dash.js': {
    script: packagePath('node_modules/dashjs/dist/modern/umd/dash.all.min.js'),
    start: `const player = dashjs.MediaPlayer().create();
      const buffer = { bufferTimeDefault: 6, bufferTimeAtTopQuality: 6 };
      player.updateSettings({ streaming: { buffer, abr: { initialBitrate: { video: 1e5 } } } });
      player.initialize(video, src, true);
      options = { dash: player };
      const abr = () => player.getSettings().streaming.abr;
      isFree = () => abr().autoSwitchBitrate.video && abr().maxBitrate.video === -1;
      choose = () => player.updateSettings({ streaming: { abr: { autoSwitchBitrate: { video: false } } } });`,
  },
};

async function open(player: keyof typeof PLAYERS, packaging: Packaging | 'siblings', first = '') {
  const [low, high] = await Promise.all([clipOf(90, 40), clipOf(180, 400)]);
  const { files, entry } =
    packaging === 'siblings'
      ? {
          files: { 'a_144p.mp4': readFileSync(low), 'a_720p.mp4': readFileSync(high) },
          entry: 'a_720p.mp4',
        }
      : await packaged(packaging);
  const site = await startLadder(files, { originRate: '800kbit', ladder: '_\\d+p' });
  const { url } = site.cache;
  await site.cache.service.titles.open(entry);
  await site.cache.warm();
  const page = await newPage();
  await page.goto(`${url}/healthz`);
  await page.addScriptTag({ path: PLAYERS[player].script });
  await page.evaluate(`(async () => {
    const src = '${packaging === 'siblings' ? `${url}/hls/${entry}/index.m3u8` : site.cache.mediaUrl(entry)}';
    video = document.body.appendChild(document.createElement('video'));
    video.muted = true;
    ${first}
    ${PLAYERS[player].start}
    const { attach } = await import('/seekcache.js');
    early = attach(video, { ...options, timeoutMs: 60000 });
    void video.play().catch(() => {});
  })()`);
  await page.waitForFunction('video.videoHeight === 180 && video.currentTime > 0.3');
  return {
    ...site,
    page,
    /** The heights of the pictures that are shown from a seek until one is of the top rendition. */
    heightsAfter: (seek: string, seconds: number) =>
      page.evaluate<number[]>(`new Promise((done) => {
        const heights = [];
        video.requestVideoFrameCallback(function look(_, { mediaTime, height }) {
          const past = mediaTime - ${seconds};
          if (past > -0.1 && past < 9 && heights.at(-1) !== height) heights.push(height);
          if (heights.at(-1) === 180) done(heights);
          else video.requestVideoFrameCallback(look);
        });
        video.playbackRate = 2;
        ${seek};
      })`),
  };
}

describeInBrowser('the low start', () => {
  test.each([
    ['hls.js', 'MPEG-TS'],
    ['hls.js', 'fMP4 with separate sound'],
    ['hls.js', 'siblings'],
    ['Shaka', 'DASH with sidx'],
    ['Shaka', 'fMP4 with separate sound'],
    ['video.js', 'MPEG-TS'],
    ['video.js', 'DASH without a timeline'],
    ['dash.js', 'DASH without a timeline'],
  ] as const)('%s begins low in %s, and goes back', async (player, packaging) => {
    const { page, heightsAfter } = await open(player, packaging);
    expect(await heightsAfter('result = early.seek(45.5)', 45.5)).toEqual([90, 180]);
    expect(await page.evaluate('result')).toMatchObject({ start: 45.5, rendition: { height: 90 } });
    expect(await heightsAfter('video.currentTime = 22.5', 22.5)).toEqual([90, 180]);
    await page.waitForFunction('isFree()');
  });

  test.each(['hls.js', 'Shaka', 'video.js', 'dash.js'] as const)(
    '%s keeps a viewer’s own choice',
    async (player) => {
      const { page, heightsAfter } = await open(
        player,
        player === 'dash.js' ? 'DASH without a timeline' : 'fMP4 with separate sound',
      );
      await page.evaluate('choose()');
      expect(await heightsAfter('early.seek(45.5)', 45.5)).toEqual([180]);
      expect(await page.evaluate('isFree()')).toBe(false);
    },
  );

  test('video.js begins low though the low playlist is late, and its own segment never comes', async () => {
    const { page } = await open('video.js', 'MPEG-TS');
    const asked = page.waitForRequest(/r1_22\.ts/);
    await page.route(/r1_22\.ts/, () => {});
    await page.route(/r0_\.m3u8/, (route) => asked.then(() => route.continue()));
    const { waitMs } = await page.evaluate<{ waitMs: number }>('early.seek(45.5)');
    expect(await page.evaluate('video.videoHeight')).toBe(90);
    // Left alone, it gives up on that segment after 3 s.
    expect(waitMs).toBeLessThan(2900);
  });

  test('Shaka begins with the segment that a seek lands in, not with the one before', async () => {
    const { page, heightsAfter } = await open('Shaka', 'MPEG-TS');
    const asked: string[] = [];
    page.on('request', (request) => asked.push(...(/(?<=_)2\d(?=\.ts)/.exec(request.url()) ?? [])));
    await heightsAfter('early.seek(44.5)', 44.5);
    expect(asked[0]).toBe('22');
    expect(await page.evaluate('early.detach(), tolerance()')).toBe(2);
  });

  test('a player that is named only by its playlist starts early', async () => {
    const { page, cache } = await open('video.js', 'MPEG-TS', 'isHandedOver = false;');
    const headers = { 'CDN-Loop': 'edge; purpose=background' };
    await (await fetch(cache.mediaUrl('film/r1_20.ts'), { headers })).arrayBuffer();
    const { start } = await page.evaluate<{ start: number }>('early.seek(42.2)');
    expect(start).toBeGreaterThanOrEqual(40);
    expect(start).toBeLessThan(42);
    await page.waitForFunction('video.currentTime > 42.5 && video.videoHeight === 180');
  });
});
