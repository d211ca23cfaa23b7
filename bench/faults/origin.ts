import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';

type Headers = Record<string, string>;

export interface Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly name: string;
  readonly data: Buffer;
  /** The range as asked, end exclusive and not cut to the file. */
  readonly start: number;
  readonly end: number;
  /** ETag, Content-Type and `origin.headers`. Change them before answering, if need be. */
  readonly headers: Headers;
  /** Writes a body with backpressure, and counts it. */
  send(body: Buffer): Promise<void>;
  /** Sends a correct server's head, and returns the body that belongs to it. */
  begin(): Buffer;
  /** Answers as a correct server would. */
  answer(): Promise<void>;
}

export interface SeenRequest extends Pick<Exchange, 'name' | 'start' | 'end'> {
  readonly method: string;
  readonly headers: IncomingMessage['headers'];
}

const CHUNK_BYTES = 65_536;
const etags = new WeakMap<Buffer, string>();

export function etagOf(data: Buffer): string {
  if (!etags.has(data)) etags.set(data, `"${createHash('md5').update(data).digest('hex')}"`);
  return etags.get(data)!;
}

/** A web server on loopback with files in memory. Set `behave` to make it misbehave. */
export class ScriptedOrigin {
  port = 0;
  headers: Headers = {};
  behave = (exchange: Exchange): unknown => exchange.answer();
  requests: SeenRequest[] = [];
  sentBytes = 0;
  /** Requests that have not ended. */
  open = 0;
  readonly sockets = new Set<Socket>();
  #gate: Promise<void> | undefined;
  readonly #server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    void this.#serve(request, response);
  }).on('connection', (socket) => {
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
  });

  constructor(public files: Record<string, Buffer> = {}) {}

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  /** Starts it, on the same port as before if it has run. */
  async restart(): Promise<this> {
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  async stop(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  /** Holds back every answer from now on, until the returned function is called. */
  hold(): () => void {
    let release!: () => void;
    this.#gate = new Promise((resolve) => (release = resolve));
    return release;
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const name = decodeURIComponent(request.url!.replace(/^(\w+:\/\/[^/]*)?\/*|\?.*/g, ''));
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
    const [start, end] = [Number(first ?? 0), last ? Number(last) + 1 : Infinity];
    this.requests.push({ method: request.method!, name, start, end, headers: request.headers });
    this.open++;
    response.once('close', () => this.open--);
    await this.#gate;
    const data = this.files[name];
    if (!data) return void response.writeHead(404).end();
    const headers = { etag: etagOf(data), 'content-type': 'video/mp4', ...this.headers };
    const send = async (body: Buffer): Promise<void> => {
      for (let at = 0; request.method !== 'HEAD' && at < body.length; at += CHUNK_BYTES) {
        if (response.destroyed) return;
        const chunk = body.subarray(at, at + CHUNK_BYTES);
        this.sentBytes += chunk.length;
        await new Promise((resolve) => response.write(chunk, resolve));
      }
    };
    const begin = (): Buffer => {
      const body = data.subarray(start, end);
      const range = { 'content-range': `bytes ${start}-${start + body.length - 1}/${data.length}` };
      const all = { ...headers, ...(first ? range : {}), 'content-length': body.length };
      if (!first || body.length > 0) response.writeHead(first ? 206 : 200, all);
      else response.writeHead(416, { 'content-range': `bytes */${data.length}` });
      return body;
    };
    const answer = async (): Promise<void> => {
      await send(begin());
      response.end();
    };
    await this.behave({ request, response, name, data, start, end, headers, send, begin, answer });
  }
}
