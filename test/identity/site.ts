// An origin whose every answer is written by the test. It sees addresses as they were spelt.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { lookup } from 'mime-types';
import { onTestFinished } from 'vitest';

export interface Asked {
  method: string;
  /** The path and query, undecoded. */
  address: string;
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** The value of the `session` cookie. */
  session: string | undefined;
  body: Buffer;
  sentBytes: number;
}

export type Validators = 'etag' | 'date' | 'none';

export interface Reply {
  status?: number;
  body?: Buffer | string;
  headers?: Record<string, string>;
  /** By default a strong ETag, which depends on the body alone. */
  validators?: Validators;
  modified?: Date;
  /** The connection drops after this much of the body. */
  dropAfterBytes?: number;
}

/** A bare body is a 200, and nothing is a 404. */
type Answer = Reply | Buffer | string | undefined;
export type Script = (asked: Asked) => Answer | Promise<Answer>;

export const LONG_AGO = new Date('2020-01-01T00:00:00Z');
export const FORBIDDEN: Reply = { status: 403 };
export const redirect = (location: string, status = 302): Reply => ({
  status,
  headers: { location },
});

function send(asked: Asked, reply: Reply, response: ServerResponse) {
  const { status = 200, validators = 'etag', modified = LONG_AGO, dropAfterBytes } = reply;
  const whole = typeof reply.body === 'string' ? Buffer.from(reply.body) : reply.body;
  if (status !== 200 || !whole) return void response.writeHead(status, reply.headers).end(whole);

  const headers: Record<string, string> = {
    'content-type': lookup(asked.path) || 'application/octet-stream',
    'accept-ranges': 'bytes',
    ...(validators === 'etag' && { etag: `"${createHash('md5').update(whole).digest('hex')}"` }),
    ...(validators === 'date' && { 'last-modified': modified.toUTCString() }),
    ...reply.headers,
  };
  const given = asked.headers;
  const isCurrent = (value: unknown) =>
    value === headers.etag || value === headers['last-modified'];
  const known = given['if-none-match'] ?? given['if-modified-since'];
  if (known && isCurrent(known)) return void response.writeHead(304, headers).end();

  const mayRange = !given['if-range'] || isCurrent(given['if-range']);
  const range = mayRange && /^bytes=(\d*)-(\d*)$/.exec(given.range ?? '');
  let body = whole;
  if (range) {
    const [, first, last] = range;
    const start = first ? Number(first) : Math.max(0, whole.length - Number(last));
    body = whole.subarray(start, first && last ? Number(last) + 1 : undefined);
    if (body.length === 0) {
      return void response.writeHead(416, { 'content-range': `bytes */${whole.length}` }).end();
    }
    headers['content-range'] = `bytes ${start}-${start + body.length - 1}/${whole.length}`;
  }
  response.writeHead(range ? 206 : 200, { ...headers, 'content-length': body.length });
  if (asked.method === 'HEAD') return void response.end();
  const sent = body.subarray(0, dropAfterBytes);
  asked.sentBytes = sent.length;
  if (sent.length === body.length) response.end(sent);
  else response.write(sent, () => response.destroy());
}

/** Listens on loopback until `stop`. While `isDown` it keeps its port, and drops each request. */
export async function listen(script: Script) {
  const server = createServer(async (request, response) => {
    if (site.isDown) return void response.destroy();
    const { method = '', url: address = '', headers } = request;
    const [path = '', ...rest] = address.split('?');
    const asked: Asked = {
      method,
      address,
      path,
      query: new URLSearchParams(rest.join('?')),
      headers,
      session: /(?:^|; )session=([^;]*)/.exec(headers.cookie ?? '')?.[1],
      body: await buffer(request).catch(() => Buffer.alloc(0)),
      sentBytes: 0,
    };
    site.asked.push(asked);
    if (site.delayMs) await sleep(site.delayMs);
    const answer = (await site.script(asked)) ?? { status: 404 };
    const isBody = typeof answer === 'string' || Buffer.isBuffer(answer);
    send(asked, isBody ? { body: answer } : answer, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const site = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    script,
    isDown: false,
    delayMs: 0,
    asked: [] as Asked[],
    sentBytes: () => site.asked.reduce((sum, { sentBytes }) => sum + sentBytes, 0),
    stop() {
      server.close();
      server.closeAllConnections();
    },
  };
  return site;
}

/** An origin until the test ends. A table gives answers by address, or else by path. */
export async function startSite(given: Script | Record<string, Answer>) {
  const site = await listen(
    typeof given === 'function' ? given : ({ address, path }) => given[address] ?? given[path],
  );
  onTestFinished(site.stop);
  return site;
}

/** An answer that never comes. */
export const silence = () => new Promise<never>(() => {});
