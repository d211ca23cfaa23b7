type Headers = Readonly<Record<string, string>>;

export const LOGIN_HEADERS: readonly string[] = ['cookie', 'authorization'];

const MAX_WAITING_COOKIES = 50;

let count = 0;

/** The headers by which a site may tell one viewer from another. They are only ever in memory. */
export class Requester {
  readonly id = ++count;
  /** `Set-Cookie` values that the viewer has yet to be sent, by cookie name. */
  readonly #waiting = new Map<string, string>();

  constructor(
    public headers: Headers,
    /** It decides who is admitted, and not only which variant is sent. */
    readonly isLogin: boolean,
  ) {}

  /** A site may renew a session in answer to any request, also one that the viewer does not see. */
  noteCookies(setCookie: string | readonly string[] | undefined): void {
    if (setCookie === undefined) return;
    const jar = new Map(this.headers.cookie?.split(/;\s*/).map((pair) => [nameOf(pair), pair]));
    for (const line of [setCookie].flat()) {
      const pair = line.split(';', 1)[0]!.trim();
      if (this.#waiting.size < MAX_WAITING_COOKIES) this.#waiting.set(nameOf(pair), line);
      if (/;\s*max-age=(0+|-\d+)\s*(;|$)/i.test(line)) jar.delete(nameOf(pair));
      else jar.set(nameOf(pair), pair);
    }
    this.headers = { ...this.headers, cookie: [...jar.values()].join('; ') };
  }

  takeCookies(): string[] {
    const lines = [...this.#waiting.values()];
    this.#waiting.clear();
    return lines;
  }
}

function nameOf(pair: string): string {
  return pair.split('=', 1)[0]!;
}
