// A backup, a thumbnailer or a crawler goes from one video to the next and never comes back. What it
// reads says nothing of what people will watch, and there can be more of it than of all they do.
import { LRUCache } from 'lru-cache';
import type { Viewing } from '../../cache/video.js';
import { TUNING } from './tuning.js';

const MAX_CLIENTS = 10_000;
const MAX_VIDEOS_EACH = 256;

interface Client {
  /** The videos that it has opened, oldest first. */
  readonly seen: Set<string>;
  latest: string | undefined;
  /** How many more new videos it may open and still count. Below 0, it is scanning. */
  credit: number;
  activeMs: number;
}

export class Scans {
  readonly #clients = new LRUCache<string, Client>({ max: MAX_CLIENTS });
  readonly #viewings = new WeakSet<Viewing>();

  has(viewing: Viewing): boolean {
    return this.#viewings.has(viewing);
  }

  /** A client that asks where to start is a player, so only the others are followed. */
  start(viewing: Viewing): void {
    const { session, video, atMs, isExact } = viewing;
    // One viewer reads many segments, and each of them once.
    if (
      !isExact ||
      video.map().kind !== 'frames' ||
      video.durationSeconds < TUNING.scanLeastSeconds
    )
      return;
    let client = this.#clients.get(session);
    if (!client || atMs - client.activeMs > TUNING.scanPauseMs) {
      client = {
        seen: new Set(),
        latest: undefined,
        credit: TUNING.scanCredit.first,
        activeMs: atMs,
      };
      this.#clients.set(session, client);
    }
    client.activeMs = Math.max(client.activeMs, atMs);
    if (client.latest !== video.name) moveTo(client, video.name);
    if (client.credit < 0) this.#viewings.add(viewing);
  }

  stop({ session }: Viewing, nowMs: number): void {
    const client = this.#clients.peek(session);
    if (client) client.activeMs = nowMs;
  }
}

/** A crowd behind one address also opens video after video, but it keeps coming back to some. */
function moveTo(client: Client, name: string): void {
  const { forReturn, most } = TUNING.scanCredit;
  const { seen } = client;
  client.credit = Math.max(
    -1,
    Math.min(most, client.credit + (seen.delete(name) ? forReturn : -1)),
  );
  client.latest = name;
  if (seen.add(name).size > MAX_VIDEOS_EACH) seen.delete(seen.values().next().value!);
}
