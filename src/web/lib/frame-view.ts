// The timeline under a magnifying glass: GOPs and frames, what each is worth, and what leaves.
import type { Cell, FrameWindow, Piece } from '../../http/frame-view.js';
import { get } from './api.js';
import { create, find, setText, showProblem } from './dom.js';
import { counted, formatBytes, formatClock, formatShare } from './format.js';
import { describePiece, describeWorth, formatMoment, formatValue, unitOf } from './worth.js';

const SPAN_SECONDS = { least: 1, most: 512 };
/** A letter needs this much room, at 25 frames a second. */
const PIXELS_PER_SECOND = 9 * 25;
const LETTER_PIXELS = 7;
const MAX_TIME_LABELS = 8;
const KEYS = {
  prefix: 'prefix',
  suffix: 'suffix',
  missing: 'not cached',
  left: 'just evicted',
  next: 'next to leave',
};

function wholeOf({ segmentHeight }: FrameWindow): string {
  if (segmentHeight === undefined) return 'GOP';
  return segmentHeight > 0 ? `${segmentHeight}p segment` : 'segment';
}

function describeCell(cell: Cell, window: FrameWindow): string {
  const kind = cell.type ? `${cell.type}-frame` : wholeOf(window);
  const share = cell.cachedShare;
  const held = share === 0 ? 'not cached' : share === 1 ? 'cached' : `${formatShare(share)} cached`;
  const role = cell.type && share > 0 ? (cell.isPrefix ? 'prefix' : 'suffix') : '';
  const isNamed = cell.worth?.requests !== undefined;
  return [
    `${kind} at ${formatMoment(cell.seconds)}`,
    formatBytes(cell.sizeBytes),
    cell.hasLeft ? 'just evicted' : held,
    isNamed ? '' : role,
    cell.worth && describeWorth(cell.worth),
    cell.isNext && 'next to leave',
  ]
    .filter(Boolean)
    .join(', ');
}

/** Each unit has a scale of its own. */
function mostValuesOf(cells: readonly Cell[]): Map<string, number> {
  const most = new Map<string, number>();
  for (const { worth, cachedShare } of cells) {
    if (!worth?.value || cachedShare === 0) continue;
    most.set(unitOf(worth), Math.max(worth.value, most.get(unitOf(worth)) ?? 0));
  }
  return most;
}

function fillList(selector: string, pieces: readonly Piece[], whenEmpty: string): void {
  const lines = pieces.length > 0 ? pieces.map(describePiece) : [whenEmpty];
  const list = find(selector);
  if (list.textContent === lines.join('')) return;
  list.replaceChildren(...lines.map((line) => create('li', {}, line)));
}

/** Fills the page's `#frames` section, and keeps it up to date. */
export class FrameView {
  readonly #chart = create('div', {
    id: 'frame-chart',
    role: 'slider',
    tabIndex: 0,
    ariaLabel: 'Frame. Left and right step, up and down zoom',
    ariaValueMin: '0',
    ariaValueNow: '0',
  });
  readonly #follow = create('input', { id: 'follow', type: 'checkbox', checked: true });
  #video = '';
  #fromSeconds = 0;
  #spanSeconds = 0;
  #shown: FrameWindow | undefined;
  /** The moment of the cell that is described below the chart. */
  #chosenSeconds = 0;
  #turn = 0;

  constructor(private readonly playheadSeconds: () => number) {
    this.#build();
    this.#follow.onchange = () => this.#reload();
    this.#chart.onpointerdown = this.#chart.onpointermove = ({ clientX }) => {
      const { left, width } = this.#chart.getBoundingClientRect();
      this.#choose(Math.floor(((clientX - left) / width) * (this.#shown?.cells.length ?? 0)));
    };
    this.#chart.onkeydown = (event) => {
      const act = {
        ArrowLeft: () => this.#step(-1),
        ArrowRight: () => this.#step(1),
        ArrowUp: () => this.#zoom(0.5),
        ArrowDown: () => this.#zoom(2),
        PageUp: () => this.#pan(1),
        PageDown: () => this.#pan(-1),
      }[event.key];
      if (!act || event.altKey || event.metaKey) return;
      event.preventDefault();
      act();
    };
  }

  open(video: string): void {
    this.#video = video;
    this.#fromSeconds = this.#chosenSeconds = 0;
    this.#shown = undefined;
  }

  async refresh(): Promise<void> {
    const fitting = find('main').clientWidth / PIXELS_PER_SECOND;
    const span = (this.#spanSeconds ||= Math.max(1, 2 ** Math.floor(Math.log2(fitting))));
    const at = this.playheadSeconds();
    if (this.#follow.checked && (at < this.#fromSeconds || at >= this.#fromSeconds + span)) {
      this.#fromSeconds = Math.floor((2 * at) / span) * (span / 2);
    }
    const lastFrom = (this.#shown?.durationSeconds ?? Infinity) - span;
    const from = (this.#fromSeconds = Math.max(0, Math.min(this.#fromSeconds, lastFrom)));
    const [mine, video] = [++this.#turn, this.#video];
    const query = { video, from: String(from), to: String(from + span) };
    const { window } = await get<{ window: FrameWindow | null }>('api/timeline/frames', query);
    if (mine !== this.#turn || video !== this.#video) return;
    find('#frames').hidden = !window;
    // A few seconds would show one segment.
    if (window?.segmentHeight !== undefined && !this.#shown) this.#spanSeconds = 128;
    if (window) this.#draw((this.#shown = window));
  }

  #build(): void {
    const button = (
      id: string,
      text: string,
      onclick: () => void,
      ariaLabel: string | null = null,
    ): HTMLElement => create('button', { id, type: 'button', onclick, ariaLabel }, text);
    const list = (id: string, ...heading: (Node | string)[]): HTMLElement =>
      create('div', {}, create('h3', {}, ...heading), create('ol', { id }));
    const toolbar = [
      create('h2', {}, 'Frames'),
      create('span', { id: 'frame-range', className: 'quiet' }),
      create('label', {}, this.#follow, ' Follow playback'),
      create(
        'span',
        { className: 'frame-buttons' },
        button('earlier', 'Earlier', () => this.#pan(-0.5)),
        button('later', 'Later', () => this.#pan(0.5)),
        button('zoom-out', '−', () => this.#zoom(2), 'Zoom out'),
        button('zoom-in', '+', () => this.#zoom(0.5), 'Zoom in'),
      ),
    ];
    const keys = Object.entries(KEYS).map(([name, label]) =>
      create('span', { className: `key ${name}` }, label),
    );
    const scale = create('span', { id: 'worth-scale', className: 'key worth' });
    const count = create('span', { id: 'evicted-count', className: 'quiet' });
    find('#frames').append(
      create('div', { className: 'toolbar' }, ...toolbar),
      create('p', { className: 'frame-keys' }, ...keys, scale),
      this.#chart,
      create('p', { id: 'frame-note' }),
      create(
        'div',
        { className: 'departures' },
        list('evicted', 'Evicted last ', count),
        list('next-out', 'Next to leave'),
      ),
    );
  }

  #reload(): void {
    this.refresh().catch(showProblem);
  }

  #pan(spans: number): void {
    this.#follow.checked = false;
    this.#fromSeconds += spans * this.#spanSeconds;
    this.#reload();
  }

  #zoom(factor: number): void {
    const most = Math.min(SPAN_SECONDS.most, 2 * (this.#shown?.durationSeconds ?? Infinity));
    const span = factor * this.#spanSeconds;
    if (span < SPAN_SECONDS.least || (factor > 1 && span > most)) return;
    this.#fromSeconds = this.#chosenSeconds - factor * (this.#chosenSeconds - this.#fromSeconds);
    this.#spanSeconds = span;
    this.#reload();
  }

  #step(cells: number): void {
    this.#follow.checked = false;
    const place = this.#chosenPlace() + cells;
    if (this.#shown?.cells[place]) this.#choose(place);
    else this.#pan(cells / 2);
  }

  #chosenPlace(): number {
    const cells = this.#shown?.cells ?? [];
    return Math.max(0, cells.filter(({ seconds }) => seconds <= this.#chosenSeconds).length - 1);
  }

  #choose(place: number): void {
    const cell = this.#shown?.cells[place];
    if (!cell) return;
    this.#chosenSeconds = cell.seconds;
    this.#chart.querySelector('.chosen')?.classList.remove('chosen');
    this.#chart.children[place]!.classList.add('chosen');
    this.#chart.setAttribute('aria-valuemax', String(this.#shown!.cells.length - 1));
    this.#chart.setAttribute('aria-valuenow', String(place));
    this.#chart.setAttribute('aria-valuetext', describeCell(cell, this.#shown!));
    setText('#frame-note', describeCell(cell, this.#shown!));
  }

  #draw(window: FrameWindow): void {
    const { cells, fromSeconds, toSeconds, durationSeconds } = window;
    const mostBytes = Math.max(1, ...cells.map(({ sizeBytes }) => sizeBytes));
    const mostValues = mostValuesOf(cells);
    const hasLetters = this.#chart.clientWidth / cells.length >= LETTER_PIXELS;
    const labelGap = cells.length / Math.min(MAX_TIME_LABELS, this.#chart.clientWidth / 90);
    let labelled = -Infinity;
    const columns = cells.map((cell, place) => {
      const { type, isPrefix, hasLeft, isNext, startsGop } = cell;
      const states = { prefix: isPrefix, left: hasLeft, next: isNext, gop: startsGop };
      const column = create('div', {}, create('i'), create('b'), create('u'));
      for (const [name, isSet] of Object.entries(states)) column.classList.toggle(name, !!isSet);
      // Roots keep the small ones visible beside a keyframe or a favourite spot.
      column.style.setProperty('--size', String(Math.sqrt(cell.sizeBytes / mostBytes)));
      column.style.setProperty('--cached', String(cell.cachedShare));
      const worth = cell.cachedShare > 0 ? cell.worth : undefined;
      const share = worth?.value ? worth.value / mostValues.get(unitOf(worth))! : 0;
      column.style.setProperty('--worth', String(Math.sqrt(share)));
      if (type && (hasLetters || startsGop)) column.children[1]!.textContent = type;
      if (startsGop && place - labelled >= labelGap && place < cells.length - labelGap / 3) {
        column.dataset.time = formatClock(cell.seconds);
        labelled = place;
      }
      return column;
    });
    this.#chart.replaceChildren(...columns);
    this.#choose(this.#chosenPlace());

    const what = counted(cells.length, cells[0]?.type ? 'frame' : wholeOf(window));
    setText('#frame-range', `${formatMoment(fromSeconds)} to ${formatMoment(toSeconds)}, ${what}`);
    const scales = [...mostValues].map(([unit, value]) => `${formatValue(value)} ${unit}`);
    setText('#worth-scale', scales.length > 0 ? `worth, up to ${scales.join(' or ')}` : '');
    const lens = find('#lens');
    lens.style.setProperty('--from', String(fromSeconds / durationSeconds));
    lens.style.setProperty('--to', String(toSeconds / durationSeconds));
    setText('#evicted-count', `${counted(window.evictions, 'eviction')} so far`);
    fillList('#evicted', window.evicted, 'Nothing has left yet.');
    fillList(
      '#next-out',
      window.next ?? [],
      window.next ? 'Nothing is cached.' : 'This policy does not tell.',
    );
  }
}
