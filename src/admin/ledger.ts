import type { Logger } from 'pino';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { Titles, TitleSize } from '../titles/titles.js';
import { Journal, type Entry } from './journal.js';
import { isFolder } from '../upstream/listing/source.js';
import { type Order, type Orders } from './orders.js';
import type { Pins } from './pins.js';
import { splitName } from '../upstream/names.js';

interface LedgerParts {
  readonly orders: Orders;
  readonly dataFolder: string;
  readonly files: Pick<CachedFiles, 'names'>;
  readonly titles: Pick<Titles, 'purge'>;
  readonly pins: Pins;
  readonly log: Logger;
  readonly signal: AbortSignal;
  /** Told of orders as soon as they hold. */
  onNews(orders: readonly Order[]): void;
}

export type Follower = Extract<Entry, { peer: string }>;

const PIN_RETRY_MS = 30_000;

/** This node's orders: keeps them on disk, and carries out those that it has yet to. */
export class Ledger {
  readonly orders: Orders;
  /** The nodes that have made themselves known, by address. */
  readonly followers = new Map<string, Follower>();
  readonly #journal: Journal;
  /** A crash leaves these pending, and the next start takes them up. */
  readonly #pending = new Set<Order>();
  #purging: Promise<unknown> = Promise.resolve();
  #isPinning = false;
  #pinAgainMs = 0;

  constructor(private readonly parts: LedgerParts) {
    this.orders = parts.orders;
    this.#journal = new Journal(parts.dataFolder, () => this.entries());
    this.#load();
  }

  entries(): Entry[] {
    const orders = [...this.orders.all(), ...this.orders.local()];
    return [...orders.map((order) => this.#entryOf(order)), ...this.followers.values()];
  }

  /** Holds them at once. Resolves when they are saved, and all but the pins are carried out. */
  async accept(orders: readonly Order[]): Promise<void> {
    const news = this.#merge(orders);
    for (const order of news) if (order.kind !== 'block') this.#pending.add(order);
    try {
      await this.#save(news);
    } finally {
      await this.settle();
    }
  }

  /** Like `accept`, for orders that the caller's work carries out. */
  async record<Result>(orders: readonly Order[], work: () => Promise<Result>): Promise<Result> {
    const news = this.#merge(orders);
    // In this order, a full disk stops no purge, and may even be cured by it.
    const result = await this.#inTurn(work);
    await this.#save(news);
    return result;
  }

  async purge(targets: readonly string[]): Promise<TitleSize[]> {
    const { files, titles, pins } = this.parts;
    pins.unpin(targets);
    const purged: TitleSize[][] = [];
    for (const target of targets) {
      purged.push(
        await titles.purge(
          isFolder(target)
            ? files.names(target)
            : [target, ...files.names(`${target}${splitName(target).query ? '&' : '?'}`)],
        ),
      );
    }
    return purged.flat();
  }

  /** Carries out the pending purges and unpins, and starts on the pins. */
  settle(): Promise<void> {
    return this.#inTurn(async () => {
      const due = [...this.#pending].filter(({ kind, isOn }) => kind === 'purge' || !isOn);
      const namesOf = (kind: Order['kind']): string[] =>
        due
          .filter((order) => order.kind === kind && this.orders.holds(order))
          .map(({ name }) => name);
      if (due.length > 0) {
        this.parts.pins.unpin(namesOf('pin'));
        await this.purge(namesOf('purge'));
        // A pin that still holds is later than the purge.
        this.pinAgain(namesOf('purge'));
        await this.#finish(due);
      }
      void this.#fillPins();
    });
  }

  /** The orders are the one truth about pins. This has the cache brought into line with them. */
  pinAgain(targets = ['']): void {
    for (const name of this.orders.namesOf('pin').filter(this.parts.pins.chooser(targets)))
      this.#pending.add(this.orders.pinOf(name)!);
  }

  /** Call it now and then. */
  async tend(): Promise<void> {
    this.orders.dropExpired();
    if (this.#journal.isReplaced) {
      this.#load();
      if (this.entries().length > 0) await this.#journal.add([]);
    }
    await this.settle();
  }

  saveFollower(follower: Follower): Promise<void> {
    if (follower.seenMs > 0) this.followers.set(follower.peer, follower);
    else this.followers.delete(follower.peer);
    return this.#journal.add([follower]).catch((error: unknown) => this.#warn(error));
  }

  async close(): Promise<void> {
    await this.#purging;
    await this.#journal.close();
  }

  /** So a node that says it has settled has also ended every purge that it knows of. */
  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const done = this.#purging.then(work);
    this.#purging = done.catch(() => {});
    return done;
  }

  #load(): void {
    const news: Order[] = [];
    for (const entry of this.#journal.read()) {
      if ('peer' in entry) {
        if (entry.seenMs > 0) this.followers.set(entry.peer, entry);
        else this.followers.delete(entry.peer);
        continue;
      }
      const { isPending, ...order } = entry;
      const known = this.orders.rivalOf(order);
      const isNews = this.orders.merge([order]).length > 0;
      if (isNews) news.push(order);
      if (known && (isNews || known.atMs === order.atMs)) this.#pending.delete(known);
      const holding = isNews ? order : known;
      if (isPending && holding?.atMs === order.atMs) this.#pending.add(holding);
    }
    // Not before the constructor has returned.
    queueMicrotask(() => this.parts.onNews(news.filter(({ kind }) => kind === 'block')));
  }

  #merge(orders: readonly Order[]): Order[] {
    const news = this.orders.merge(orders);
    if (news.length > 0) this.parts.onNews(news);
    return news;
  }

  #entryOf(order: Order): Entry {
    return this.#pending.has(order) ? { ...order, isPending: true } : order;
  }

  async #save(orders: readonly Order[]): Promise<void> {
    if (orders.length === 0) return;
    if (this.#journal.isReplaced) this.#load();
    await this.#journal.add(orders.map((order) => this.#entryOf(order))).catch((error: unknown) => {
      const message = `It holds for now, but cannot be saved for a restart: ${messageOf(error)}.`;
      throw new SeekcacheError('data-unusable', message);
    });
  }

  async #finish(orders: readonly Order[]): Promise<void> {
    for (const order of orders) this.#pending.delete(order);
    await this.#save(orders).catch((error: unknown) => this.#warn(error));
  }

  /** One at a time, so that a title that fails holds up no other. */
  async #fillPins(): Promise<void> {
    const { pins, log, signal } = this.parts;
    if (this.#isPinning || performance.now() < this.#pinAgainMs) return;
    this.#isPinning = true;
    for (const order of this.#pending) {
      if (order.kind !== 'pin' || !order.isOn || signal.aborted) continue;
      try {
        if (this.orders.holds(order) && !(await pins.isWhole(order.name)))
          await pins.pin([order.name], signal);
      } catch (error) {
        if (!hasCode(error, 'too-large', 'not-found', 'conflict', 'forbidden')) {
          this.#pinAgainMs = performance.now() + PIN_RETRY_MS;
          continue;
        }
        log.warn({ video: order.name, cause: error.message }, 'This node cannot follow a pin');
      }
      if (!signal.aborted) await this.#finish([order]);
    }
    this.#isPinning = false;
  }

  #warn(error: unknown): void {
    this.parts.log.warn({ cause: messageOf(error) }, 'Cannot save the orders');
  }
}
