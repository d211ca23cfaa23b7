/** A video as the seek API knows it. */
export interface Located {
  /** Ends with a slash. */
  readonly server: string;
  readonly name: string;
  readonly query: string;
}

const ROUTE = /^(.*?\/)(?:media\/(.+)|hls\/(.+)\/index\.m3u8|dash\/(.+)\/manifest\.mpd)$/;

/** Finds the server and the video's path in the address of a file or a playlist. */
export function locate(address: string, server?: string): Located | undefined {
  try {
    return parse(address, server);
  } catch {
    return undefined;
  }
}

function parse(address: string, server?: string): Located | undefined {
  const url = new URL(address, document.baseURI);
  if (!url.protocol.startsWith('http')) return undefined;
  const bare = url.origin + url.pathname;
  // A mount prefix and a video's path can both hold "/media/". The server's address decides,
  // or else this script's own, which a bundler may have dropped.
  const home = server
    ? new URL(server, document.baseURI).href.replace(/\/$/, '')
    : (import.meta.url ?? '').replace(/\/[^/]*$/, '');
  const root = home.replace(/_seekcache$/, '');
  if (root !== home && bare.startsWith(root) && !bare.startsWith(`${home}/`)) {
    const name = decodeURIComponent(bare.slice(root.length));
    return { server: `${home}/`, name, query: url.search };
  }
  const known = bare.startsWith(`${home}/`) ? home : url.origin;
  const [, prefix, file, hls, dash] = ROUTE.exec(bare.slice(known.length)) ?? [];
  if (!prefix) return undefined;
  const name = decodeURIComponent((file ?? hls ?? dash)!);
  return { server: known + prefix, name, query: url.search };
}

/** How the API is told of a video, and of a moment in it. */
export function queryOf({ name, query }: Located, seconds?: number): URLSearchParams {
  const all = new URLSearchParams(query);
  // In one piece too, since the origin gets the file's own query as it is spelt.
  if (query) all.set('query', query.slice(1));
  all.set('video', name);
  if (seconds !== undefined) all.set('t', String(seconds));
  return all;
}

/**
 * A player that the page has not handed over hides its source behind a blob. The playlist loaded last
 * is then the best guess. An observer goes on where the page's own list of requests is full.
 */
export function watchPlaylists(signal: AbortSignal, server?: string): () => Located | undefined {
  let last: Located | undefined;
  const note = (entries: PerformanceEntry[]): Located | undefined => {
    for (const { name } of entries)
      if (/\.(m3u8|mpd)(\?|$)/.test(name)) last = locate(name, server) ?? last;
    return last;
  };
  const observer = new PerformanceObserver((list) => note(list.getEntries()));
  observer.observe({ type: 'resource', buffered: true });
  signal.addEventListener('abort', () => observer.disconnect());
  return () => note(observer.takeRecords());
}
