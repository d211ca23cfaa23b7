import type { VideoPage } from '../http/library-routes.js';
import { get, mediaPath } from './lib/api.js';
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

/** A video that is opened by its address alone is shown among its neighbours. */
const folder = query.get('folder') ?? playing?.replace(/[^/]*$/, '') ?? '';

function linkTo(change: Record<string, string>): string {
  const target = new URLSearchParams(location.search);
  if ('folder' in change) target.delete('page');
  for (const [name, value] of Object.entries(change)) target.set(name, value);
  return `?${target}`;
}

function rowOf(label: string, link: Partial<HTMLAnchorElement>, note = ''): HTMLElement {
  return create(
    'li',
    { className: note ? 'folder' : '' },
    create('canvas', { width: 0, height: 0, ariaHidden: 'true' }),
    create('a', link, label),
    create('span', { className: 'length quiet' }, note),
  );
}

function showPicture(row: HTMLElement, path: string | undefined): void {
  if (!path) return;
  const picture = create('img', { src: mediaPath(path), alt: '' });
  picture.onload = () => find('canvas', row).replaceWith(picture);
}

function showTrail(isShown: boolean): void {
  const steps = folder.split('/').filter(Boolean);
  const links = ['All', ...steps].map((step, depth) => {
    const href = linkTo({
      folder: steps
        .slice(0, depth)
        .map((one) => `${one}/`)
        .join(''),
    });
    return create('a', { href, ariaCurrent: depth === steps.length ? 'location' : null }, step);
  });
  find('#trail').hidden = !isShown || steps.length === 0;
  find('#trail').replaceChildren(...links);
}

function show({ videos, folders, complete, total }: VideoPage): void {
  listing.abort();
  const { signal } = (listing = new AbortController());
  const labelOf = (name: string): string => (folders ? /([^/]*)\/?$/.exec(name)![1]! : name);
  const folderRows = (folders ?? []).map(({ name }) => {
    const row = rowOf(labelOf(name), { href: linkTo({ folder: name }) }, 'Folder');
    // Without its poster, a folder keeps its plain picture.
    opened
      .then(() => get<VideoPage>('api/videos', { folder: name, limit: '0' }))
      .then(
        ({ poster }) => showPicture(row, poster),
        () => {},
      );
    return row;
  });
  const unpictured = new Map<string, HTMLElement>();
  const videoRows = videos.map(({ name, poster }) => {
    const ariaCurrent = name === playing ? 'true' : null;
    const row = rowOf(labelOf(name), { href: linkTo({ video: name }), ariaCurrent });
    showPicture(row, poster);
    if (!poster) unpictured.set(name, row);
    return row;
  });
  find('#by-path').hidden = complete;
  showTrail(folders !== undefined);
  find('#videos').replaceChildren(...folderRows, ...videoRows);
  void opened.then(async () => {
    await showPosters(unpictured, signal);
    // A ladder's thumbnail has the server read its playlist, and so learn which others are its parts.
    if (!signal.aborted && videos.some(({ name }) => /\.(m3u8|mpd)$/i.test(name)))
      await pager.load(total).catch(showProblem);
  });
}

search.value = query.get('search') ?? '';
const pager = new Pager(PAGE_SIZE, 'No videos found.', show, { search: search.value, folder });
search.oninput = () => pager.search(search.value);
pager.load().catch(showProblem);
if (playing) get<object>('api/stats').then(showSimulated, () => {});
