// What RFC 8216, Apple's HLS authoring rules and the DASH-IF guidelines ask of a finished stream.
import { XMLParser } from 'fast-xml-parser';
import { expect, test } from 'vitest';
import { serveMkv } from '../matroska/files.js';
import { SRT, subtitled } from './subtitled.js';
import { textAt } from './support.js';

const tagsIn = (text: string, name: string) =>
  [...text.matchAll(new RegExp(`^#EXT-X-${name}:(.*)`, 'gm'))].map(([, list]) =>
    Object.fromEntries(
      [...list!.matchAll(/([A-Z-]+)=(?:"(.*?)"|([^,]*))/g)].map((m) => [m[1]!, m[2] ?? m[3]!]),
    ),
  );

async function served(extension: string) {
  const srt = Buffer.from(SRT);
  const beside = { 'a.de.srt': srt, 'a.en.srt': srt };
  return (await serveMkv(await subtitled(extension), {}, beside)).urlOf;
}

test.each(['mp4', 'mkv'])('the HLS of an %s', async (extension) => {
  const url = (await served(extension))('hls');
  const main = await textAt(url);
  const media = tagsIn(main, 'MEDIA');
  expect(media).toHaveLength(4);
  const keys = (rows: typeof media, key: string) =>
    rows.map((one) => `${one['GROUP-ID']} ${one[key]}`);
  for (const all of [
    keys(media, 'NAME'),
    keys(
      media.filter((one) => one.AUTOSELECT === 'YES'),
      'LANGUAGE',
    ),
  ]) {
    expect([...new Set(all)]).toEqual(all);
  }
  for (const one of media) expect(one.LANGUAGE).toMatch(/^[a-z]{2,3}$/);
  const [variant] = tagsIn(main, 'STREAM-INF');
  expect(variant).toMatchObject({
    RESOLUTION: '160x90',
    'FRAME-RATE': '25.000',
    AUDIO: 'aac',
    SUBTITLES: 'subtitles',
  });
  expect(variant!.CODECS).toMatch(/^avc1\.\w{6},mp4a\.40\.2$/);
  expect(Number(variant!.BANDWIDTH)).toBeGreaterThanOrEqual(Number(variant!['AVERAGE-BANDWIDTH']));
  expect(tagsIn(main, 'I-FRAME-STREAM-INF')).toHaveLength(1);

  const playlists = await Promise.all(
    main.match(/[\w-]+\.m3u8/g)!.map((link) => textAt(new URL(link, url).href)),
  );
  const shared = playlists.map((text) =>
    text.match(/^#EXT-X-(TARGETDURATION|SERVER-CONTROL|PLAYLIST-TYPE|ENDLIST).*/gm)!.join(),
  );
  expect(new Set(shared).size).toBe(1);
  for (const text of playlists) {
    const seconds = [...text.matchAll(/EXTINF:(.*),/g)].map(([, length]) => Number(length));
    expect(Math.round(Math.max(...seconds))).toBeLessThanOrEqual(
      Number(/DURATION:(\d+)/.exec(text)![1]),
    );
    expect(Math.abs(seconds.reduce((a, b) => a + b) - 12)).toBeLessThan(0.1);
  }
});

test.each(['mp4', 'mkv'])('the DASH of an %s', async (extension) => {
  const isArray = (name: string) => ['AdaptationSet', 'S'].includes(name);
  const parser = new XMLParser({ ignoreAttributes: false, attributeNamePrefix: '', isArray });
  const { MPD } = parser.parse(await textAt((await served(extension))('dash')));
  const sets: any[] = MPD.Period.AdaptationSet;
  expect(sets.map((set) => set.contentType)).toEqual(['video', 'audio', 'text', 'text', 'text']);
  expect(new Set(sets.map((set) => set.Representation.id)).size).toBe(5);
  expect(sets[0]).toMatchObject({ par: '16:9', Representation: { sar: '1:1', frameRate: '25' } });
  expect(sets[1].Representation).toMatchObject({
    audioSamplingRate: '48000',
    AudioChannelConfiguration: { value: '1' },
  });
  for (const set of sets.slice(1)) expect([set.lang, set.Role.value]).not.toContain(undefined);
  for (const set of sets.slice(0, 3)) {
    const { timescale, SegmentTimeline } = set.Representation.SegmentTemplate;
    const ticks = SegmentTimeline.S.reduce(
      (sum: number, { t = 0, d, r = 0 }: any) => sum + +t + d * (+r + 1),
      0,
    );
    expect(
      Math.abs(ticks / timescale - parseFloat(MPD.mediaPresentationDuration.slice(2))),
    ).toBeLessThan(0.1);
  }
});
