import { createHash, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import type { GivenSettings } from '../../src/config/settings.js';
import type { Overrides } from '../../src/http/start.js';
import { makeClip, runFfmpeg } from '../support/clips.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const HLS = '-f hls -hls_time 2 -hls_playlist_type vod -master_pl_name main.m3u8';
const MUXED = ['-map 0 -map 1', 'v:0,a:0 v:1,a:1'];
const APART = ['-map 0:v -map 1:v -map 0:a', 'v:0,agroup:s v:1,agroup:s a:0,agroup:s'];
const DASH = '-map 0:v -map 1:v -map 0:a -f dash -seg_duration 2';

/** The ways in which ffmpeg packages a ladder. */
export const PACKAGINGS = {
  'MPEG-TS': [HLS, ...MUXED],
  'fMP4 with separate sound': [`${HLS} -hls_segment_type fmp4`, ...APART],
  'one MPEG-TS file each': [`${HLS} -hls_flags single_file`, ...MUXED],
  'one fMP4 file each': [`${HLS} -hls_flags single_file -hls_segment_type fmp4`, ...APART],
  'DASH with a timeline': [`${DASH} -media_seg_name $RepresentationID$-$Time$.m4s`],
  'DASH without a timeline': [`${DASH} -use_timeline 0`],
  'DASH with byte ranges': [`${DASH} -single_file 1`],
  'DASH with sidx': [`${DASH} -single_file 1 -global_sidx 1`],
};
export type Packaging = keyof typeof PACKAGINGS;

export const SECONDS = 60;

export const clipOf = (height: number, videoKbps: number) =>
  makeClip({ seconds: SECONDS, gopSeconds: 2, width: (16 * height) / 9, height, videoKbps });

/** The files of a title of 90 and 180 lines, below `film/`, and the name of its playlist. */
export async function packaged(packaging: Packaging) {
  const [options, maps, variants] = PACKAGINGS[packaging];
  const clips = await Promise.all([clipOf(90, 40), clipOf(180, 400)]);
  const args = [
    ...clips.flatMap((clip) => ['-i', clip]),
    ...`-c copy -b:v:0 40k -b:v:1 400k -b:a 32k ${maps ?? ''} ${options}`.split(/ +/),
    ...(variants
      ? ['-var_stream_map', variants]
      : ['-adaptation_sets', 'id=0,streams=v id=1,streams=a']),
  ];
  const key = createHash('sha256').update(JSON.stringify(args)).digest('hex').slice(0, 16);
  const folder = join(tmpdir(), `seekcache-clips-${userInfo().uid}`, key);
  if (!existsSync(folder)) {
    const draft = `${folder}-${randomUUID()}`;
    mkdirSync(draft);
    await runFfmpeg([...args, join(draft, variants ? 'r%v_.m3u8' : 'main.mpd')]);
    if (existsSync(folder)) rmSync(draft, { recursive: true });
    else renameSync(draft, folder);
  }
  const files = Object.fromEntries(
    readdirSync(folder).map((name) => [`film/${name}`, readFileSync(join(folder, name))]),
  );
  // When it copies, ffmpeg names no codecs, and hls.js then takes separate sound for all there is.
  const named = files['film/main.m3u8']
    ?.toString()
    .replace(/RESOLUTION=\w+\b(?!.*CODECS)/g, '$&,CODECS="avc1.64000d,mp4a.40.2"');
  if (named) files['film/main.m3u8'] = Buffer.from(named);
  if (packaging === 'DASH with sidx') files['film/main.mpd'] = withSegmentBase(files);
  return { files, entry: variants ? 'film/main.m3u8' : 'film/main.mpd' };
}

/** ffmpeg lists the ranges even beside a sidx. Shaka Packager writes this form. */
function withSegmentBase(files: Record<string, Buffer>) {
  const listed = /<BaseURL>(.*?)<\/BaseURL>\s*<SegmentList[^]*?<\/SegmentList>/g;
  const text = files['film/main.mpd']!.toString().replace(listed, (_, name) => {
    const data = files[`film/${name}`]!;
    const sidx = data.indexOf('sidx') - 4;
    const range = `${sidx}-${sidx + data.readUInt32BE(sidx) - 1}`;
    return `<BaseURL>${name}</BaseURL><SegmentBase indexRange="${range}"><Initialization range="0-${sidx - 1}"/></SegmentBase>`;
  });
  return Buffer.from(text);
}

export const playlist = (...lines: string[]) => Buffer.from(['#EXTM3U', ...lines, ''].join('\n'));

export const mediaPlaylist = (uris: string[], ...tags: string[]) =>
  playlist(
    '#EXT-X-TARGETDURATION:4',
    ...tags,
    ...uris.flatMap((uri) => ['#EXTINF:4,', uri]),
    '#EXT-X-ENDLIST',
  );

export const [LOW_BYTES, HIGH_BYTES] = [5_000, 100_000];

/** A title whose segments are noise: `low0.ts`… and `high0.ts`…, of 4 s each. */
export function madeUpLadder(count = 30, scale = 1, folder = 'film') {
  const files: Record<string, Buffer> = {};
  const variants = Object.entries({ low: scale * LOW_BYTES, high: scale * HIGH_BYTES }).flatMap(
    ([name, bytes]) => {
      const names = Array.from({ length: count }, (_, i) => `${name}${i}.ts`);
      names.forEach((one, i) => (files[`${folder}/${one}`] = noise(bytes, i + 1)));
      files[`${folder}/${name}.m3u8`] = mediaPlaylist(names);
      const size = name === 'low' ? '320x180' : '1280x720';
      return [`#EXT-X-STREAM-INF:BANDWIDTH=${2 * bytes},RESOLUTION=${size}`, `${name}.m3u8`];
    },
  );
  files[`${folder}/main.m3u8`] = playlist(...variants);
  return files;
}

/** The cache takes its origin to be 300 ms away, with a link that carries `high` twice over. */
export const FAR = { roundTrip: 300, originRate: '400kbit' };

export async function startLadder(
  files: Record<string, Buffer>,
  given: GivenSettings = {},
  overrides?: Overrides,
) {
  const origin = await startOrigin(files);
  const cache = await startCache({ origin: origin.url, ...FAR, ...given }, overrides);
  const json = async (path: string, init?: RequestInit): Promise<any> =>
    (await fetch(cache.url + path, init)).json();
  return {
    origin,
    cache,
    json,
    seek: (name: string, seconds: number, more = '') =>
      json(`/api/seek?video=${encodeURIComponent(name)}&t=${seconds}${more}`),
    asked: (name: string) => origin.requests.filter((request) => request.name === name).length,
    cachedBytes: (name: string) => cache.service.files.get(name)?.present.totalBytes ?? 0,
    admin: (operation: string, body?: object) =>
      json(`/api/admin/${operation}`, {
        method: body ? 'POST' : 'GET',
        headers: {
          authorization: `Bearer ${cache.settings.adminToken}`,
          'content-type': 'application/json',
        },
        body: JSON.stringify(body),
      }),
  };
}
