import { setTimeout as sleep } from 'node:timers/promises';
import { renditionsBelow, type Ladder, type Segment } from '../../cache/ladder.js';
import type { Logins } from '../../origin/logins.js';
import type { CachedFiles } from '../cached-files.js';
import type { Lookup } from '../lookup.js';
import type { FileTrack } from './file-track.js';
import type { LadderTitle } from './ladder-title.js';
import type { Members } from './members.js';

export interface RefresherParts {
  readonly members: Members;
  readonly files: Pick<CachedFiles, 'get' | 'has'>;
  readonly lookup: Pick<Lookup, 'dueMsOf' | 'refresh'>;
  readonly logins?: Pick<Logins, 'isClosed'> | undefined;
  readonly isOn: boolean;
}

interface Upkept {
  usedMs: number;
  scanAtMs: number;
  /** Files that seeks have wanted, by track. */
  readonly landings: Map<FileTrack, Set<number>>;
}

const TICK_MS = 200;
const CHECKS_PER_SECOND = 100;
const MAX_RUNNING = 32;
const MAX_LANDINGS = 1000;
const LONGEST_SCAN_GAP_MS = 10_000;
/** Checks cost requests, which buckets bill. A title that nobody opens for this long gets none. */
const IDLE_MS = 24 * 3600_000;

/**
 * Has the origin confirm what seeks start on, before it expires: playlists, sound, the lowest
 * renditions, which are seldom asked for otherwise, and the segments that seeks have wanted.
 */
export class Refresher {
  readonly #upkept = new WeakMap<LadderTitle, Upkept>();
  readonly #running = new Set<string>();
  /** In order of need. */
  #queue: string[] = [];

  constructor(private readonly parts: RefresherParts) {}

  noteUse({ name }: Ladder, segments: readonly Segment[]): void {
    const title = this.parts.members.get(name);
    if (!title) return;
    const upkept = this.#upkeptOf(title);
    upkept.usedMs = performance.now();
    for (const { track, number } of segments as { track: FileTrack; number: number }[]) {
      const positions = upkept.landings.get(track) ?? new Set<number>();
      positions.delete(track.fileOf(number));
      upkept.landings.set(track, positions.add(track.fileOf(number)));
      if (positions.size > MAX_LANDINGS) positions.delete(positions.values().next().value!);
    }
  }

  /** Runs until the signal aborts. */
  async run(signal: AbortSignal, onError: (error: unknown) => void): Promise<void> {
    for (;;) {
      await sleep(TICK_MS, undefined, { signal, ref: false }).catch(() => {});
      if (signal.aborted) return;
      try {
        if (this.#queue.length === 0) this.#queue = this.#scan();
        const count = Math.min(
          (CHECKS_PER_SECOND * TICK_MS) / 1000,
          MAX_RUNNING - this.#running.size,
        );
        for (const name of this.#queue.splice(0, count)) this.#check(name);
      } catch (error) {
        onError(error);
      }
    }
  }

  #check(name: string): void {
    const file = this.#running.has(name) ? undefined : this.parts.files.get(name);
    if (!file) return;
    this.#running.add(name);
    void this.parts.lookup.refresh(file).finally(() => this.#running.delete(name));
  }

  #upkeptOf(title: LadderTitle): Upkept {
    if (!this.#upkept.has(title))
      this.#upkept.set(title, { usedMs: performance.now(), scanAtMs: 0, landings: new Map() });
    return this.#upkept.get(title)!;
  }

  /** The latest titles first, and no more than can be done before the next look. */
  #scan(): string[] {
    const { members, files, isOn } = this.parts;
    const nowMs = performance.now();
    const titles = members.all().map((title) => ({ title, upkept: this.#upkeptOf(title) }));
    const due: string[] = [];
    for (const { title, upkept } of titles.sort((a, b) => b.upkept.usedMs - a.upkept.usedMs)) {
      if (nowMs < upkept.scanAtMs) continue;
      upkept.scanAtMs = nowMs + LONGEST_SCAN_GAP_MS;
      if (nowMs - upkept.usedMs < IDLE_MS) {
        if (isOn) for (const name of this.#dueIn(title, upkept)) due.push(name);
        if (due.length > 0) break;
      } else if (!title.isRetired && ![...title.digests.keys()].some((name) => files.has(name)))
        members.remove(title.name);
    }
    const mostChecks = (CHECKS_PER_SECOND * LONGEST_SCAN_GAP_MS) / 1000;
    return due.slice(0, mostChecks);
  }

  *#dueIn({ ladder, headers, tracks }: LadderTitle, upkept: Upkept): Generator<string> {
    if (!ladder) return;
    const { files, lookup, logins } = this.parts;
    const { roundTripMs } = ladder.link;
    const nowMs = Date.now();
    const leadOf = (lifetimeMs: number): number => {
      // One that expires as soon as it is confirmed cannot be kept fresh.
      if (lifetimeMs < 2 * (roundTripMs + TICK_MS)) return -Infinity;
      upkept.scanAtMs = Math.min(upkept.scanAtMs, performance.now() + lifetimeMs / 20);
      return Math.min(3600_000, lifetimeMs / 4) + roundTripMs + TICK_MS;
    };
    for (const name of headers) {
      const file = name && !logins?.isClosed(name) ? files.get(name) : undefined;
      const dueMs = file ? lookup.dueMsOf(file.facts) : Infinity;
      if (file && dueMs - nowMs < leadOf(dueMs - file.facts.checkedMs)) yield name;
    }
    const lowest = ladder.renditions.filter((own) => renditionsBelow(ladder, own).length === 0);
    const everywhere = new Set(lowest.flatMap(({ pictures, sounds }) => [pictures, ...sounds]));
    for (const track of tracks) {
      if (logins?.isClosed(track.names.at(0))) continue;
      const leadMs = leadOf(track.lifetimeMs);
      const positions = everywhere.has(track)
        ? Array.from({ length: track.names.length }).keys()
        : (upkept.landings.get(track) ?? []);
      for (const position of positions)
        if (track.dueMsOf(position) - nowMs < leadMs) yield track.names.at(position);
    }
  }
}
