// An order is what an admin action leaves behind. Of two about the same thing the later one holds,
// so nodes that have exchanged their orders agree, in whatever sequence they heard them.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { splitName } from '../upstream/names.js';

export const orderSchema = z.object({
  kind: z.enum(['purge', 'block', 'pin']),
  /** A folder's ends in a slash, and that of the whole cache is empty. */
  name: z.string().max(2048),
  /** False for an unblock or an unpin. */
  isOn: z.boolean(),
  atMs: z.int().min(0).max(1e14),
  /** A blocked title's other files. Its playlists may be gone from the origin and the cache. */
  files: z.array(z.string()).optional(),
  /** A purge is forgotten then. */
  untilMs: z.int().optional(),
  /** A pin or an unpin for this node alone. No other is told of it. */
  isLocal: z.literal(true).optional(),
});

export type Order = z.output<typeof orderSchema>;
export type OrderKind = Order['kind'];

/** Tells whether a name is one of the targets, or lies in one. */
export function coverOf(targets: readonly string[]): (name: string) => boolean {
  const all = new Set(targets);
  return (name) => targetsOver(name).some((target) => all.has(target));
}

/** The names under which an order would cover this file. */
export function targetsOver(name: string): string[] {
  const { path } = splitName(name);
  const folders = [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index + 1));
  return ['', ...folders, path, ...(path === name ? [] : [name])];
}

/** Many origins ignore letter case and Unicode's forms, and no other spelling may pass a block. */
function keyOf(kind: OrderKind, name: string): string {
  return `${kind} ${kind === 'block' ? name.normalize().toLowerCase() : name}`;
}

function hashOf({ kind, name, isOn, atMs }: Order): bigint {
  return createHash('sha1').update(`${kind} ${isOn} ${atMs} ${name}`).digest().readBigUInt64BE();
}

/** The orders that hold. */
export class Orders {
  blockCount = 0;
  readonly #latest = new Map<string, Order>();
  readonly #localPins = new Map<string, Order>();
  readonly #blocksOfFile = new Map<string, Order[]>();
  #digest = 0n;
  #lastMs = 0;

  /** Equal on two nodes when their orders are. */
  get digest(): string {
    return this.#digest.toString(16);
  }

  /** Those of the whole group, oldest first. */
  all(): Order[] {
    return [...this.#latest.values()].sort((a, b) => a.atMs - b.atMs);
  }

  local(): Order[] {
    return [...this.#localPins.values()];
  }

  /** The names that are blocked, or pinned. */
  namesOf(kind: OrderKind): string[] {
    const all = [...this.#latest.values(), ...this.#localPins.values()];
    const active = all.filter((order) => order.kind === kind && order.isOn && this.holds(order));
    return active.map(({ name }) => name).sort();
  }

  /** The later of the group's order and this node's own. */
  pinOf(name: string): Order | undefined {
    const [shared, own] = [this.get('pin', name), this.#localPins.get(name)];
    return own && own.atMs > (shared?.atMs ?? -1) ? own : shared;
  }

  /** The one that this order competes with. */
  rivalOf({ kind, name, isLocal }: Order): Order | undefined {
    return isLocal ? this.#localPins.get(name) : this.get(kind, name);
  }

  get(kind: OrderKind, name: string): Order | undefined {
    return this.#latest.get(keyOf(kind, name));
  }

  holds(order: Order): boolean {
    return (order.kind === 'pin' ? this.pinOf(order.name) : this.rivalOf(order)) === order;
  }

  blockOver(name: string): Order | undefined {
    if (this.blockCount === 0) return undefined;
    return this.blocksOver(name)[0];
  }

  blocksOver(name: string): Order[] {
    const keys = targetsOver(name).map((target) => keyOf('block', target));
    return keys
      .flatMap((key) => [this.#latest.get(key) ?? [], this.#blocksOfFile.get(key) ?? []].flat())
      .filter(({ isOn }) => isOn);
  }

  /** Later than all that this node has heard of, even if its clock is behind, with room for a pin's trial. */
  nextMs(): number {
    return (this.#lastMs = Math.max(Date.now(), this.#lastMs + 3));
  }

  isNews(order: Order): boolean {
    if ((order.untilMs ?? Infinity) < Date.now()) return false;
    const known = this.rivalOf(order);
    if (known?.atMs !== order.atMs) return order.atMs > (known?.atMs ?? -1);
    return order.isOn === known.isOn ? order.name > known.name : order.isOn;
  }

  /** Returns those that were news, oldest first. */
  merge(orders: readonly Order[]): Order[] {
    const news: Order[] = [];
    for (const order of orders.toSorted((a, b) => a.atMs - b.atMs)) {
      if (!this.isNews(order)) continue;
      if (order.isLocal) this.#localPins.set(order.name, order);
      else {
        const known = this.rivalOf(order);
        if (known) this.#count(known, -1);
        this.#latest.set(keyOf(order.kind, order.name), order);
        this.#count(order, 1);
      }
      this.#lastMs = Math.max(this.#lastMs, order.atMs);
      news.push(order);
    }
    return news;
  }

  dropExpired(): void {
    for (const [key, order] of this.#latest) {
      if ((order.untilMs ?? Infinity) >= Date.now()) continue;
      this.#latest.delete(key);
      this.#count(order, -1);
    }
  }

  #count(order: Order, change: 1 | -1): void {
    this.#digest ^= hashOf(order);
    if (order.kind !== 'block' || !order.isOn) return;
    this.blockCount += change;
    for (const name of order.files ?? []) {
      const key = keyOf('block', name);
      const others = (this.#blocksOfFile.get(key) ?? []).filter((other) => other !== order);
      if (change > 0) others.push(order);
      if (others.length > 0) this.#blocksOfFile.set(key, others);
      else this.#blocksOfFile.delete(key);
    }
  }
}
