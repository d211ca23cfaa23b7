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
/** What may stand for itself in WebVTT. Classes and speakers' names are held to plain letters. */
const VTT_MARKUP =
  /(<\/?(?:[biuc]|ruby|rt|v|lang)(?:\.[\w-]+)*>|<(?:v|lang)(?:\.[\w-]+)* [\p{L}\p{N} .'-]*[\p{L}\p{N}.]>|<[\d:]+\.\d{3}>|&(?:[a-z]+|#\d+|#x[\da-f]+);)/u;
/** SubRip has no specification. These are the tags and the borrowed ASS codes that players obey. */
const SUBRIP_MARKUP =
  /(<\/?(?:[bius]|font(?: [^<>]*)?|br ?\/?)>|\{\\[^{}]*\}|&(?:amp|lt|gt|nbsp);)/i;

export function escaped(text: string): string {
  return text.replace(/[&<>]/g, (letter) => ESCAPES[letter]!);
}

/** `markup` has one group, and `rewrite` gives what stands for each match. The rest is escaped. */
function rewritten(text: string, markup: RegExp, rewrite: (match: string) => string): string {
  const parts = text.slice(0, MAX_CUE_LENGTH).split(markup);
  return parts.map((part, i) => (i % 2 === 1 ? rewrite(part) : escaped(part))).join('');
}

function placeIn(text: string): string | undefined {
  return /\{[^{}]*\\an[789]/.test(text.slice(0, MAX_CUE_LENGTH)) ? 'line:0' : undefined;
}

export function webVttWording(text: string, settings = ''): Wording {
  const known = settings.split(/\s+/, 8).filter((setting) => SETTING.test(setting));
  return { text: rewritten(text, VTT_MARKUP, (tag) => tag), settings: known.join(' ') };
}

export function subRipWording(text: string): Wording {
  const rewrite = (tag: string): string =>
    /^<br/i.test(tag) ? '\n' : /^(<\/?[biu]>|&)/i.test(tag) ? tag.toLowerCase() : '';
  return { text: rewritten(text, SUBRIP_MARKUP, rewrite), settings: placeIn(text) };
}

/** The text of an ASS or SSA event. Of its styling, italics, bold and underlining are kept. */
export function assWording(text: string): Wording {
  const open: string[] = [];
  const rewrite = (code: string): string => {
    if (!code.startsWith('{')) return code === '\\N' ? '\n' : ' ';
    let tags = '';
    for (const [, letter, isOn] of code.matchAll(/\\([biu])([01])(?!\d)/g)) {
      if ((isOn === '1') === open.includes(letter!)) continue;
      if (isOn === '1') open.push(letter!);
      else open.splice(open.indexOf(letter!), 1);
      tags += isOn === '1' ? `<${letter}>` : `</${letter}>`;
    }
    return tags;
  };
  // What follows \p1 is the outline of a shape.
  const words = text.slice(0, MAX_CUE_LENGTH).replace(/\{[^{}]*\\p[1-9][^{}]*\}[^{]*/g, '');
  const body = rewritten(words, /(\{[^{}]*\}|\\[Nnh])/, rewrite);
  const closing = open.reverse().map((letter) => `</${letter}>`);
  return { text: body + closing.join(''), settings: placeIn(text) };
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
