// Files whose paths are equal once a pattern is taken out of them are renditions of one title.
import { splitName } from '../../upstream/names.js';
import { hasVideoExtension } from '../../upstream/video-names.js';

/** A web server lists nothing, so these are asked for. */
const USUAL_HEIGHTS = [144, 180, 240, 360, 480, 540, 576, 720, 1080, 1440, 2160];
/** In a pattern's source: what matches the number, and what matches no text. */
const NUMBER = /(\\d|\[0-9\])(\+|\*|\{[\d,]+\})?|\((\?:)?\d+(\|\d+)+\)/;
const UNSEEN = /\(\?<?[=!][^)]*\)|\(\?:|[()^$?]/g;

export class SiblingNames {
  readonly #pattern: RegExp;

  constructor(source: string) {
    this.#pattern = new RegExp(source);
  }

  /** Undefined for what is no video. */
  titleOf(name: string): string | undefined {
    return hasVideoExtension(splitName(name).path) ? name.replace(this.#pattern, '') : undefined;
  }

  /** What the names of its siblings begin with, and whether they are in its own folder. */
  searchFor(name: string): { prefix: string; isOneFolder: boolean } {
    const at = this.#placeIn(name);
    return { prefix: name.slice(0, at), isOneFolder: !name.includes('/', at) };
  }

  /** The names that its siblings would have at the usual heights. */
  guessesFor(name: string): string[] {
    const title = this.titleOf(name)!;
    const at = this.#placeIn(name);
    const [mark] = this.#pattern.exec(name) ?? [];
    const markFor = (height: number): string =>
      mark?.replace(/\d+/, String(height)) ??
      this.#pattern.source.replace(NUMBER, String(height)).replace(UNSEEN, '').replaceAll('\\', '');
    const marked = USUAL_HEIGHTS.map(
      (height) => title.slice(0, at) + markFor(height) + title.slice(at),
    );
    return [title, ...marked].filter((guess) => this.titleOf(guess) === title);
  }

  /** A name without the pattern would have it before its extension. */
  #placeIn(name: string): number {
    return this.#pattern.exec(name)?.index ?? splitName(name).path.lastIndexOf('.');
  }
}
