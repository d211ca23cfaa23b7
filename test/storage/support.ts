import { mkdirSync, writeFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { dirname, join } from 'node:path';
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { expect, onTestFinished } from 'vitest';
import { listen } from '../../src/http/listen.js';
import { startOrigin } from '../support/origin.js';
import { AS_ADMIN } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

export function folderOf(files: Record<string, Buffer | string>) {
  const folder = tempDir();
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), data);
  }
  return folder;
}

export async function serve(listener: RequestListener) {
  const server = await listen(listener, '127.0.0.1', 0);
  onTestFinished(() => server.close());
  return server.url;
}

/** A web server that lists its folders as nginx's autoindex does, unless `pages` has their page. */
export async function startIndexed(
  files: Record<string, Buffer>,
  pages: Record<string, string> = {},
) {
  const all: Record<string, Buffer> = { ...files };
  const links = new Map<string, Set<string>>();
  for (const name of Object.keys(files)) {
    const steps = name.split(/(?<=\/)/);
    steps.forEach((step, at) => {
      const folder = steps.slice(0, at).join('');
      const href = encodeURIComponent(step).replace('%2F', '/');
      links.set(folder, (links.get(folder) ?? new Set()).add(`<a href="${href}">x</a>`));
    });
  }
  for (const [folder, own] of links) all[folder] = Buffer.from(`<html>${[...own].join('')}`);
  for (const [folder, page] of Object.entries(pages)) all[folder] = Buffer.from(page);
  const origin = await startOrigin(all);
  origin.behave = ({ request, response, name, headers, answer }) => {
    if (request.method === 'PROPFIND') return response.writeHead(405).end();
    if (/(^|\/)$/.test(name)) headers['content-type'] = 'text/html';
    if (name.endsWith('.jpg')) headers['content-type'] = 'image/jpeg';
    return answer();
  };
  return origin;
}

export function propfind(url: string, headers: Record<string, string> = {}, body?: string) {
  return fetch(url, { method: 'PROPFIND', headers: { depth: '1', ...headers }, body });
}

export async function responsesIn(response: Response): Promise<any[]> {
  const text = await response.text();
  expect([response.status, XMLValidator.validate(text)], text).toEqual([207, true]);
  const isArray = (tag: string) => tag === 'response' || tag === 'propstat';
  const options = { removeNSPrefix: true, parseTagValue: false, isArray };
  return new XMLParser(options).parse(text).multistatus.response;
}

/** The names in a folder of the share, a folder's with its slash. */
export async function namesAt(url: string, headers: Record<string, string> = {}) {
  const [own, ...inside] = await responsesIn(await propfind(url, headers));
  return inside.map(({ href }) => decodeURIComponent(href.slice(own.href.length)));
}

export async function warm({ url }: { url: string }, body: object = {}): Promise<any> {
  const request = { method: 'POST', headers: AS_ADMIN, body: JSON.stringify(body) };
  return (await fetch(`${url}/api/admin/warm`, request)).json();
}

export const basic = (login: string) => ({ authorization: `Basic ${btoa(login)}` });
