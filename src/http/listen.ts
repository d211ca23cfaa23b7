import { once } from 'node:events';
import { createServer, type RequestListener, type Server, type ServerResponse } from 'node:http';
import { Server as NetServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SeekcacheError } from '../common/errors.js';

export interface Listening {
  readonly url: string;
  readonly server: Server;
  sendTimeoutMs: number;
  /** Serves on for `delayMs`, then waits up to `graceMs` for open responses. Close it afterwards. */
  drain(delayMs: number, graceMs: number): Promise<void>;
  /** Stops accepting, gives open responses `graceMs` to finish, then cuts them. */
  close(graceMs?: number): Promise<void>;
}

const TIMEOUTS_MS = {
  // Idle connections outlive those of common load balancers, which avoids resets on reuse.
  keepAliveTimeout: 65_000,
  headersTimeout: 20_000,
  requestTimeout: 60_000,
  connectionsCheckingInterval: 2000,
};
const MAX_PIPELINED = 64;
const DRAIN_POLL_MS = 20;
const MAX_ACCEPTS_IN_A_ROW = 128;

/** Port 0 takes any free port. A client that leaves a complete response unread is cut off in time. */
export async function listen(
  app: RequestListener,
  host: string,
  port: number,
  sendTimeoutMs = TIMEOUTS_MS.keepAliveTimeout,
): Promise<Listening> {
  let isDraining = false;
  const latest = new Map<Socket, ServerResponse>();
  const timed: RequestListener = (request, response) => {
    // Node's own idle timer starts only when the last byte has left, and then replaces this one.
    response.once('prefinish', () => request.socket.setTimeout(listening.sendTimeoutMs));
    // The client's next request then goes through the load balancer's choice again.
    if (isDraining) response.shouldKeepAlive = false;
    latest.set(request.socket, response);
    afterAccepts(() => response.destroyed || app(request, response));
  };
  const server = createServer(TIMEOUTS_MS, oneAtATime(timed));
  const afterAccepts = acceptFirst(server);
  server.on('connection', (socket) => socket.once('close', () => latest.delete(socket)));
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    const cause = isTaken ? 'the port is in use. Choose another with --port' : messageOf(error);
    throw new SeekcacheError('unavailable', `Cannot listen on ${host}:${port}: ${cause}.`);
  }
  // A connection that cannot be accepted, for lack of file handles say, must not end the process.
  server.on('error', () => {});
  const shownHost = host.includes(':') ? `[${host}]` : host;
  const listening: Listening = {
    url: `http://${shownHost}:${(server.address() as AddressInfo).port}`,
    server,
    sendTimeoutMs,
    async drain(delayMs, graceMs) {
      isDraining = true;
      await sleep(delayMs);
      const deadlineMs = performance.now() + graceMs;
      const finish = async (some: () => ServerResponse[]): Promise<void> => {
        while (some().some(isSending) && performance.now() < deadlineMs) await sleep(DRAIN_POLL_MS);
      };
      const open = [...latest.values()];
      await finish(() => open);
      // HTTP's own close would cut a response whose last bytes still wait for a slow client.
      NetServer.prototype.close.call(server);
      await finish(() => [...latest.values()]);
      server.closeAllConnections();
    },
    async close(graceMs = 0) {
      const timer = setTimeout(() => server.closeAllConnections(), graceMs);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(timer);
    },
  };
  return listening;
}

/**
 * Node accepts one connection in each turn of its event loop, so under load new viewers would queue
 * for seconds. While connections keep coming, requests wait, and that keeps the turns short.
 */
function acceptFirst(server: Server): (work: () => void) => void {
  let waiting: (() => void)[] | undefined;
  let hasAccepted = false;
  const look = (turns: number): void => {
    if (hasAccepted && turns < MAX_ACCEPTS_IN_A_ROW) {
      hasAccepted = false;
      return void setImmediate(look, turns + 1);
    }
    const due = waiting!;
    waiting = undefined;
    for (const work of due) work();
  };
  server.on('connection', () => {
    hasAccepted = true;
    if (!waiting) setImmediate(look, 0);
    waiting ??= [];
  });
  return (work) => void (waiting ? waiting.push(work) : work());
}

function isSending(response: ServerResponse): boolean {
  return !response.writableFinished && !response.destroyed;
}

/** A pipelined response is never told that its client has left, so it starts only in its turn. */
function oneAtATime(app: RequestListener): RequestListener {
  const queued = new WeakMap<Socket, number>();
  return (request, response) => {
    if (response.socket) return app(request, response);
    const { socket } = request;
    const count = (queued.get(socket) ?? 0) + 1;
    if (count > MAX_PIPELINED) return void socket.destroy();
    queued.set(socket, count);
    response.once('socket', () => {
      queued.set(socket, queued.get(socket)! - 1);
      socket.setTimeout(0);
      process.nextTick(app, request, response);
    });
  };
}
