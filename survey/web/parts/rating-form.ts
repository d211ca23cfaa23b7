import type { Answer, PublicStudy } from '../../protocol.js';
import { create } from '../../../src/web/lib/dom.js';
import { byId, nextEvent, setText } from './dom.js';
import { say } from './words.js';

const form = byId<HTMLFormElement>('rating');
const nextButton = byId<HTMLButtonElement>('next');

function option(value: number, text: string, end?: string): HTMLElement {
  const input = create('input', {
    type: 'radio',
    name: 'rating',
    value: `${value}`,
    required: true,
  });
  if (end) input.setAttribute('aria-label', `${text}, ${end}`);
  return create('label', {}, input, create('span', {}, text));
}

/** The scale's points, or the two seeks of a pair. */
export function buildOptions({ method, scale }: PublicStudy): void {
  const { min, max, minLabel, maxLabel } = scale;
  const points = Array.from({ length: max - min + 1 }, (_, at) => min + at);
  const options =
    method === 'pairs'
      ? [option(1, say('firstSeek')), option(2, say('secondSeek'))]
      : points.map((point) =>
          option(point, `${point}`, { [min]: minLabel, [max]: maxLabel }[point]),
        );
  byId('scale').replaceChildren(...options);
  byId('ends').hidden = method === 'pairs';
  setText('min-label', minLabel);
  setText('max-label', maxLabel);
}

export function hideRatingForm(): void {
  form.hidden = true;
}

/** The form stays in view, disabled, while the answer is being saved. */
export async function askRating(question: string): Promise<Pick<Answer, 'rating' | 'responseMs'>> {
  const setEnabled = (isEnabled: boolean): void => {
    form.querySelector('fieldset')!.disabled = nextButton.disabled = !isEnabled;
  };
  form.reset();
  setText('question', question);
  setEnabled(true);
  form.hidden = false;
  byId('question').focus({ preventScroll: true });
  form.scrollIntoView({ block: 'nearest' });
  const askedMs = performance.now();
  await nextEvent(form, 'submit');
  const rating = Number(new FormData(form).get('rating'));
  setEnabled(false);
  return { rating, responseMs: Math.round(performance.now() - askedMs) };
}
