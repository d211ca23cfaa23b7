// Has the origin confirm what viewers are likely to open, before it expires, so that they need not wait.
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { renditionsBelow, type Ladder, type Segment } from '../cache/ladder.js';
import { steadyNowMs } from '../common/clock.js';
import type { Origin } from '../upstream/origin.js';
import type { Binding } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';
import { IDLE_MS, RENEWED_AT } from './decisions.js';
import type { FileTrack } from '../titles/ladders/file-track.js';
import type { LadderTitle } from '../titles/ladders/ladder-title.js';
import type { Members } from '../titles/ladders/members.js';
import type { Overload } from './overload.js';
import type { Validation } from './validation.js';

export interface RenewalParts {
  readonly origin: Pick<Origin, 'isLocal'>;
  readonly members: Members;
  readonly files: Pick<CachedFiles, 'load' | 'peek' | 'has'>;
  readonly validation: Validation;
  readonly overload: Overload;
  readonly settings: {
    readonly loginMs: number;
    readonly revalidateSeconds: number;
    readonly warmBytesPerSecond: number | undefined;
  };
}

interface Upkept {
  usedMs: number;
  scanAtMs: number;
  /** Files that seeks have wanted, by track. */
  readonly landings: Map<FileTrack, Set<number>>;
}

const TICK_MS = 100;
const CHECKS_PER_SECOND = 100;
const MAX_RUNNING = 32;
/** An origin that allows a file less than this would be polled all day. */
const LEAST_LIFETIME_MS = 5000;
const MAX_LANDINGS = 1000;
const LONGEST_SCAN_GAP_MS = 10_000;
/** Checks cost requests, which buckets bill. A title that nobody opens for this long gets none. */
export const WATCHED_MS = 24 * 3600_000;

/**
 * Of a file, it renews the addresses that viewers have used. Of a ladder it renews what seeks start on:
 * playlists, sound, the lowest renditions, and the segments that seeks have wanted.
 */
export class Renewal {
  readonly #watched = new LRUCache<Binding, true>(atMost(10_000));
  readonly #upkept = new WeakMap<LadderTitle, Upkept>();
  /** In order of need. */
  #queue: (Binding | string)[] = [];
  #running = 0;
  #scanAtMs = 0;

  constructor(private readonly parts: RenewalParts) {}

  watch(binding: Binding): void {
    if (this.#watched.get(binding) || !(binding.file.stored || binding.address.requester)) return;
    this.#watched.set(binding, true);
    this.#scanAtMs = Math.min(this.#scanAtMs, steadyNowMs() + this.#restMsOf(binding));
  }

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
        if (steadyNowMs() >= this.#scanAtMs) this.#scanWatched();
        if (this.parts.overload.sheds('background')) continue;
        if (this.#queue.length === 0) this.#queue = this.#scanLadders();
        const count = Math.min((CHECKS_PER_SECOND * TICK_MS) / 1000, MAX_RUNNING - this.#running);
        for (const due of this.#queue.splice(0, count)) this.#check(due).catch(onError);
      } catch (error) {
        onError(error);
      }
    }
  }

  get #isOn(): boolean {
    return this.parts.settings.warmBytesPerSecond !== 0;
  }

  async #check(due: Binding | string): Promise<void> {
    const { files, validation } = this.parts;
    this.#running++;
    try {
      const binding = typeof due === 'string' ? (await files.load(due))?.home : due;
      if (binding && !binding.file.isDiscarded) await validation.check(binding)?.done;
    } finally {
      this.#running--;
    }
  }

  /** How long it can be left alone. One that expires as soon as it is confirmed cannot be kept fresh. */
  #restMsOf({ file, address, checkedMs, failure }: Binding): number {
    const { validation, settings, origin } = this.parts;
    const isChecked = this.#isOn && file.stored && !origin.isLocal(file.name);
    const { openableMs } = validation.lifetimeOf(file.metadata);
    const isWorthIt = openableMs >= Math.min(LEAST_LIFETIME_MS, 1000 * settings.revalidateSeconds);
    const isKeepable =
      isChecked && isWorthIt && openableMs >= 2 * (file.video.link.roundTripMs + TICK_MS);
    const loginMs = address.requester?.isLogin ? settings.loginMs : Infinity;
    const lifetimeMs = Math.min(loginMs, isKeepable ? openableMs : Infinity);
    const ageMs = failure ? steadyNowMs() - failure.atMs : Date.now() - checkedMs;
    return RENEWED_AT * lifetimeMs - ageMs;
  }

  #scanWatched(): void {
    const nowMs = steadyNowMs();
    const queued = new Set(this.#queue);
    let restMs = LONGEST_SCAN_GAP_MS;
    for (const binding of [...this.#watched.keys()]) {
      const { file, address, watchedMs = 0 } = binding;
      const isOver = nowMs - watchedMs > (binding === file.home ? WATCHED_MS : IDLE_MS);
      if (isOver || file.isDiscarded || file.bindings.get(address.key) !== binding) {
        this.#watched.delete(binding);
        continue;
      }
      const ownMs = this.#restMsOf(binding);
      restMs = Math.min(restMs, ownMs);
      if (ownMs > 0 || binding.check || queued.has(binding)) continue;
      // A login that ran out would stop its viewer, so it waits for nothing.
      if (address.requester?.isLogin) this.parts.validation.check(binding);
      else this.#queue.unshift(binding);
    }
    this.#scanAtMs = nowMs + Math.max(restMs, this.#watched.size / 10);
  }

  #upkeptOf(title: LadderTitle): Upkept {
    if (!this.#upkept.has(title))
      this.#upkept.set(title, { usedMs: performance.now(), scanAtMs: 0, landings: new Map() });
    return this.#upkept.get(title)!;
  }

  /** The latest titles first, and no more than can be done before the next look. */
  #scanLadders(): string[] {
    const { members, files } = this.parts;
    const nowMs = performance.now();
    const titles = members.all().map((title) => ({ title, upkept: this.#upkeptOf(title) }));
    const due: string[] = [];
    for (const { title, upkept } of titles.sort((a, b) => b.upkept.usedMs - a.upkept.usedMs)) {
      if (nowMs < upkept.scanAtMs) continue;
      upkept.scanAtMs = nowMs + LONGEST_SCAN_GAP_MS;
      if (nowMs - upkept.usedMs < WATCHED_MS) {
        if (this.#isOn) for (const name of this.#dueIn(title, upkept)) due.push(name);
        if (due.length > 0) break;
      } else if (!title.isRetired && ![...title.digests.keys()].some((name) => files.has(name)))
        members.remove(title.name);
    }
    return due.slice(0, (CHECKS_PER_SECOND * LONGEST_SCAN_GAP_MS) / 1000);
  }

  *#dueIn({ ladder, headers, tracks }: LadderTitle, upkept: Upkept): Generator<string> {
    if (!ladder) return;
    const { files, validation } = this.parts;
    const { roundTripMs } = ladder.link;
    const nowMs = Date.now();
    const leadOf = (lifetimeMs: number): number => {
      if (lifetimeMs < 2 * (roundTripMs + TICK_MS)) return -Infinity;
      upkept.scanAtMs = Math.min(upkept.scanAtMs, performance.now() + lifetimeMs / 20);
      return Math.min(3600_000, lifetimeMs / 4) + roundTripMs + TICK_MS;
    };
    for (const name of [...headers, ...tracks.map(({ names }) => names.at(0))]) {
      const home = files.peek(name)?.home;
      const lifetimeMs = home && validation.lifetimeOf(home.file.metadata).openableMs;
      if (lifetimeMs && home.checkedMs + lifetimeMs - nowMs < leadOf(lifetimeMs)) yield name;
    }
    const lowest = ladder.renditions.filter((own) => renditionsBelow(ladder, own).length === 0);
    const everywhere = new Set(lowest.flatMap(({ pictures, sounds }) => [pictures, ...sounds]));
    for (const track of tracks) {
      if (track.isGuarded) continue;
      const leadMs = leadOf(track.lifetimeMs);
      const positions = everywhere.has(track)
        ? Array.from({ length: track.names.length }).keys()
        : (upkept.landings.get(track) ?? []);
      for (const position of positions)
        if (track.dueMsOf(position) - nowMs < leadMs) yield track.names.at(position);
    }
  }
}
