// Lists a web server's folder: by WebDAV, or else as a browser would, from its page of links.
import { unescape } from 'node:querystring';
import { Parser } from 'htmlparser2';
import iconv from 'iconv-lite';
import { hasCode } from '../../common/errors.js';
import { Turns } from '../../ingest/turns.js';
import { encodePath } from '../clean-path.js';
import { bytesOf, discard, explainStatus, headerOf, type HttpResponse } from '../http-client.js';
import type { Headers, Method } from '../http-client.js';
import { httpDateMs } from '../http-date.js';
import { isPlainStep } from '../names.js';
import type { WebServer } from '../web-server.js';
import { isFolder, parentOf, unlisted } from './source.js';
import type { Entry, ListingSource, SourceOptions } from './source.js';

type Send = (method: Method, path: string, more?: Headers, query?: string) => Promise<HttpResponse>;

const MAX_PAGES = 1000;
/** Links that may be folders are tried one by one, and a site's menu has many. */
const MAX_BARE_LINKS = 200;
const TRIED_AT_ONCE = 8;
/** A link cycle on the server's disk makes paths without end. */
const MAX_DEPTH = 32;
const LINKS: Record<string, string> = { a: 'href', video: 'src', source: 'src', track: 'src' };

export class WebListing implements ListingSource {
  readonly kind = 'web';
  #hasWebDav: boolean | undefined;

  constructor(
    private readonly server: WebServer,
    readonly exclude: readonly string[] | undefined,
  ) {}

  async *list(folder: string, { requester }: SourceOptions): AsyncGenerator<Entry> {
    if (folder.split('/').length > MAX_DEPTH) throw unlisted(folder);
    const send: Send = (method, path, more = {}, query = '') => {
      const spelling = { path: encodePath(path), query };
      return this.server
        .exchange(path, { spelling, requester, isListing: true })
        .send(method, more);
    };
    yield* (await this.#byWebDav(folder, send)) ?? (await this.#byLinks(folder, send));
  }

  async #byWebDav(folder: string, send: Send): Promise<Entry[] | undefined> {
    if (this.#hasWebDav === false) return undefined;
    // A server that knows no PROPFIND may answer anything, or hang up.
    const response = await send('PROPFIND', folder, { depth: '1' }).catch((error: unknown) => {
      if (this.#hasWebDav || !hasCode(error, 'origin-failed', 'forbidden', 'unauthorized'))
        throw error;
    });
    if (response?.statusCode !== 207) {
      const status = response?.statusCode ?? 0;
      if (response) discard(response);
      // A share's passing failure must not be taken for a folder that has gone.
      if (this.#hasWebDav && (status >= 500 || status === 429))
        throw explainStatus(status, folder || '/');
      if ([405, 501].includes(status)) this.#hasWebDav ??= false;
      return undefined;
    }
    this.#hasWebDav = true;
    const found = resourcesIn((await bytesOf(response)).toString());
    const pathsOf = (href: string): string =>
      unescape(URL.parse(href, response.url.href)?.pathname ?? '');
    // Behind a proxy the server may know itself by another path. The shortest is the folder's own.
    const resources = found.map((one) => ({ ...one, path: pathsOf(one.path) }));
    const own = resources.reduce((a, b) => (b.path.length < a.path.length ? b : a), resources[0]!);
    if (!own || (!own.isCollection && !isFolder(own.path))) throw unlisted(folder);
    const base = own.path.replace(/\/?$/, '/');
    return resources
      .filter(({ path }) => path.startsWith(base) && path !== base)
      .map(({ path, isCollection, ...facts }) => {
        const name = folder + path.slice(base.length);
        return { ...facts, path: isCollection ? name.replace(/\/?$/, '/') : name };
      });
  }

  async #byLinks(folder: string, send: Send): Promise<Entry[]> {
    const paths = new Set<string>();
    const queries = new Set(['']);
    for (const query of queries) {
      const { links, next } = await this.#page(folder, query, send);
      for (const link of links) {
        const path = this.#pathOf(link);
        if (path === undefined || path === folder || !path.startsWith(folder)) continue;
        // A folder that only a link has shown may be a token.
        const between = parentOf(path).slice(folder.length).split('/');
        if (between.every(isPlainStep)) paths.add(path);
      }
      if (next && this.#pathOf(next) === folder && queries.size < MAX_PAGES)
        queries.add(next.search.slice(1));
    }
    const bare = [...paths].filter((path) => !isFolder(path) && !/\.[a-z\d]{2,4}$/i.test(path));
    const turns = new Turns(TRIED_AT_ONCE);
    const tryAsFolder = async (path: string): Promise<void> => {
      const response = await send('HEAD', path).catch(() => undefined);
      if (response) discard(response);
      if (response && this.#pathOf(response.url) === `${path}/`) paths.add(`${path}/`).delete(path);
    };
    await Promise.all(
      bare.slice(0, MAX_BARE_LINKS).map((one) => turns.run(() => tryAsFolder(one))),
    );
    return [...paths].map((path) => ({ path }));
  }

  async #page(folder: string, query: string, send: Send): Promise<Links> {
    const response = await send('GET', folder, { accept: 'text/html' }, query);
    const { statusCode, url } = response;
    const type = headerOf(response, 'content-type') ?? '';
    // A page somewhere else is a login or an error.
    if (statusCode === 200 && /html/i.test(type) && this.#pathOf(url)?.startsWith(folder))
      return linksIn(textOf(await bytesOf(response), type), url);
    discard(response);
    // nginx and Apache answer 403 where listings are off.
    throw statusCode >= 500 || statusCode === 401
      ? explainStatus(statusCode, folder || '/')
      : unlisted(folder);
  }

  /** Undefined outside the origin. The query is left out, since it may be a credential. */
  #pathOf({ host, pathname }: URL): string | undefined {
    const { base } = this.server;
    const [path, top] = [unescape(pathname), unescape(base.pathname)];
    return host === base.host && path.startsWith(top) ? path.slice(top.length) : undefined;
  }
}

interface Links {
  readonly links: URL[];
  next?: URL | undefined;
}

function textOf(page: Buffer, type: string): string {
  const declared = /charset=["']?([\w-]+)/i.exec(
    `${type} ${page.toString('latin1', 0, 1024)}`,
  )?.[1];
  return iconv.decode(page, declared && iconv.encodingExists(declared) ? declared : 'utf8');
}

function linksIn(html: string, page: URL): Links {
  const found: Links = { links: [] };
  let base: string | undefined;
  const onopentag = (tag: string, attributes: Record<string, string>): void => {
    const address = attributes[LINKS[tag] ?? 'href'];
    const url = address === undefined ? null : URL.parse(address, base ?? page.href);
    if (!url) return;
    if (tag === 'base') base ??= url.href;
    else if (/\bnext\b/i.test(attributes.rel ?? '')) found.next = url;
    else if (Object.hasOwn(LINKS, tag)) found.links.push(url);
  };
  new Parser({ onopentag }).end(html);
  return found;
}

/** RFC 4918, section 14.16. Servers choose their own prefixes, and a missing property is empty. */
function resourcesIn(xml: string): (Entry & { isCollection: boolean })[] {
  const resources: ReturnType<typeof resourcesIn> = [];
  let fields = new Map<string, string>();
  let text = '';
  const onclosetag = (tag: string): void => {
    const name = tag.replace(/^.*:/, '');
    if (!fields.get(name)) fields.set(name, text.trim());
    text = '';
    if (name !== 'response') return;
    const size = fields.get('getcontentlength');
    resources.push({
      path: fields.get('href') ?? '',
      isCollection: fields.has('collection'),
      sizeBytes: size && /^\d+$/.test(size) ? Number(size) : undefined,
      modifiedMs: httpDateMs(fields.get('getlastmodified')) || undefined,
      etag: fields.get('getetag') || undefined,
    });
    fields = new Map();
  };
  const ontext = (more: string): void => void (text += more);
  new Parser({ onclosetag, ontext }, { xmlMode: true }).end(xml);
  return resources;
}
