// Common Media Client Data (CTA-5004): what a player says of itself, in headers or in the query.
// It is advice. Whatever cannot be read is left out, and none of it is part of a file's name.
import type { IncomingMessage } from 'node:http';
import type { PlayerReport } from '../titles/watch.js';

const MAX_LENGTH = 2048;
/** The specification's limit. */
const MAX_SESSION_LENGTH = 64;
/** A key, and a quoted string, a version 2 list or a bare value. */
const PAIR = /([\w.-]+)(?:=(?:"((?:[^"\\]|\\.)*)"|\(((?:[^")]|"(?:[^"\\]|\\.)*")*)\)|([^,]*)))?/g;

export function cmcdOf({ headers, url = '' }: IncomingMessage): PlayerReport | undefined {
  const { 'cmcd-request': request, 'cmcd-session': session } = headers;
  if (request || session) return parse(`${String(session ?? '')},${String(request ?? '')}`);
  if (!url.includes('CMCD=')) return undefined;
  const text = new URLSearchParams(url.slice(url.indexOf('?') + 1)).get('CMCD');
  return text ? parse(text) : undefined;
}

/** A query without its CMCD, which describes one request and must not be repeated in links. */
export function withoutCmcd(query: string): string {
  return query
    .split('&')
    .filter((part) => !part.startsWith('CMCD='))
    .join('&');
}

function parse(text: string): PlayerReport {
  const values = new Map<string, string>();
  for (const [, key, quoted, list, bare] of text.slice(0, MAX_LENGTH).matchAll(PAIR)) {
    const first = list && /"((?:[^"\\]|\\.)*)"|[^\s;]+/.exec(list);
    const value = quoted ?? (first ? (first[1] ?? first[0]) : bare);
    values.set(key!, value?.replace(/\\(.)/g, '$1').trim() ?? 'true');
  }
  const buffer = values.get('bl') ?? '';
  return {
    sessionId: values.get('sid')?.slice(0, MAX_SESSION_LENGTH),
    bufferMs: /^\d+$/.test(buffer) ? Number(buffer) : undefined,
    isStarting: ['true', '?1'].includes(values.get('su') ?? ''),
    next: values.get('nor'),
  };
}
