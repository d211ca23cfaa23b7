import { film } from '../matroska/files.js';
import { makeMedia } from '../support/clips.js';

export const SRT =
  '1\n00:00:00,500 --> 00:00:01,500\nFirst\n\n' +
  '2\n00:00:03,000 --> 00:00:09,000\n<i>Long</i> Grüße\nR&D\n';
const CHAPTERS =
  ';FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=65\ntitle=Start\n' +
  '[CHAPTER]\nTIMEBASE=1/10\nSTART=65\nEND=120\ntitle=Étude\n';

const inline = (text: string) => `data:text/plain;base64,${Buffer.from(text).toString('base64')}`;

/** The film with German subtitles and two chapters. */
export async function subtitled(
  extension: string,
  codec = extension === 'mp4' ? 'mov_text' : 'srt',
) {
  // Matroska's muxer would otherwise move all times by the sound's lead.
  const inputs = [
    '-i',
    await film('', 'mp4'),
    '-f',
    'srt',
    '-i',
    inline(SRT),
    '-f',
    'ffmetadata',
    '-i',
    inline(CHAPTERS),
  ];
  const options = `-map 0 -map 1 -map_chapters 2 -c copy -c:s ${codec} -metadata:s:s:0 language=ger -avoid_negative_ts disabled`;
  return makeMedia([...inputs, ...options.split(' ')], extension);
}
