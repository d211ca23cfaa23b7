import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import type { buildConnector } from 'undici';

/** A viewer has two fetches under way, and a player may seek twice within one round trip. */
const SPARES = 4;
/** Well inside the time that servers allow a connection to say nothing. */
const SPARE_MS = 15_000;

type Connector = buildConnector.connector;

/**
 * Opens connections before they are needed. A seek cancels the fetch before it, which in HTTP/1.1
 * closes that connection, and a new one to a distant origin costs up to three round trips.
 */
export class SpareSockets {
  readonly #ready = new Map<Socket, { host: string; release(): void }>();
  /** How undici last asked for each of a few hosts. */
  readonly #targets = new LRUCache<string, buildConnector.Options>({ max: 16 });
  #opening = 0;
  #isClosed = false;

  constructor(private readonly open: Connector) {}

  /** For undici to use in place of its own. */
  readonly connect: Connector = (target, done) => {
    const host = `${target.protocol}//${target.host}`;
    this.#targets.set(host, target);
    const [spare] = this.#readyFor(host);
    if (!spare) return this.open(target, done);
    const [socket, { release }] = spare;
    release();
    queueMicrotask(() => done(null, socket.ref()));
    this.topUp(host);
  };

  /** `host` is a URL's origin. One that is reached through a proxy gets no spares. */
  topUp(host: string): void {
    const target = this.#targets.get(host);
    const isShort = (): boolean =>
      this.#readyFor(host).length + this.#opening < SPARES && this.#ready.size < 2 * SPARES;
    while (target && !this.#isClosed && isShort()) {
      this.#opening++;
      this.open(target, (_error, socket) => {
        this.#opening--;
        if (socket) this.#hold(socket, host);
      });
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const socket of this.#ready.keys()) socket.destroy();
  }

  #readyFor(host: string): [Socket, { release(): void }][] {
    return [...this.#ready].filter(([, spare]) => spare.host === host);
  }

  #hold(socket: Socket, host: string): void {
    if (this.#isClosed) return void socket.destroy();
    const release = (): void => {
      clearTimeout(timer);
      socket.off('readable', discard).off('close', discard);
      this.#ready.delete(socket);
    };
    // A server that speaks first is saying goodbye.
    const discard = (): void => {
      release();
      socket.destroy();
    };
    const timer = setTimeout(discard, SPARE_MS).unref();
    socket.on('readable', discard).on('close', discard).unref();
    socket.on('error', () => {});
    this.#ready.set(socket, { host, release });
  }
}
