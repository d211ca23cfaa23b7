import { messageOf } from '../../src/common/errors.js';
import { describeRate, describeSample, tablesOf, type TextTable } from '../analysis/tables.js';
import type { Results } from '../protocol.js';
import { create } from '../../src/web/lib/dom.js';
import { byId, setText, showScreen } from './parts/dom.js';
import { Refusal, request } from './parts/requests.js';

const TOKEN_NAME = 'seekcache-survey-admin';
const options = byId<HTMLFormElement>('options');

function fetchAdmin(name: string): Promise<Response> {
  const query = new URLSearchParams([...new FormData(options)] as [string, string][]);
  return request(`api/${name}?${query}`, sessionStorage.getItem(TOKEN_NAME) ?? '');
}

function tableCard({ title, head, rows }: TextTable): HTMLElement {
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
  return create('div', { className: 'card' }, create('h2', {}, title), scroller);
}

function render(results: Results): void {
  const { study, studies, turnout, figures, exchangeRate } = results;
  setText('title', study.title);
  byId('study').replaceChildren(
    ...studies.map(({ id, firstServed, participants }) => {
      const label = `${id} · ${firstServed} · ${participants} started`;
      return create('option', { value: id, selected: id === study.id }, label);
    }),
  );
  const counts = {
    Started: turnout.started,
    Finished: turnout.finished,
    'Failed a check': turnout.failedAttention,
    'Flagged trials': turnout.flaggedTrials,
  };
  byId('turnout').replaceChildren(
    ...Object.entries(counts).map(([name, count]) =>
      create('div', { className: 'card' }, create('dt', {}, name), create('dd', {}, `${count}`)),
    ),
  );
  const isEmpty = results.ratings === 0;
  byId('empty').hidden = !isEmpty;
  byId('findings').hidden = byId<HTMLButtonElement>('figure').disabled = isEmpty;
  byId('usage').hidden = byId<HTMLButtonElement>('model').disabled = !exchangeRate.fitted;
  setText('rate', describeRate(results));
  setText('sample', describeSample(results).join(' '));
  byId('figures').replaceChildren(
    ...figures.map(({ clip, svg }) =>
      create('img', {
        src: `data:image/svg+xml,${encodeURIComponent(svg)}`,
        alt: `Mean ratings of delays and early starts for ${clip}. The tables below hold the values.`,
      }),
    ),
  );
  byId('tables').replaceChildren(...tablesOf(results).map(tableCard));
}

function report(error: unknown): void {
  const isWrongToken = error instanceof Refusal && error.status === 401;
  setText('notice', isWrongToken ? 'That is not the admin token.' : messageOf(error));
  if (!isWrongToken) return;
  sessionStorage.removeItem(TOKEN_NAME);
  showScreen('sign-in');
}

let latest: Promise<Response> | undefined;

async function load(): Promise<void> {
  const response = (latest = fetchAdmin('results'));
  const results = (await (await response).json()) as Results;
  // A slow answer for earlier options must not replace a newer one.
  if (response !== latest) return;
  render(results);
  setText('notice', '');
  if (byId('results').hidden) showScreen('results');
}

async function download(name: string): Promise<void> {
  const href = URL.createObjectURL(await (await fetchAdmin(name)).blob());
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
    history.replaceState(null, '', location.pathname);
  }
  if (sessionStorage.getItem(TOKEN_NAME)) refresh();
  else showScreen('sign-in');
}

setText('invitation', new URL('./', location.href).href);
options.addEventListener('change', refresh);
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
start();
