// Sound files for the fuzzer to damage. They are tiny, so that most of their bytes are structure.
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ffmpegPath } from '../../src/ingest/ffmpeg-path.js';

export interface Seed {
  readonly name: string;
  readonly bytes: Buffer;
  /** The title that a player opens: the file itself, or the video that it lies beside. */
  readonly title: string;
}

const SRT =
  '1\n00:00:00,500 --> 00:00:01,500\n<i>One</i> é\n\n2\n00:00:01,600 --> 00:00:02,900\n{\\an8}Two\n';
const VTT = 'WEBVTT\n\nNOTE x\n\na\n00:00.500 --> 00:01.500 line:5%\n<v Ann><c.b>One</c> &amp; é\n';
const CHAPTERS = ';FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=1\nEND=3\ntitle=One\n';
const H264 = '-c:v libx264 -g 5 -bf 2 -bsf:v filter_units=remove_types=6 -c:a aac -b:a 8k';

/** Each is an output of the same run of ffmpeg. Those with a codec for subtitles get them. */
const OUTPUTS: Record<string, string> = {
  'plain.mp4': `${H264} -c:s mov_text -movflags +faststart`,
  'fragments.mp4': `${H264} -movflags frag_keyframe+empty_moov+default_base_moof+global_sidx`,
  'cues.mkv': `${H264} -c:s ass`,
  'live.mkv': `${H264} -c:a ac3 -ar 32000 -b:a 32k -c:s srt -live 1`,
  'vp9.webm': '-c:v libvpx-vp9 -g 5 -c:a libopus -b:a 6k -frame_duration 60 -c:s webvtt',
  'media.m3u8': `${H264} -hls_time 1 -hls_playlist_type vod -hls_flags single_file`,
  'manifest.mpd': `${H264} -f dash -use_timeline 1 -seg_duration 1`,
};
const MULTIVARIANT =
  '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="A",URI="media.m3u8"\n' +
  '#EXT-X-STREAM-INF:BANDWIDTH=90000,RESOLUTION=32x32,CODECS="avc1.64000a",AUDIO="a"\nmedia.m3u8\n';

/** Leaves the files that playlists name in `folder`. */
export async function makeSeeds(folder: string): Promise<Seed[]> {
  const texts = { 'plain.en.srt': SRT, 'plain.de.vtt': VTT, 'main.m3u8': MULTIVARIANT };
  for (const [name, text] of Object.entries({ ...texts, chapters: CHAPTERS })) {
    writeFileSync(join(folder, name), text);
  }
  const inputs =
    '-f lavfi -i testsrc=s=32x32:r=5:d=3 -f lavfi -i sine=r=8000:d=3 -i plain.en.srt -f ffmetadata -i chapters';
  const outputs = Object.entries(OUTPUTS).map(([name, options]) => {
    const extras = options.includes('-c:s') ? '-map 2 -map_chapters 3' : '-map_chapters -1';
    return `-map 0 -map 1 ${extras} -pix_fmt yuv420p -threads 1 -fflags +bitexact ${options} ${name}`;
  });
  const args = ['-v error -nostdin -y', inputs, ...outputs].join(' ').split(' ');
  await promisify(execFile)(ffmpegPath(), args, { cwd: folder });
  return [...Object.keys(OUTPUTS), ...Object.keys(texts)].map((name) => ({
    name,
    bytes: readFileSync(join(folder, name)),
    title: /\.(srt|vtt)$/.test(name) ? 'plain.mp4' : name,
  }));
}
