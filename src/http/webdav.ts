// The documents of the share: PROPFIND's request and answer (RFC 4918, section 9.1), and a folder's page.
import { Parser } from 'htmlparser2';
import iconv from 'iconv-lite';
import { lookup } from 'mime-types';
import { SeekcacheError } from '../common/errors.js';
import { isFolder, leafOf, type Entry } from '../upstream/listing/source.js';

interface Property {
  readonly namespace: string;
  readonly name: string;
}

export type Propfind = 'allprop' | 'propname' | readonly Property[];

const DAV = 'DAV:';
const DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n';
export const FINITE_DEPTH = `${DECLARATION}<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>\n`;
const XML_NAME = /^[A-Za-z_][\w.-]*$/;
const MAX_PROPERTIES = 100;

/** Players want a date for everything, and a bucket's folders have none. It must not move between scans. */
const NO_DATE_MS = Date.UTC(2000, 0, 1);
const dateOf = ({ modifiedMs = NO_DATE_MS }: Entry): Date => new Date(modifiedMs);

/** Each gives XML, or undefined where an entry has no such property. */
const PROPERTIES = new Map<string, (entry: Entry) => string | undefined>([
  ['resourcetype', ({ path }) => (isFolder(path) ? '<D:collection/>' : '')],
  ['displayname', ({ path }) => escaped(leafOf(path))],
  ['getcontentlength', ({ path, sizeBytes }) => (isFolder(path) ? undefined : String(sizeBytes))],
  ['getcontenttype', ({ path }) => (isFolder(path) ? 'httpd/unix-directory' : typeOf(path))],
  ['getlastmodified', (entry) => dateOf(entry).toUTCString()],
  ['creationdate', (entry) => dateOf(entry).toISOString().replace(/\.\d+/, '')],
  ['getetag', ({ path, etag }) => (etag && !isFolder(path) ? escaped(etag) : undefined)],
  ['supportedlock', () => ''],
]);
const ALL = [...PROPERTIES.keys()].map((name) => ({ namespace: DAV, name }));

function typeOf(path: string): string {
  return (lookup(path) || 'application/octet-stream').replace('application/mp4', 'video/mp4');
}

function escaped(text: string): string {
  return text
    .replace(/[\p{Cc}\uFFFE\uFFFF]/gu, '\uFFFD')
    .replace(/[&<>"]/g, (sign) => `&${{ '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot' }[sign]};`);
}

/** An empty body asks for all properties. */
export function parsePropfind(body: Buffer): Propfind {
  const xml = iconv.decode(body, body.includes(0) ? 'utf16' : 'utf8');
  if (xml.trim() === '') return 'allprop';
  const open: (Property & { declared: Record<string, string> })[] = [];
  const named: Property[] = [];
  let kind: string | undefined;
  let isClosed = false;
  const isDav = (at: number, name: string): boolean =>
    open[at]?.namespace === DAV && open[at].name === name;
  const onopentag = (tag: string, attributes: Record<string, string>): void => {
    const declared = { ...open.at(-1)?.declared, ...attributes };
    const [name = '', prefix] = tag.split(':').reverse();
    const namespace = declared[prefix ? `xmlns:${prefix}` : 'xmlns'] ?? '';
    if (open.push({ name, namespace, declared }) > 8) throw notPropfind();
    if (!isDav(0, 'propfind')) return;
    if (open.length === 2) kind ??= ['allprop', 'propname', 'prop'].find((one) => isDav(1, one));
    if (open.length === 3 && isDav(1, 'prop') && XML_NAME.test(name))
      named.push({ namespace, name });
  };
  const onclosetag = (_tag: string, isImplied: boolean): void => {
    open.pop();
    isClosed = open.length === 0 && !isImplied;
  };
  new Parser({ onopentag, onclosetag }, { xmlMode: true }).end(xml);
  if (!kind || !isClosed || named.length > MAX_PROPERTIES) throw notPropfind();
  return kind === 'allprop' || kind === 'propname' ? kind : named;
}

function notPropfind(): SeekcacheError {
  const advice = `a DAV:propfind with allprop, propname or up to ${MAX_PROPERTIES} properties`;
  return new SeekcacheError('bad-input', `The body must be empty, or ${advice}.`);
}

export function multistatus(
  entries: readonly Entry[],
  wanted: Propfind,
  hrefOf: (path: string) => string,
): string {
  const propstat = (properties: string, status: string): string =>
    `<D:propstat><D:prop>${properties}</D:prop><D:status>HTTP/1.1 ${status}</D:status></D:propstat>`;
  const responses = entries.map((entry) => {
    let [found, missing] = ['', ''];
    for (const { namespace, name } of typeof wanted === 'string' ? ALL : wanted) {
      const value = namespace === DAV ? PROPERTIES.get(name)?.(entry) : undefined;
      if (value && wanted !== 'propname') found += `<D:${name}>${value}</D:${name}>`;
      else if (value !== undefined) found += `<D:${name}/>`;
      else if (typeof wanted !== 'string') missing += `<${name} xmlns="${escaped(namespace)}"/>`;
    }
    const stats =
      (found || !missing ? propstat(found, '200 OK') : '') +
      (missing && propstat(missing, '404 Not Found'));
    return `<D:response><D:href>${escaped(hrefOf(entry.path))}</D:href>${stats}</D:response>\n`;
  });
  return `${DECLARATION}<D:multistatus xmlns:D="DAV:">\n${responses.join('')}</D:multistatus>\n`;
}

/** Kodi takes a link only if its text is its name, as in Apache's pages. */
export function pageOfLinks(folder: string, entries: readonly Entry[]): string {
  const title = escaped(`Index of /${folder}`);
  const links = entries.map(({ path }) => {
    const [name, slash] = [leafOf(path), isFolder(path) ? '/' : ''];
    return `<li><a href="${encodeURIComponent(name)}${slash}">${escaped(name)}${slash}</a></li>\n`;
  });
  const up = folder && '<li><a href="../">../</a></li>\n';
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>${title}</title><h1>${title}</h1>\n<ul>\n${up}${links.join('')}</ul></html>\n`;
}
