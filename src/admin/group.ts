// The nodes that follow the same orders: this one's parent, siblings and peers, those that name it
// as theirs, and so on from each of them. There is no leader.
import { createHash, randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import type { Logger } from 'pino';
import { z } from 'zod';
import { messageOf } from '../common/errors.js';
import { isPlaylist } from '../upstream/names.js';
import type { Ledger } from './ledger.js';
import { NodeClient } from './node-client.js';
import { Orders, orderSchema, targetsOver, type Order } from './orders.js';

export interface GroupSettings {
  readonly peers: readonly string[];
  readonly token?: string;
  readonly patienceMs: number;
  /** Where others reach this node. Without it they go by the port and by where its calls come from. */
  readonly advertise?: string | undefined;
}

export const syncSchema = z.object({
  /** This run of the node. */
  node: z.string().max(64),
  /** Its machine and data folder, which stay when its address changes. */
  home: z.string().max(64),
  digest: z.string().max(64),
  url: z
    .url({ protocol: /^https?$/ })
    .max(1024)
    .optional(),
  port: z.int().min(1).max(65_535).optional(),
  orders: z.array(orderSchema).default([]),
});

type Sync = z.output<typeof syncSchema>;

export interface Link {
  readonly url: string;
  node?: string;
  /** Exchanges in a row that have failed. */
  failures: number;
  syncing?: Promise<unknown> | undefined;
  dueMs: number;
  /** Purges that it has not confirmed, each with the time until which that matters. */
  readonly unconfirmed: Map<string, { untilMs: number }>;
}

const HOUR_MS = 3_600_000;
const SYNC_GAP_MS = { well: 5000, failing: 1000 };
/** Nodes that start together miss each other at first. */
const FAILURES_TO_WARN = 5;
/** A follower that stays away is forgotten. It catches up by itself if it ever returns. */
const FOLLOWER_MS = 24 * HOUR_MS;
/** A process that has not run for this long was stopped, and may have missed an order. */
const PAUSE_MS = 3000;

export class Group {
  readonly node = randomUUID();
  readonly client = new NodeClient(() => this.settings);
  port: number | undefined;
  readonly #home: string;
  readonly #links = new Map<string, Link>();
  #catchingUp: Promise<void> | undefined;
  #awakeMs = performance.now();
  #isClosed = false;

  constructor(
    private settings: GroupSettings,
    dataFolder: string,
    private readonly ledger: Ledger,
    private readonly log: Logger,
  ) {
    this.#home = createHash('sha1')
      .update(`${hostname()} ${resolve(dataFolder)}`)
      .digest('hex');
    this.configure(settings);
  }

  configure(settings: GroupSettings): void {
    this.settings = settings;
    const urls = new Set([...settings.peers, ...this.ledger.followers.keys()]);
    for (const url of this.#links.keys()) if (!urls.has(url)) this.#links.delete(url);
    for (const url of urls) {
      if (!this.#links.has(url))
        this.#links.set(url, { url, failures: 0, dueMs: 0, unconfirmed: new Map() });
    }
  }

  /** A list of peers may hold the node itself. */
  get others(): Link[] {
    return [...this.#links.values()].filter(({ node }) => node !== this.node);
  }

  /** False from a start or a pause until `catchUp` has ended. */
  get isCurrent(): boolean {
    if (this.#catchingUp) return false;
    return this.#links.size === 0 || performance.now() - this.#awakeMs < PAUSE_MS;
  }

  /** Learns what the nodes that answer know, and carries it out. */
  catchUp(): Promise<void> {
    return (this.#catchingUp ??= Promise.all(this.others.map((link) => this.sync(link)))
      .then(() => this.ledger.settle())
      .catch(() => {})
      .finally(() => {
        this.#catchingUp = undefined;
        this.#awakeMs = performance.now();
      }));
  }

  /** Call it every second. */
  tend(): void {
    if (!this.isCurrent) return void this.catchUp();
    this.#awakeMs = performance.now();
    for (const link of this.others) {
      if (link.dueMs <= this.#awakeMs)
        link.syncing ??= this.sync(link).finally(() => (link.syncing = undefined));
    }
  }

  /** Until a peer has confirmed a purge, it could hand the purged bytes back. */
  noteNews(orders: readonly Order[]): void {
    const doubt = { untilMs: performance.now() + HOUR_MS };
    for (const link of this.others) {
      link.dueMs = 0;
      for (const { kind, name } of orders) {
        if (kind !== 'purge') continue;
        link.unconfirmed.set(isPlaylist(name) ? name.replace(/[^/]*$/, '') : name, doubt);
      }
    }
  }

  mayCopy(url: string, name: string): boolean {
    const unconfirmed = this.#links.get(url)?.unconfirmed;
    if (!unconfirmed?.size) return true;
    const nowMs = performance.now();
    return targetsOver(name).every((target) => (unconfirmed.get(target)?.untilMs ?? 0) < nowMs);
  }

  /** The other side of `sync`. `address` is where the call came from. */
  async answerSync(asked: Sync, address: string): Promise<Omit<Sync, 'url' | 'port'>> {
    const { orders } = this.ledger;
    if (asked.node !== this.node) await this.#noteFollower(asked, address);
    await this.ledger.accept(asked.orders);
    const { digest } = orders;
    const own = digest === asked.digest ? [] : orders.all();
    return { node: this.node, home: this.#home, digest, orders: own };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.client.close();
  }

  /** Exchanges orders with one node. Returns why that failed, if it did. */
  async sync(link: Link): Promise<string | undefined> {
    let cause: string | undefined;
    const { orders } = this.ledger;
    const doubts = [...link.unconfirmed];
    const exchange = async (sent: Order[]): Promise<Sync> => {
      const about = { node: this.node, home: this.#home, url: this.settings.advertise };
      const body = { ...about, port: this.port, digest: orders.digest, orders: sent };
      const answer = syncSchema.parse(await this.client.call(link.url, 'sync', body));
      link.node = answer.node;
      await this.ledger.accept(answer.orders);
      return answer;
    };
    try {
      const { digest } = orders;
      const answer = await exchange([]);
      if (answer.digest !== digest && answer.digest !== orders.digest) {
        const theirs = new Orders();
        theirs.merge(answer.orders);
        await exchange(orders.all().filter((order) => theirs.isNews(order)));
      }
      for (const [name, doubt] of doubts) {
        if (link.unconfirmed.get(name) === doubt) link.unconfirmed.delete(name);
      }
      if (link.failures >= FAILURES_TO_WARN)
        this.log.info({ peer: link.url }, 'A peer takes orders again');
      link.failures = 0;
    } catch (error) {
      if (this.#isClosed) return 'This node is stopping.';
      cause =
        error instanceof z.ZodError ? 'It does not answer as seekcache does.' : messageOf(error);
      if (++link.failures === FAILURES_TO_WARN)
        this.log.warn({ peer: link.url, cause }, 'Cannot exchange orders with a peer');
      await this.noteFailure(link);
    }
    link.dueMs = performance.now() + (cause ? SYNC_GAP_MS.failing : SYNC_GAP_MS.well);
    return cause;
  }

  async #noteFollower({ node, home, url, port }: Sync, address: string): Promise<void> {
    const host = address.replace(/^::ffff:(?=\d+\.)/, '');
    const peer = url ?? (port && `http://${host.includes(':') ? `[${host}]` : host}:${port}`);
    if (
      !peer ||
      this.settings.peers.some((own) => own === peer || this.#links.get(own)?.node === node)
    )
      return;
    const known = this.ledger.followers.get(peer);
    if (known?.home === home && Date.now() - known.seenMs < HOUR_MS) return;
    const saved = this.ledger.saveFollower({ peer, home, seenMs: Date.now() });
    this.configure(this.settings);
    await saved;
  }

  /** Forgets a follower that has been away for long, or has moved. */
  async noteFailure({ url }: Link): Promise<void> {
    const { followers } = this.ledger;
    const follower = followers.get(url);
    if (!follower) return;
    const hasMoved = [...followers.values()].some(
      ({ home, seenMs }) => home === follower.home && seenMs > follower.seenMs,
    );
    if (!hasMoved && Date.now() - follower.seenMs < FOLLOWER_MS) return;
    const saved = this.ledger.saveFollower({ ...follower, seenMs: 0 });
    this.configure(this.settings);
    await saved;
  }
}
