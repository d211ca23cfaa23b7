// Subtitles of any origin, and their form as WebVTT.

export interface TextCue {
  readonly startSeconds: number;
  readonly endSeconds: number;
  /** WebVTT's cue text: all but its own tags is escaped. */
  readonly text: string;
  /** Where it is shown, in WebVTT's words. */
  readonly settings?: string | undefined;
}

export type Wording = Pick<TextCue, 'text' | 'settings'>;

/** Anything longer could not be read on a screen. */
export const MAX_CUE_LENGTH = 4096;
const ESCAPES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const SETTING = /^(vertical:(rl|lr)|(line|position|size):-?[\d.]+%?(,[a-z-]+)?|align:[a-z]+)$/;
/** WebVTT's tags, and the HTML that editors leave in subtitles. Other angle brackets are text. */
const NAMES = 'b|i|u|c|v|lang|ruby|rt|rp|s|br|font|span|em|strong|p|div|sub|sup|small|big|center';
const CLASSES = String.raw`(?:\.[^\s.<>]*)*`;
const TAG = String.raw`< ?\/? ?(?:${NAMES})${CLASSES} ?\/?>|<(?:v|lang|c(?=\.))${CLASSES}\s[^<>]*>|<(?:${NAMES})\s+[\w-]+=[^<>]*>`;
const MARKUP = String.raw`${TAG}|<[\d:]+\.\d{3}>|&(?:[a-z][a-z\d]*|#\d+|#x[\da-f]+);`;
const VTT_MARKUP = new RegExp(`(${MARKUP})`, 'i');
/** SubRip has no specification, and players also obey codes from ASS and MicroDVD in it. */
const SUBRIP_MARKUP = new RegExp(String.raw`(${MARKUP}|\{(?:\\|[cfopsy]:)[^{}]*\}|\\[nh])`, 'i');
const SAME_TAGS: Record<string, string> = { em: 'i', strong: 'b' };

export function escaped(text: string): string {
  return text.replace(/[&<>]/g, (letter) => ESCAPES[letter]!);
}

/** `markup` has one group. All else is escaped. */
function rewritten(text: string, markup: RegExp): string {
  const parts = text.slice(0, MAX_CUE_LENGTH).split(markup);
  return parts.map((part, i) => (i % 2 === 1 ? asWebVtt(part) : escaped(part))).join('');
}

function asWebVtt(markup: string): string {
  // Not every player decodes numbered characters, so that is done here.
  if (markup.startsWith('&#')) {
    const code = Number(`0${markup.slice(2, -1)}`);
    return code <= 0x10ffff ? escaped(String.fromCodePoint(code)) : '';
  }
  if (markup.startsWith('&'))
    return markup.replace(/^&(amp|lt|gt|nbsp);/i, (all) => all.toLowerCase());
  if (markup.startsWith('\\'))
    return markup === '\\h' ? '\u00a0' : markup === '\\H' ? markup : '\n';
  if (markup.startsWith('{')) {
    const faces = [...markup.matchAll(/\\([biu])([01])(?!\d)/g)];
    return faces.map(([, tag, isOn]) => (isOn === '1' ? `<${tag}>` : `</${tag}>`)).join('');
  }
  const [, slash, word, classes = '', note = ''] =
    /^< ?(\/?) ?([a-z]+)([^\s>]*)([^>]*)/i.exec(markup) ?? [];
  if (!word) return markup;
  const name = SAME_TAGS[word.toLowerCase()] ?? word.toLowerCase();
  if (name === 'br') return '\n';
  if (!/^([biucv]|lang|ruby|rt)$/.test(name)) return '';
  // Players put classes and speakers' names into HTML, so those are held to plain letters.
  const plainClasses = classes.match(/\.\w+(-\w+)*(?=\.|$)/g)?.join('') ?? '';
  const plainNote = /^(v|lang)$/.test(name) ? note.replace(/[^\p{L}\p{M}\p{N}_.,'-]+/gu, ' ') : '';
  return slash ? `</${name}>` : `<${name}${plainClasses}${plainNote.replace(/[ -]+$/, '')}>`;
}

export function webVttWording(text: string, settings = ''): Wording {
  const known = settings.split(/\s+/, 8).filter((setting) => SETTING.test(setting));
  return { text: rewritten(text, VTT_MARKUP), settings: known.join(' ') };
}

export function subRipWording(text: string): Wording {
  const isAtTop = /\{[^{}]*\\(an[789]|a[567])(?!\d)/.test(text.slice(0, MAX_CUE_LENGTH));
  return { text: rewritten(text, SUBRIP_MARKUP), settings: isAtTop ? 'line:0' : undefined };
}

function clockOf(seconds: number): string {
  const ms = Math.max(0, Math.round(1000 * seconds));
  const hours = String(Math.floor(ms / 3_600_000)).padStart(2, '0');
  return hours + new Date(ms % 3_600_000).toISOString().slice(13, 23);
}

/** The cues that are seen between two moments. Each keeps its own times, as HLS asks. */
export function webVttOf(
  cues: readonly TextCue[],
  from: number,
  to: number,
  isHls = false,
): string {
  const seen = cues.filter(
    ({ startSeconds: start, endSeconds: end }) =>
      end > Math.max(start, from) && start < to && end < 1e9,
  );
  const blocks = seen
    .sort((a, b) => a.startSeconds - b.startSeconds)
    .flatMap(({ startSeconds, endSeconds, text, settings }) => {
      // An empty line would end the cue.
      const lines = text
        .split(/[\r\n\u2028\u2029]+/)
        .map((line) => line.replace(/\p{Cc}/gu, ' ').trim());
      const times = `${clockOf(startSeconds)} --> ${clockOf(endSeconds)} ${settings ?? ''}`;
      return lines.some(Boolean) ? [times.trim(), ...lines.filter(Boolean)].join('\n') : [];
    });
  const head = isHls ? 'WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000' : 'WEBVTT';
  return `${[head, ...blocks].join('\n\n')}\n\n`;
}
