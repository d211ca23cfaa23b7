import { fill } from '../../fill.js';
import type { PublicStudy } from '../../protocol.js';
import type { Word } from '../../study/wording.js';
import { byId, setText } from './dom.js';

let wording: PublicStudy['wording'];

export function say(word: Word, values: Record<string, string | number> = {}): string {
  return fill(wording[word], values);
}

/** Ends the study with these words. Any other error's message is English, and is not shown. */
export class Failure extends Error {
  constructor(readonly word: Word) {
    super(word);
  }
}

/** A browser's own complaints about a form are in its language, which may not be the study's. */
export function wordFormErrors(): void {
  const complain = ({ target }: Event): void => {
    const field = target as HTMLInputElement;
    const { type, min, max } = field;
    field.setCustomValidity(type === 'number' ? say('range', { min, max }) : say('required'));
  };
  document.addEventListener('invalid', complain, { capture: true });
  document.addEventListener('input', ({ target }) => {
    for (const field of (target as HTMLInputElement).form?.elements ?? []) {
      (field as HTMLInputElement).setCustomValidity('');
    }
  });
}

export function showWording(study: PublicStudy): void {
  const { title, language, direction, minutes, clips, html } = study;
  wording = study.wording;
  Object.assign(document.documentElement, { lang: language, dir: direction });
  document.title = title;
  setText('title', title);
  const bytes = clips.reduce(
    (sum, { sizeBytes, low }) => sum + sizeBytes + (low?.sizeBytes ?? 0),
    0,
  );
  setText('length', say('length', { minutes, megabytes: Math.ceil(bytes / 1e6) }));
  byId('seek-bar').setAttribute('aria-label', say('seekBar'));
  for (const element of document.querySelectorAll<HTMLElement>('[data-word]')) {
    element.textContent = say(element.dataset.word as Word);
  }
  for (const element of document.querySelectorAll<HTMLElement>('[data-html]')) {
    element.innerHTML = html[element.dataset.html as keyof typeof html];
  }
}
