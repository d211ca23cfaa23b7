import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { messageOf, SeekcacheError } from '../common/errors.js';

export interface Listening {
  readonly url: string;
  readonly server: Server;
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

/** Port 0 takes any free port. A client that leaves a complete response unread is cut off in time. */
export async function listen(
  app: RequestListener,
  host: string,
  port: number,
  sendTimeoutMs = TIMEOUTS_MS.keepAliveTimeout,
): Promise<Listening> {
  const server = createServer(TIMEOUTS_MS, oneAtATime(withSendTimeout(app, sendTimeoutMs)));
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
  return {
    url: `http://${shownHost}:${(server.address() as AddressInfo).port}`,
    server,
    async close(graceMs = 0) {
      const timer = setTimeout(() => server.closeAllConnections(), graceMs);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(timer);
    },
  };
}

/** Node's own idle timer starts only when the last byte has left, and then replaces this one. */
function withSendTimeout(app: RequestListener, timeoutMs: number): RequestListener {
  return (request, response) => {
    response.once('prefinish', () => request.socket.setTimeout(timeoutMs));
    app(request, response);
  };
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
