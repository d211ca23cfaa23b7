// ASS and SSA. Of their styling, WebVTT keeps italics, bold, underlining and a place at the top.
import { escaped, MAX_CUE_LENGTH, type TextCue, type Wording } from './cues.js';

type Fields = Readonly<Record<string, string | undefined>>;

interface Style {
  /** The letters of WebVTT's tags. */
  readonly faces: readonly string[];
  readonly isAtTop: boolean;
}

const FACES = { b: 'bold', i: 'italic', u: 'underline' };
const PLAIN: Style = { faces: [], isAtTop: false };
const CODES: Fields = { '\\N': '\n', '\\n': ' ', '\\h': '\u00a0', '\\{': '{', '\\}': '}' };
const EVENT_FORMAT = 'layer start end style name marginl marginr marginv effect text'.split(' ');

/** The lines of one kind, by the `Format` line before them. An event's last field is its text. */
function* rowsOf(script: string, kind: 'style' | 'dialogue'): Generator<Fields> {
  let names = EVENT_FORMAT;
  for (const [, key, rest] of script.matchAll(/^[ \t]*(\[|format:|style:|dialogue:)(.*)/gim)) {
    const word = key!.toLowerCase();
    if (word === '[') names = EVENT_FORMAT;
    if (word === 'format:') names = rest!.toLowerCase().replace(/\s/g, '').split(',', 64);
    if (word !== `${kind}:`) continue;
    const values = rest!.split(',');
    const text = values.slice(names.length - 1).join();
    yield { ...Object.fromEntries(names.map((name, i) => [name, values[i]?.trim()])), text };
  }
}

/** Gives the wording of an event, by the styles in a script's header. */
export function assReader(header: string): (text: string, styleName?: string) => Wording {
  // SSA numbers the places on the screen in another way.
  const top = /^\[v4 styles\]/im.test(header) ? /^[567]$/ : /^[789]$/;
  const styles = new Map<string | undefined, Style>();
  for (const row of rowsOf(header, 'style')) {
    const faces = Object.entries(FACES).flatMap(([tag, name]) => (Number(row[name]) ? tag : []));
    styles.set(row.name, { faces, isAtTop: top.test(row.alignment ?? '') });
  }
  return (text, styleName) => {
    const own = styles.get(styleName?.replace(/^\*/, '')) ?? styles.get('Default') ?? PLAIN;
    const wanted = new Set(own.faces);
    const open: string[] = [];
    let [body, isDrawing] = ['', false];
    let isAtTop: boolean | undefined;
    /** WebVTT's tags must nest, so one that ends closes those inside it, which then open again. */
    const write = (words: string): void => {
      while (open.some((tag) => !wanted.has(tag))) body += `</${open.pop()}>`;
      for (const tag of wanted) if (!open.includes(tag) && open.push(tag)) body += `<${tag}>`;
      body += escaped(words);
    };
    const obey = (code: string, value: string): void => {
      if (code === 'p') isDrawing = Number(value) > 0;
      else if (code === 'an') isAtTop ??= Number(value) >= 7;
      else if (code === 'a') isAtTop ??= /^[567]$/.test(value);
      else if (value ? Number(value) === 1 || Number(value) > 500 : own.faces.includes(code))
        wanted.add(code);
      else wanted.delete(code);
    };
    const parts = text.slice(0, MAX_CUE_LENGTH).split(/(\\[Nnh{}]|\{[^{}]*\})/);
    for (const [i, part] of parts.entries()) {
      if (i % 2 === 0 || !part.startsWith('{')) {
        if (part && !isDrawing) write(i % 2 === 0 ? part : CODES[part]!);
        continue;
      }
      const codes = part.matchAll(/\\(?:(an?|[biup])(\d*)(?![a-z])|r([^\\}]*))/g);
      for (const [, code, value, reset] of codes) {
        if (code) obey(code, value!);
        else wanted.clear();
        if (!code) for (const tag of (styles.get(reset) ?? own).faces) wanted.add(tag);
      }
    }
    wanted.clear();
    write('');
    return { text: body, settings: (isAtTop ?? own.isAtTop) ? 'line:0' : undefined };
  };
}

export function cuesInScript(script: string): TextCue[] {
  const wordingOf = assReader(script);
  const secondsOf = (clock = 'x'): number =>
    clock.split(':').reduce((sum, part) => 60 * sum + Number(part), 0);
  return Array.from(rowsOf(script, 'dialogue'), ({ start, end, style, text = '' }) => ({
    startSeconds: secondsOf(start),
    endSeconds: secondsOf(end),
    ...wordingOf(text, style),
  })).filter(({ startSeconds, endSeconds }) => startSeconds < endSeconds);
}
