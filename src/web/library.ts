import { get } from './lib/api.js';
import { create, find, showProblem } from './lib/dom.js';
import { Pager } from './lib/pager.js';
import { openPlayer } from './lib/player.js';
import { showPosters } from './lib/posters.js';
import { showSimulated } from './lib/simulated.js';

const PAGE_SIZE = 15;

const query = new URLSearchParams(location.search);
const playing = query.get('video')?.replace(/^\/+/, '');
const search = find<HTMLInputElement>('#search');
/** Thumbnails wait for the video, which has the same slow link to come over. */
const opened = playing ? openPlayer(playing) : Promise.resolve();
let listing = new AbortController();

function rowOf(name: string): HTMLElement {
  const target = new URLSearchParams(location.search);
  target.set('video', name);
  const ariaCurrent = name === playing ? 'true' : null;
  return create(
    'li',
    {},
    create('canvas', { width: 0, height: 0, ariaHidden: 'true' }),
    create('a', { href: `?${target}`, ariaCurrent }, name),
    create('span', { className: 'length quiet' }),
  );
}

search.value = query.get('search') ?? '';
const pager = new Pager(
  PAGE_SIZE,
  'No videos found.',
  ({ videos, complete }) => {
    find('#by-path').hidden = complete;
    const rows = new Map(videos.map(({ name }) => [name, rowOf(name)]));
    find('#videos').replaceChildren(...rows.values());
    listing.abort();
    const { signal } = (listing = new AbortController());
    void opened.then(() => showPosters(rows, signal));
  },
  { search: search.value },
);
search.oninput = () => pager.search(search.value);
pager.load().catch(showProblem);
if (playing) get<object>('api/stats').then(showSimulated, () => {});
