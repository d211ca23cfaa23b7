import { messageOf } from '../../src/common/errors.js';
import { describeRates, describeSample, tablesOf, type TextTable } from '../analysis/tables.js';
import type { Results } from '../admin-routes.js';
import { create } from '../../src/web/lib/dom.js';
import { byId, setText, showScreen } from './parts/dom.js';
import { Refusal, request } from './parts/requests.js';

const TOKEN_NAME = 'seekcache-survey-admin';
const options = byId<HTMLFormElement>('options');

const fieldOf = (name: string): HTMLInputElement =>
  options.elements.namedItem(name) as HTMLInputElement;

/** The query of the results on the page. Downloads use it too, so they cannot differ from them. */
let shownQuery = '';

function fetchAdmin(path: string, method?: string): Promise<Response> {
  const token = sessionStorage.getItem(TOKEN_NAME) ?? '';
  return request(`api/${path}`, { token, method, signal: AbortSignal.timeout(60_000) });
}

function tableCard({
  title,
  head,
  rows,
  moreRows,
}: Omit<TextTable, 'rows'> & { rows: readonly (readonly (string | Node)[])[] }): HTMLElement {
  const headings = create('tr', {}, ...head.map((text) => create('th', { scope: 'col' }, text)));
  const lines = rows.map(([name, ...cells]) =>
    create(
      'tr',
      {},
      create('th', { scope: 'row' }, name!),
      ...cells.map((c) => create('td', {}, c)),
    ),
  );
  const table = create('table', {}, create('thead', {}, headings), create('tbody', {}, ...lines));
  const scroller = create('section', { className: 'scroller', tabIndex: 0 }, table);
  scroller.setAttribute('aria-label', title);
  const rest =
    moreRows > 0 ? [create('p', { className: 'quiet' }, `${moreRows} more are not shown.`)] : [];
  return create('div', { className: 'card' }, create('h2', {}, title), scroller, ...rest);
}

async function deletePerson(name: string): Promise<void> {
  if (
    !confirm(
      `Delete the answers of ${name}, and of any other visit of theirs? This cannot be undone.`,
    )
  )
    return;
  await fetchAdmin(`participants/${name}?by=number`, 'DELETE');
  await load();
}

function visitsCard({ visits }: Results): HTMLElement {
  const rows = visits.map(
    ({ participant, externalId, status, answered, repeatOf, completionCode }) => {
      const onclick = (): void => void deletePerson(participant).catch(report);
      const button = create(
        'button',
        { type: 'button', ariaLabel: `Delete ${participant}`, onclick },
        'Delete',
      );
      return [
        participant,
        externalId ?? '',
        status,
        `${answered}`,
        repeatOf ?? '',
        completionCode ?? '',
        button,
      ];
    },
  );
  const head = ['Participant', 'ID', 'Status', 'Answers', 'Repeat of', 'Code', 'Action'];
  return tableCard({ title: 'Participants', head, rows, moreRows: 0 });
}

/** The controls follow the results, and not what a browser remembers of them after Back. */
function showOptions({ study, studies, method }: Results): void {
  byId('study').replaceChildren(
    ...studies.map(({ id, firstServed, participants }) => {
      const label = `${id} · ${firstServed} · ${participants} started`;
      return create('option', { value: id, selected: id === study.id }, label);
    }),
  );
  fieldOf('screening').value = method.screening;
  fieldOf('removeBias').checked = method.removeBias;
  shownQuery = `?${new URLSearchParams({ study: study.id, screening: method.screening, removeBias: `${method.removeBias}` })}`;
  for (const field of options.querySelectorAll<HTMLElement>('.for-ratings')) {
    field.hidden = study.method === 'pairs';
  }
}

function render(results: Results): void {
  const { study, turnout, figures, exchangeRate, lowRate, visits } = results;
  setText('title', study.title);
  showOptions(results);
  const counts = {
    Started: turnout.started,
    Finished: turnout.finished,
    'Failed a check': turnout.failedAttention,
    'Screened out': turnout.screenedOut,
    'Repeat visits': turnout.repeats,
    Deleted: turnout.deleted,
    'Flagged trials': turnout.flaggedTrials,
  };
  byId('turnout').replaceChildren(
    ...Object.entries(counts).map(([name, count]) =>
      create('div', { className: 'card' }, create('dt', {}, name), create('dd', {}, `${count}`)),
    ),
  );
  // Answers that were all left out are a finding too.
  byId('findings').hidden = turnout.finished === 0;
  byId('empty').hidden = turnout.finished > 0;
  byId('figure-card').hidden = byId<HTMLButtonElement>('figure').disabled = figures.length === 0;
  byId('usage').hidden = byId<HTMLButtonElement>('model').disabled =
    !exchangeRate.fitted && !lowRate.fitted;
  byId('rate').replaceChildren(
    ...describeRates(results).flatMap(({ finding, precision }) => [
      create('p', { className: 'rate' }, finding),
      create('p', {}, precision),
    ]),
  );
  setText('sample', describeSample(results).join(' '));
  byId('figures').replaceChildren(
    ...figures.map(({ description, svg }) =>
      create('img', { src: `data:image/svg+xml,${encodeURIComponent(svg)}`, alt: description }),
    ),
  );
  const people = visits.length > 0 ? [visitsCard(results)] : [];
  byId('tables').replaceChildren(...tablesOf(results).map(tableCard), ...people);
}

function report(error: unknown): void {
  const isWrongToken = error instanceof Refusal && error.status === 401;
  setText('notice', isWrongToken ? 'That is not the admin token.' : messageOf(error));
  byId('way-back').hidden = isWrongToken || !byId('results').hidden;
  if (!isWrongToken) return;
  sessionStorage.removeItem(TOKEN_NAME);
  showScreen('sign-in');
}

let latest: Promise<Response> | undefined;

async function load(): Promise<void> {
  const response = (latest = fetchAdmin(`results${location.search}`));
  const results = (await (await response).json()) as Results;
  // A slow answer for earlier options must not replace a newer one.
  if (response !== latest) return;
  render(results);
  setText('notice', '');
  byId('way-back').hidden = true;
  if (byId('results').hidden) showScreen('results');
}

async function download(name: string): Promise<void> {
  const href = URL.createObjectURL(await (await fetchAdmin(name + shownQuery)).blob());
  create('a', { href, download: name }).click();
}

function refresh(): void {
  load().catch(report);
}

function start(): void {
  const linked = new URLSearchParams(location.hash.slice(1)).get('token');
  if (linked) {
    sessionStorage.setItem(TOKEN_NAME, linked);
    // The address can then be shown or copied without giving the token away.
    history.replaceState(null, '', location.pathname + location.search);
  }
  if (sessionStorage.getItem(TOKEN_NAME)) refresh();
  else showScreen('sign-in');
}

setText('invitation', new URL('./', location.href).href);
options.addEventListener('change', () => {
  // The address holds the choices, so that Back and a reload bring the same results.
  const query = new URLSearchParams([...new FormData(options)] as [string, string][]);
  history.replaceState(null, '', `?${query}`);
  refresh();
});
byId('refresh').addEventListener('click', refresh);
byId('token-form').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem(TOKEN_NAME, byId<HTMLInputElement>('token').value.trim());
  refresh();
});
for (const button of byId('downloads').querySelectorAll('button')) {
  button.addEventListener('click', () => void download(button.value).catch(report));
}
addEventListener('hashchange', start);
addEventListener('pageshow', ({ persisted }) => persisted && start());
start();
