// The library player's choice of sound and subtitles. A stream's main playlist says what there is.
import { create, find, setText } from './dom.js';

/** By name. No subtitles is an empty one. */
export interface Choice {
  readonly sound: string;
  readonly subtitles: string;
}

function attributeOf(line: string, name: string): string {
  return new RegExp(`[:,]${name}="([^"]*)"`).exec(line)?.[1] ?? '';
}

function fill(selector: string, names: readonly string[], isShown: boolean): HTMLSelectElement {
  const select = find<HTMLSelectElement>(selector);
  select.replaceChildren(...names.map((value) => create('option', { value }, value || 'Off')));
  select.parentElement!.hidden = !isShown;
  return select;
}

/** Names what cannot be played here, and calls `choose` whenever the viewer changes a track. */
export async function offerTracks(
  playlist: string,
  choose: (choice: Choice) => void,
): Promise<void> {
  const response = await fetch(playlist);
  if (!response.ok) return;
  const lines = (await response.text()).split(/\r?\n/);
  const media = (type: string): string[] =>
    lines.filter((line) => line.startsWith('#EXT-X-MEDIA:') && line.includes(`TYPE=${type}`));
  const soundCodecOf = (group: string): string | undefined => {
    const variant = lines.find((line) => attributeOf(line, 'AUDIO') === group) ?? '';
    return attributeOf(variant, 'CODECS')
      .split(',')
      .find((codec) => !/^(avc|hvc|hev|dv|av01|vp0|wvtt|stpp)/.test(codec));
  };
  const sounds = media('AUDIO').map((line) => {
    const codec = soundCodecOf(attributeOf(line, 'GROUP-ID'));
    const canPlay = !codec || window.MediaSource?.isTypeSupported(`audio/mp4; codecs="${codec}"`);
    return { name: attributeOf(line, 'NAME'), codec, canPlay };
  });
  const playable = [...new Set(sounds.filter(({ canPlay }) => canPlay).map(({ name }) => name))];
  const notes = sounds
    .filter(({ name }) => !playable.includes(name))
    .map(({ name, codec }) => `This browser cannot play the sound “${name}”, which is ${codec}.`);
  setText(
    '#track-note',
    [...new Set(notes), response.headers.get('Seekcache-Left-Out') ?? ''].join(' ').trim(),
  );
  const texts = [...new Set(media('SUBTITLES').map((line) => attributeOf(line, 'NAME')))];
  const sound = fill('#sound', playable, playable.length > 1);
  const subtitles = fill('#subtitles', ['', ...texts], texts.length > 0);
  const change = (): void => choose({ sound: sound.value, subtitles: subtitles.value });
  sound.onchange = subtitles.onchange = change;
  // A browser plays a file's first sound or none.
  if (sounds[0] && !sounds[0].canPlay && playable.length > 0) change();
}
