// Subtitle files, which are so often misnamed that their contents decide the format. media-captions
// is not used: it drops cues with loose times or empty lines, and shows the comments and shapes of ASS.
import { decodeText } from '../../tables/decode-text.js';
import { unsupported } from '../sample-entry.js';
import { cuesInScript } from './ass.js';
import { subRipWording, webVttWording, type TextCue } from './cues.js';

/** A ten-hour lecture takes about one megabyte. */
const MAX_FILE_BYTES = 4 * 2 ** 20;
const CLOCK = String.raw`(?:(\d{1,4}):)?(\d{1,2}):(\d{1,2})(?:[,.:](\d{1,6}))?`;
const TIMING = new RegExp(String.raw`^${CLOCK}[ \t]*(?:-{1,3}|[–—]) ?>[ \t]*${CLOCK}(.*)$`);
const MAX_TIMING_LENGTH = 256;

function secondsOf([hours = '0', minutes, seconds, fraction = '0']: string[]): number {
  return 3600 * Number(hours) + 60 * Number(minutes) + Number(`${seconds}.${fraction}`);
}

export function checkFileSize(sizeBytes: number): void {
  if (sizeBytes > MAX_FILE_BYTES) throw unsupported('it is over the limit of 4 MiB');
}

export function cuesInFile(bytes: Buffer): TextCue[] {
  checkFileSize(bytes.length);
  const text = decodeText(bytes);
  if (/^[ \t]*\[events\]/im.test(text) && /^[ \t]*dialogue:/im.test(text))
    return cuesInScript(text);
  const isWebVtt = text.trimStart().startsWith('WEBVTT');
  const cues: TextCue[] = [];
  let timing: string[] | undefined;
  let lines: string[] = [];
  const close = (): void => {
    if (!timing) return;
    const words = lines.join('\n').trim();
    cues.push({
      startSeconds: secondsOf(timing.slice(1, 5)),
      endSeconds: secondsOf(timing.slice(5, 9)),
      ...(isWebVtt ? webVttWording(words, timing[9]) : subRipWording(words)),
    });
  };
  // Two carriage returns are what a second conversion to Windows' line ends leaves.
  for (const raw of text.split(/\r{0,2}\n|\r/)) {
    const line = raw.trim();
    const next = line.length <= MAX_TIMING_LENGTH && TIMING.exec(line);
    if (next) {
      // The line before is the next cue's number, even if no empty line has come first.
      if (!isWebVtt && /^\d+$/.test(lines.at(-1) ?? '')) lines.pop();
      close();
      [timing, lines] = [next, []];
    } else if (isWebVtt && raw === '' && lines.length > 0) {
      close();
      [timing, lines] = [undefined, []];
    } else if (timing) lines.push(line);
  }
  close();
  if (cues.length === 0 && !isWebVtt) throw unsupported('it has no SubRip, WebVTT or ASS cues');
  return cues;
}
