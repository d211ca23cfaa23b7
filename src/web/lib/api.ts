import { showProblem } from './dom.js';

async function call<Answer>(url: string, init?: RequestInit): Promise<Answer> {
  const response = await fetch(url, init).catch(() => {
    throw new Error('The server does not answer. Is it still running?');
  });
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `The server answered ${response.status}.`);
  return body;
}

export function get<Answer>(path: string, query: Record<string, string> = {}): Promise<Answer> {
  return call(`${path}?${new URLSearchParams(query)}`);
}

export function post<Answer>(path: string, body: unknown): Promise<Answer> {
  const headers = { 'Content-Type': 'application/json' };
  return call(path, { method: 'POST', headers, body: JSON.stringify(body) });
}

/** A name may end in the query that chooses its file. */
export function mediaPath(name: string): string {
  const [, path, query = ''] = /^(.*?)(\?[\w.~%&!*'()-]*=[\w.~%&=!*'()-]*)?$/s.exec(name)!;
  return `media/${path!.split('/').map(encodeURIComponent).join('/')}${query}`;
}

export function streamPath(name: string): string {
  return mediaPath(name).replace(/^media(.*?)(\?|$)/s, 'hls$1/index.m3u8$2');
}

/** Repeats while the page is in view, one run at a time. A failure shows until a run succeeds. */
export function poll(work: () => Promise<void>, pauseMs: number): void {
  let hasFailed = false;
  const run = async (): Promise<void> => {
    try {
      if (!document.hidden) {
        await work();
        if (hasFailed) showProblem();
        hasFailed = false;
      }
    } catch (error) {
      hasFailed = true;
      showProblem(error);
    }
    setTimeout(() => void run(), pauseMs);
  };
  void run();
}
