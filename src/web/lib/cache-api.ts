// What the script asks the cache about the video that is playing.
import { locate, queryOf, watchPlaylists, type Located } from './locate.js';
import type { AttachOptions } from './options.js';
import type { Course, NamedRendition, Steering } from './steering.js';

interface Answer {
  readonly start: unknown;
  readonly rendition?: NamedRendition;
  readonly renditionUntil: number;
}

const TIMEOUT_MS = 750;
const SETTLE_MS = 300;
/** How old the list of cached starts may be when a seek is likely, and while the video just plays. */
const FRESH_MS = { active: 2000, playing: 20_000 };

export class CacheApi {
  private readonly session = Math.random().toString(36).slice(2);
  private readonly lastPlaylist: () => Located | undefined;
  private needsCookies = false;
  /** Its address names the video and the rendition that it is about. */
  private cached = { url: '', askedMs: 0, spans: [] as [number, number][] };
  readonly timeoutMs: number;

  constructor(
    private readonly video: HTMLVideoElement,
    private readonly options: AttachOptions,
    private readonly steering: () => Steering | undefined,
    private readonly signal: AbortSignal,
  ) {
    this.timeoutMs = options.timeoutMs ?? TIMEOUT_MS;
    this.lastPlaylist = watchPlaylists(signal, options.server);
    const onLoaded = (): void => {
      this.refresh(0);
      // A player may not have named its rendition yet.
      setTimeout(() => this.refresh(), SETTLE_MS);
    };
    video.addEventListener('loadeddata', onLoaded, { signal });
    video.addEventListener('timeupdate', () => this.refresh(FRESH_MS.playing), { signal });
    for (const type of ['seeked', 'pause', 'pointermove'])
      video.addEventListener(type, () => this.refresh(), { signal });
    queueMicrotask(() => this.refresh());
  }

  locate(address: string): Located | undefined {
    return locate(address, this.options.server);
  }

  /**
   * A plain element sends another site its cookies. A script may only if that site allows it, which
   * a public one does not. So they go along once a request without them has been refused.
   */
  async request(
    url: string,
    method = 'GET',
    signal = AbortSignal.timeout(this.timeoutMs),
  ): Promise<Response> {
    const { video, options } = this;
    const headers = typeof options.headers === 'function' ? options.headers() : options.headers;
    for (;;) {
      const sendsCookies = this.needsCookies || video.crossOrigin === 'use-credentials';
      const credentials = options.credentials ?? (sendsCookies ? 'include' : 'same-origin');
      // A look in the browser's cache would only add to the wait.
      const init = { signal, headers, credentials, cache: 'no-store', redirect: 'manual' } as const;
      const response = await fetch(url, { ...init, method });
      const isRefused = [0, 401, 403].includes(response.status);
      if (!isRefused || sendsCookies || options.credentials || video.crossOrigin) return response;
      this.needsCookies = true;
    }
  }

  /** Never fails: without an answer, a seek starts at its target. */
  async askStart(
    seconds: number,
    state: 'buffered' | 'begun' | false,
    waited: Promise<number>,
  ): Promise<Course> {
    try {
      const [url, waitUrl] = ['seek', 'wait'].map((route) => this.urlOf(route, seconds));
      if (!url) return { start: seconds };
      const own = this.steering()?.own();
      const response = await this.request(own && state ? `${url}&${state}=1` : url);
      const told = response.headers.get('Seekcache-Seek');
      const bytes = told ? await response.arrayBuffer() : undefined;
      const answer = JSON.parse(told ?? (await response.text())) as Answer;
      const { start, rendition, renditionUntil: until } = answer;
      const report = (ms: number): unknown =>
        document.hidden || this.request(`${waitUrl}&ms=${Math.round(ms)}`, 'POST');
      if (response.ok && this.options.reportWaits !== false) waited.then(report).catch(() => {});
      const isEarly = typeof start === 'number' && start >= 0 && start < seconds;
      const low = own?.isFree && rendition ? { ...rendition, until, bytes } : undefined;
      return { start: isEarly ? start : seconds, low };
    } catch {
      return { start: seconds };
    }
  }

  hint(seconds: number, isCancelled: boolean): void {
    const url = this.urlOf('hint', seconds);
    if (url) this.request(isCancelled ? `${url}&cancel=1` : url).catch(() => {});
  }

  /** As far as is known. The cache is asked all the same, and corrects a seek for which this is stale. */
  isCached(seconds: number): boolean {
    const { url, spans } = this.cached;
    return (
      url === this.urlOf('cached') && spans.some(([from, to]) => from <= seconds && seconds < to)
    );
  }

  /** Fetches the list of cached starts, unless it is younger than this. */
  refresh(maxAgeMs = FRESH_MS.active): void {
    const { video, cached: old, signal } = this;
    if (!video.readyState || video.seeking || signal.aborted) return;
    const url = this.urlOf('cached');
    const askedMs = performance.now();
    if (!url || (url === old.url && askedMs - old.askedMs < maxAgeMs)) return;
    const cached = (this.cached = { url, askedMs, spans: url === old.url ? old.spans : [] });
    this.request(url)
      .then((response) => response.json() as Promise<typeof cached>)
      .then(({ spans }) => (cached.spans = [...spans]))
      .catch(() => {});
  }

  private urlOf(route: string, seconds?: number): string | undefined {
    const { video, options } = this;
    const steering = this.steering();
    const source = options.src ?? steering?.source() ?? (video.src || video.currentSrc);
    const found = source.startsWith('blob:') ? this.lastPlaylist() : this.locate(source);
    if (!found) return undefined;
    const query = queryOf(found, seconds);
    query.set('session', this.session);
    const own = steering?.own();
    if (own) query.set('bandwidth', String(own.bandwidth));
    if (own) query.set('height', String(own.height));
    if (own && !own.isFree) query.set('rendition', 'keep');
    if (own?.isStream) query.set('rendition', 'low');
    return `${found.server}api/${route}?${query}`;
  }
}
