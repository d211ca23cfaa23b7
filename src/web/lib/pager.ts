import type { VideoPage } from '../../http/library-routes.js';
import { get } from './api.js';
import { find, setText, showProblem } from './dom.js';
import { formatCount } from './format.js';

/** Pages through `/api/videos`. The address holds the page and the search, so Back returns to them. */
export class Pager {
  #page: number;
  #turn = 0;
  #hasFailed = false;

  constructor(
    private readonly size: number,
    private readonly whenEmpty: string,
    private readonly show: (page: VideoPage) => void | Promise<void>,
    private query: Record<string, string> = {},
  ) {
    const page = Number(new URLSearchParams(location.search).get('page'));
    this.#page = Number.isInteger(page) && page > 0 && page < 1e9 ? page : 1;
    find('#previous').onclick = () => this.#move(this.#page - 1);
    find('#next').onclick = () => this.#move(this.#page + 1);
  }

  /** Goes to the first page of another search. */
  search(search: string): void {
    this.query = { ...this.query, search };
    this.#move(1);
  }

  /** A list that still has `shownTotal` entries is left as it is. */
  async load(shownTotal?: number): Promise<void> {
    const mine = ++this.#turn;
    const offset = (this.#page - 1) * this.size;
    const query = { ...this.query, offset: String(offset), limit: String(this.size) };
    const page = await get<VideoPage>('api/videos', query).catch((error: unknown) => {
      this.#hasFailed = true;
      throw error;
    });
    if (mine !== this.#turn) return;
    if (this.#hasFailed) showProblem();
    this.#hasFailed = false;
    if (page.total === shownTotal) return;
    if (offset > 0 && offset >= page.total) return this.#move(Math.ceil(page.total / this.size));
    const end = offset + page.videos.length + (page.folders?.length ?? 0);
    const range = `${formatCount(offset + 1)}–${formatCount(end)} of ${formatCount(page.total)}`;
    setText('#count', end > offset ? range : this.whenEmpty);
    const isSinglePage = offset === 0 && end >= page.total;
    Object.assign(find('#previous'), { disabled: offset === 0, hidden: isSinglePage });
    Object.assign(find('#next'), { disabled: end >= page.total, hidden: isSinglePage });
    await this.show(page);
  }

  #move(page: number): void {
    this.#page = Math.max(1, page);
    const url = new URL(location.href);
    const shown = { page: this.#page > 1 ? String(this.#page) : '', search: this.query.search };
    for (const [name, value] of Object.entries(shown)) {
      if (value) url.searchParams.set(name, value);
      else url.searchParams.delete(name);
    }
    history.replaceState(null, '', url);
    this.load().catch(showProblem);
  }
}
