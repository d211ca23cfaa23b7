import { create } from '../../../src/web/lib/dom.js';
import type { Questionnaire, Replies } from '../../protocol.js';
import { byId, nextEvent, showScreen } from './dom.js';
import { draftOf, keepDraft } from './identity.js';
import { say } from './words.js';

type Question = Questionnaire['questions'][number];

const MAX_LENGTH = 2000;

function fieldFor({ id, question, options, range, optional }: Question): HTMLElement {
  const text = optional ? `${question} ${say('optional')}` : question;
  const common = { name: `reply-${id}`, required: !optional };
  if (options) {
    const choices = options.map((option, place) =>
      create(
        'label',
        { className: 'check' },
        create('input', { ...common, type: 'radio', value: `${place}` }),
        option,
      ),
    );
    return create('fieldset', {}, create('legend', {}, text), ...choices);
  }
  const input = range
    ? create('input', {
        ...common,
        type: 'number',
        step: 'any',
        min: `${range.min}`,
        max: `${range.max}`,
      })
    : create('textarea', { ...common, maxLength: MAX_LENGTH, rows: 3 });
  return create('label', { className: 'field' }, text, input);
}

/** What is typed is kept under the visit's `key`, so that it outlasts a reload. */
export async function askQuestions({ questions }: Questionnaire, key: string): Promise<Replies> {
  const form = byId<HTMLFormElement>('replies');
  byId('questions').replaceChildren(...questions.map(fieldFor));
  for (const [name, value] of draftOf(key)) {
    const field = form.elements.namedItem(name) as HTMLInputElement | RadioNodeList | null;
    if (field) field.value = value;
  }
  form.oninput = (): void => keepDraft(key, form);
  showScreen('questionnaire');
  await nextEvent(form, 'submit');
  const data = new FormData(form);
  return Object.fromEntries(
    questions.flatMap(({ id, options, range }) => {
      const value = data.get(`reply-${id}`) as string | null;
      return value ? [[id, (options ?? range) ? Number(value) : value]] : [];
    }),
  );
}
