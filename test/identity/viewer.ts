// A client that keeps cookies and follows redirects, and unlike fetch never respells an address.
import { createHash } from 'node:crypto';
import { request, type IncomingHttpHeaders } from 'node:http';

type Headers = Record<string, string>;

export interface Got {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
  isCut: boolean;
  /** Where the last redirect led. */
  url: string;
}

/** Short enough to read in a failure, which a whole film is not. */
export function digest(body: Buffer | string) {
  const hash = createHash('sha256').update(body).digest('hex').slice(0, 16);
  return `${Buffer.byteLength(body)} bytes ${hash}`;
}

/** The digest of a whole and successful answer, or else what went wrong. */
export function outcome({ status, body, isCut }: Got) {
  if (isCut) return 'cut';
  return status < 300 ? digest(body) : `status ${status}`;
}

/** `end` is exclusive. */
export const range = (start: number, end?: number) => ({
  range: `bytes=${start}-${end === undefined ? '' : end - 1}`,
});

function exchange(method: string, url: string, headers: Headers, body?: Buffer) {
  const [, host, path] = /^(http:\/\/127\.0\.0\.1:\d+)(\/.*)$/.exec(url) ?? [];
  if (!host) throw new Error(`${url} is not on loopback.`);
  return new Promise<Got>((resolve) => {
    const got: Got = { status: 0, headers: {}, body: Buffer.alloc(0), isCut: true, url };
    const sent = request(host, { method, path, headers, agent: false }, (response) => {
      const chunks: Buffer[] = [];
      Object.assign(got, { status: response.statusCode, headers: response.headers });
      response.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
      response.on('close', () =>
        resolve({ ...got, body: Buffer.concat(chunks), isCut: !response.complete }),
      );
    });
    sent.on('error', () => got.status || resolve(got)).end(body);
  });
}

let viewers = 0;

/** Each has a browser of its own, so its first request begins a viewing. */
export class Viewer {
  readonly cookies = new Map<string, string>();
  readonly #headers: Headers;

  constructor(session?: string, headers: Headers = {}) {
    if (session) this.cookies.set('session', session);
    this.#headers = { 'user-agent': `Player/${++viewers}`, ...headers };
  }

  /** One request, with no redirect followed. */
  async send(method: string, url: string, headers: Headers = {}, body?: Buffer) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const all = { ...this.#headers, ...(cookie && { cookie }), ...headers };
    const got = await exchange(method, url, all, body);
    for (const line of got.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)!;
      this.cookies.set(name!, value!);
    }
    return got;
  }

  async get(url: string, headers: Headers = {}) {
    let got = await this.send('GET', url, headers);
    for (let hops = 0; got.headers.location && hops < 5; hops++) {
      got = await this.send('GET', new URL(got.headers.location, got.url).href, headers);
    }
    return got;
  }

  async see(url: string, headers: Headers = {}) {
    return outcome(await this.get(url, headers));
  }

  async json(url: string): Promise<any> {
    return JSON.parse((await this.get(url)).body.toString());
  }

  /** The outcome of each file that a playlist leads to, in order, through any nested playlists. */
  async play(url: string): Promise<string[]> {
    const got = await this.get(url);
    const text = got.body.toString('latin1');
    if (!text.startsWith('#EXTM3U')) return [outcome(got)];
    const outcomes: string[] = [];
    for (const [, map, line] of text.matchAll(/^#EXT-X-MAP:URI="(.+?)"|^([^#\n].*)/gm)) {
      outcomes.push(...(await this.play(new URL((map ?? line)!, got.url).href)));
    }
    return outcomes;
  }
}

/** What a viewer who has just arrived gets. */
export const see = (url: string, headers?: Headers) => new Viewer().see(url, headers);
