import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import type { Link } from '../cache/link.js';

const TICK_MS = 4;
const PACKET_BYTES = 4096;

interface Flow {
  readonly client: Socket;
  readonly server: Socket;
  /** Each direction delivers in order, even when the round trip has just been shortened. */
  readonly up: DelayLine;
  readonly down: DelayLine;
  /** When its own limit lets it send again. */
  freeMs: number;
}

class DelayLine {
  readonly #queue: { dueMs: number; deliver: () => void }[] = [];

  send(delayMs: number, deliver: () => void): void {
    if (this.#queue.push({ dueMs: performance.now() + delayMs, deliver }) === 1) this.#run();
  }

  #run(): void {
    while (this.#queue[0] && this.#queue[0].dueMs <= performance.now()) {
      this.#queue.shift()!.deliver();
    }
    const [next] = this.#queue;
    if (next) setTimeout(() => this.#run(), next.dueMs - performance.now());
  }
}

/**
 * A long, narrow link in front of a server on this machine. Connections share its rate evenly, a
 * new one costs a round trip, and a hang-up takes half of one to arrive. There is no slow start.
 */
export class SlowLink {
  /** All that the server has sent over it. */
  carriedBytes = 0;
  readonly #listener = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #flows = new Set<Flow>();
  #timer: NodeJS.Timeout | undefined;
  #pumpedMs = 0;

  /** `link` may be replaced at any time. An infinite rate and no round trip make it a plain proxy. */
  constructor(
    private readonly serverPort: number,
    public link: Link,
    /** A limit for each connection, as cloud storage has. It needs a finite rate for the link. */
    private readonly connectionBytesPerSecond = Infinity,
  ) {}

  /** Returns its address. */
  async listen(port = 0): Promise<string> {
    await once(this.#listener.listen({ port, host: '127.0.0.1', backlog: 4096 }), 'listening');
    return `http://127.0.0.1:${(this.#listener.address() as AddressInfo).port}`;
  }

  async close(): Promise<void> {
    for (const { client, server } of this.#flows) {
      client.destroy();
      server.destroy();
    }
    await new Promise((resolve) => this.#listener.close(resolve));
  }

  #accept(client: Socket): void {
    const server = connect({ port: this.serverPort, host: '127.0.0.1', noDelay: true });
    const flow = { client, server, up: new DelayLine(), down: new DelayLine(), freeMs: 0 };
    const oneWayMs = (): number => this.link.roundTripMs / 2;
    const connectedMs = performance.now() + this.link.roundTripMs;
    this.#flows.add(flow);
    client.on('data', (data) => {
      const handshakeMs = Math.max(0, connectedMs - performance.now());
      flow.up.send(handshakeMs + oneWayMs(), () => server.write(data));
    });
    client.on('close', () => flow.up.send(oneWayMs(), () => server.destroy()));
    client.on('drain', () => this.#wake());
    server.on('readable', () => {
      // Only a read that finds nothing lets the stream end.
      if (server.readableLength === 0) server.read();
      else this.#wake();
    });
    server.on('close', () => {
      this.#flows.delete(flow);
      flow.down.send(oneWayMs(), () => client.destroySoon());
    });
    for (const socket of [client, server]) socket.on('error', () => {});
  }

  #wake(): void {
    if (this.link.bytesPerSecond === Infinity) return void this.#share(Infinity);
    if (this.#timer) return;
    this.#pumpedMs = performance.now();
    this.#timer = setInterval(() => {
      const nowMs = performance.now();
      const bytes = Math.floor(((nowMs - this.#pumpedMs) * this.link.bytesPerSecond) / 1000);
      if (bytes === 0) return;
      this.#pumpedMs = nowMs;
      if (this.#share(bytes) > 0 || [...this.#flows].some(({ freeMs }) => freeMs > nowMs)) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    }, TICK_MS);
  }

  /** Moves up to this many bytes, a packet from each flow in turn. Returns how many it moved. */
  #share(allowedBytes: number): number {
    let movedBytes = 0;
    for (let before = -1; movedBytes > before;) {
      before = movedBytes;
      for (const flow of [...this.#flows]) {
        const { client, server } = flow;
        const packetBytes = allowedBytes === Infinity ? Infinity : PACKET_BYTES;
        const bytes = Math.min(packetBytes, allowedBytes - movedBytes, server.readableLength);
        if (bytes === 0 || client.writableNeedDrain || server.destroyed) continue;
        const nowMs = performance.now();
        if (flow.freeMs > nowMs) continue;
        const sendMs = (1000 * bytes) / this.connectionBytesPerSecond;
        flow.freeMs = Math.max(flow.freeMs, nowMs - 4 * TICK_MS) + sendMs;
        const data = server.read(bytes) as Buffer;
        // The server may have hung up while these bytes were queued.
        if (server.readableLength === 0) server.read(0);
        movedBytes += bytes;
        flow.down.send(this.link.roundTripMs / 2, () => client.write(data));
        this.#flows.delete(flow);
        this.#flows.add(flow);
      }
    }
    this.carriedBytes += movedBytes;
    return movedBytes;
  }
}
