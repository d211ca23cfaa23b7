import { create } from '../../../src/web/lib/dom.js';
import type { Questionnaire, Replies } from '../../protocol.js';
import { byId, nextEvent, showScreen } from './dom.js';
import { say } from './words.js';

type Question = Questionnaire['questions'][number];

const MAX_LENGTH = 2000;

function fieldFor({ question, options, range, optional }: Question, at: number): HTMLElement {
  const text = optional ? `${question} ${say('optional')}` : question;
  const common = { name: `reply-${at}`, required: !optional };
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

export async function askQuestions({ questions }: Questionnaire): Promise<Replies> {
  const form = byId<HTMLFormElement>('replies');
  byId('questions').replaceChildren(...questions.map(fieldFor));
  showScreen('questionnaire');
  await nextEvent(form, 'submit');
  const data = new FormData(form);
  return Object.fromEntries(
    questions.flatMap(({ id, options, range }, at) => {
      const value = data.get(`reply-${at}`) as string | null;
      return value ? [[id, (options ?? range) ? Number(value) : value]] : [];
    }),
  );
}
