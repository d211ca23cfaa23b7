import { expect, test } from 'vitest';
import { picturesOf } from '../ingest/sources.js';
import { recording, saved } from '../packaging/odd-files.js';
import { FORMATS, open } from '../packaging/players.js';
import { SRT, subtitled } from '../packaging/subtitled.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { film, lacksMkvmerge, merged, serveMkv } from './files.js';
import { trackFile } from './same-stream.js';

const HAS_SOUND = 'video.webkitAudioDecodedByteCount > 0';

describeInBrowser('stock players', () => {
  test.skipIf(lacksMkvmerge).each(FORMATS)(
    "%s: seeks in mkvmerge's file, and plays to its end",
    async (format) => {
      const { urlOf } = await serveMkv(await merged(await recording(40, 40, '-bf 2', 'mkv')));
      const player = await open(format, urlOf(format));
      const { start, shown } = await player.seek(31);
      expect(Math.abs(shown - start)).toBeLessThan(0.25);
      await player.playUntil(39.5, HAS_SOUND);
    },
  );

  test.each(
    FORMATS.flatMap(
      (format) =>
        [
          [format, 'track'],
          [format, 'file'],
        ] as const,
    ),
  )('%s: after a seek, shows the cue of a %s that began before it', async (format, kind) => {
    const { urlOf } = await (kind === 'track'
      ? serveMkv(await subtitled('mkv'))
      : serveMkv(await film(), {}, { 'a.en.srt': Buffer.from(SRT) }));
    const { page } = await open(format, urlOf(format));
    await page.evaluate('video.currentTime = 8.5');
    await page.waitForFunction('video.textTracks.length > 0');
    await page.evaluate(
      format === 'hls'
        ? 'player.subtitleTrack = 0'
        : 'player.enableText(true), player.setTextTrack(0)',
    );
    await page.evaluate('video.playbackRate = 0.0625; void video.play()');
    const active = `[...video.textTracks].flatMap((track) => [...(track.activeCues ?? [])])`;
    await page.waitForFunction(`${active}.length > 0`);
    expect(
      await page.evaluate(
        `${active}.map((cue) => [cue.getCueAsHTML().textContent, Math.round(10 * cue.endTime)])`,
      ),
    ).toEqual([['Long Grüße\nR&D', 90]]);
  });

  test.each([
    'video/webm;codecs=vp9,opus',
    'video/x-matroska;codecs=avc1,opus',
    'video/webm;codecs=av01,opus',
  ])("MediaRecorder's %s streams with all its pictures", async (mimeType) => {
    const page = await newPage();
    const bytes = await page.evaluate<number[]>(`(async () => {
        const canvas = Object.assign(document.createElement('canvas'), { width: 160, height: 90 });
        const pen = canvas.getContext('2d');
        let frames = 0;
        setInterval(() => { pen.fillStyle = 'hsl(' + 9 * ++frames + ' 90% 50%)'; pen.fillRect(0, 0, 160, 90); }, 40);
        const context = new AudioContext();
        const [tone, sound] = [context.createOscillator(), context.createMediaStreamDestination()];
        tone.connect(sound), tone.start();
        const stream = new MediaStream([...canvas.captureStream().getTracks(), ...sound.stream.getTracks()]);
        const recorder = new MediaRecorder(stream, { mimeType: '${mimeType}', videoKeyFrameIntervalCount: 20 });
        const parts = [];
        recorder.ondataavailable = ({ data }) => parts.push(data) > 5 && frames > 70 && recorder.state !== 'inactive' && recorder.stop();
        recorder.start(300);
        await new Promise((done) => (recorder.onstop = done));
        return [...new Uint8Array(await new Blob(parts).arrayBuffer())];
      })()`);
    await page.close();
    const path = saved(Buffer.from(bytes), 'mkv');
    const { urlOf } = await serveMkv(path);
    const pictures = await picturesOf('-i', path);
    expect(pictures.length).toBeGreaterThan(5);
    expect(await picturesOf('-i', await trackFile(urlOf('hls'), 'video'))).toEqual(pictures);
    await (await open('hls', urlOf('hls'))).playUntil(1.5, HAS_SOUND);
  });
});
