import { overlapOf, type ByteRange } from '../frames/byte-range.js';
import type { SampleTable } from '../frames/sample-table.js';
import {
  keyframeSecondsAt,
  meanBytesPerSecond,
  pointAt,
  TIME_SLACK_SECONDS,
  type SeekMap,
} from '../frames/seek-map.js';
import { RangeSet } from '../frames/range-set.js';
import { EvictionLog, type Appraisal, type Worth } from './appraisal.js';
import { Layout, type LayoutRule } from './layout.js';
import { hasDrifted, snapshotOf, type Link } from './link.js';
import { PLAYER_BLOCK_BYTES } from './playback.js';
import type { PlayerProfile } from './players.js';
import type { CacheSettings, Policy, PolicyFactory, Wanted } from './policy.js';
import { estimateStart, type StartEstimate } from './seek.js';
import type { PastViewing, Video, VideoSource, Viewing } from './video.js';
import { exactMap } from '../frames/table-map.js';
import type { LadderSeek } from './ladder.js';

export const DEFAULT_SETTINGS = {
  maxEarlySeconds: 5,
  msPerEarlySecond: 200,
  blockBytes: PLAYER_BLOCK_BYTES,
} as const;

export interface CacheOptions {
  readonly settings: CacheSettings;
  readonly policy: PolicyFactory;
  nowMs(): number;
  random(): number;
  /** Told of every evicted range, including bytes that the same `admit` had just kept. */
  onDrop?(video: Video, range: ByteRange): void;
}

export interface SeekDecision extends StartEstimate {
  readonly startSeconds: number;
}

/** Players round a time down, which on a keyframe would send them to the GOP before it. */
const KEYFRAME_NUDGE_SECONDS = 0.001;

interface Entry {
  readonly held: RangeSet;
  isPinned: boolean;
}

/** Which bytes are cached, and where a seek starts. It does no I/O and holds no media. */
export class Cache {
  readonly settings: CacheSettings;
  readonly policy: Policy;
  /** Room taken by videos that are on disk and have not been added yet. */
  reservedBytes = 0;
  readonly #options: CacheOptions;
  readonly #entries = new Map<Video, Entry>();
  readonly #totals = { usedBytes: 0, keptBytes: 0, droppedBytes: 0, evictions: 0 };
  /** Each link as the policy last heard of it, and the byte rate of its fastest video. */
  readonly #links = new Map<Link, { known: Link; videoBytesPerSecond: number; videos: number }>();
  readonly #evicted = new EvictionLog();
  #pinnedBytes = 0;
  #asideBytes = 0;
  #offer: Wanted | undefined;
  #nextId = 0;

  constructor(options: CacheOptions) {
    this.#options = options;
    this.settings = options.settings;
    this.policy = options.policy({
      settings: options.settings,
      nowMs: () => options.nowMs(),
      random: () => options.random(),
      freeBytes: () => this.freeBytes,
      keep: (video, range) => this.#keep(video, range),
      drop: (video, range, worth) => this.#drop(video, range, worth),
    });
  }

  /** `usedBytes` always equals `keptBytes` less `droppedBytes`. */
  get totals(): Readonly<Record<'usedBytes' | 'keptBytes' | 'droppedBytes' | 'evictions', number>> {
    return this.#totals;
  }

  /** Negative while the cache is over its capacity. */
  get freeBytes(): number {
    return this.#roomBytes - this.#totals.usedBytes;
  }

  /** With the videos that have not been added yet. */
  get storedBytes(): number {
    return this.#totals.usedBytes + this.reservedBytes;
  }

  get isPlanning(): boolean {
    return this.policy.isPlanning?.() ?? false;
  }

  /** Latest first, of the videos that are still known. */
  recentEvictions(): (Appraisal & { ageMs: number })[] {
    const nowMs = this.#options.nowMs();
    return this.#evicted
      .latestFirst()
      .filter(({ video }) => this.#entries.has(video))
      .map(({ atMs, ...rest }) => ({ ...rest, ageMs: nowMs - atMs }));
  }

  /** Nothing, for a pinned video or from a policy that does not tell. */
  appraise(video: Video, range: ByteRange): Appraisal[] {
    return (this.#isManaged(video) && this.policy.appraise?.(video, range)) || [];
  }

  learnt(video?: Video): object | undefined {
    return video && !this.#isManaged(video) ? undefined : this.policy.saveLearnt?.(video);
  }

  restore(learnt: object | undefined): void {
    if (learnt) this.policy.restoreLearnt?.(learnt);
  }

  /** Makes a video known, with what was cached and watched of it before. */
  add(
    source: VideoSource,
    held: Iterable<ByteRange> = [],
    past: readonly PastViewing[] = [],
    isPinned = false,
    learnt?: object,
  ): Video {
    const entry = { held: new RangeSet(held), isPinned };
    const rule = { ...this.settings, ...this.policy.layoutRule };
    const video = describeVideo(this.#nextId++, source, entry.held, rule);
    this.#entries.set(video, entry);
    this.#account(entry, entry.held.totalBytes);
    this.#watchLink(video);
    if (!isPinned) this.policy.add(video, past, this.policy.saveLearnt && learnt);
    this.#shrinkTo(this.settings.capacityBytes);
    return video;
  }

  /** Takes a video out without reporting its bytes as dropped: the caller decides their fate. */
  remove(video: Video): void {
    const entry = this.#entries.get(video);
    if (!entry) return;
    if (!entry.isPinned) this.policy.forget(video);
    this.#account(entry, -entry.held.remove({ start: 0, end: Infinity }));
    this.#entries.delete(video);
    if (--this.#links.get(video.link)!.videos === 0) this.#links.delete(video.link);
  }

  /** Says where a seek would start. It is not counted until `start`. */
  decideSeek(video: Video, seconds: number, player?: PlayerProfile): SeekDecision {
    const map = video.map();
    const target = Math.min(seconds, video.durationSeconds);
    const mayMove = map.kind === 'frames' && this.#isManaged(video);
    const wished = mayMove ? (this.policy.chooseStart?.(video, target, player) ?? target) : target;
    // A hair inside the limit, so that subtracting the two times never shows more than it.
    const earliest = Math.max(0, seconds - this.settings.maxEarlySeconds + 1e-9);
    const chosen = cleanStart(map, wished, earliest) ?? cleanStart(map, target, earliest) ?? target;
    const pastKeyframe = keyframeSecondsAt(map, chosen) + KEYFRAME_NUDGE_SECONDS;
    const nudged = chosen > 0 ? Math.max(chosen, pastKeyframe) : 0;
    const startSeconds = Math.min(seconds, Math.max(earliest, nudged));
    const { blockBytes } = this.settings;
    // A layout holds a prefix to the frame, which a coarser map would find too short.
    const exact = mayMove && this.policy.layoutRule && exactMap(video.index());
    const seen = exact && exact.kind === 'frames' ? { ...video, map: () => exact } : video;
    return { startSeconds, ...estimateStart(seen, startSeconds, blockBytes, video.link, player) };
  }

  /** Leave out `startSeconds` for a player that did not ask where to start. */
  start(
    video: Video,
    session: string,
    positionSeconds: number,
    startSeconds?: number,
    resumes?: Viewing,
    player?: PlayerProfile,
    hasLowStart = false,
  ): Viewing {
    const viewing = {
      video,
      session,
      atMs: resumes?.atMs ?? this.#options.nowMs(),
      positionSeconds: Math.min(positionSeconds, video.durationSeconds),
      startSeconds: Math.min(startSeconds ?? positionSeconds, video.durationSeconds),
      isExact: startSeconds === undefined,
      player,
      isResumed: resumes !== undefined,
    };
    // A seek that the low rendition can start counts for that, and is no reason to keep a prefix.
    if (this.#isManaged(video) && !hasLowStart) this.policy.onStart?.(viewing);
    return viewing;
  }

  /** Puts a player's own account of a seek in place of what was guessed. It is not counted again. */
  revise(
    viewing: Viewing,
    seek: Pick<Viewing, 'session' | 'positionSeconds' | 'startSeconds'>,
  ): void {
    const { durationSeconds } = viewing.video;
    Object.assign(viewing, {
      session: seek.session,
      positionSeconds: Math.min(seek.positionSeconds, durationSeconds),
      startSeconds: Math.min(seek.startSeconds, durationSeconds),
      isExact: false,
    });
    if (this.#isManaged(viewing.video)) this.policy.onRevise?.(viewing);
  }

  /** Tells the policy that somebody is likely to start here. It is no viewing in the history. */
  expect(video: Video, seconds: number, forSeconds: number): void {
    if (this.#isManaged(video)) this.policy.expect?.(video, seconds, forSeconds);
  }

  /** Announces a read. Call it before fetching what the range lacks. */
  read(viewing: Viewing, range: ByteRange): void {
    if (this.#isManaged(viewing.video)) this.policy.onRead?.(viewing, range);
  }

  stop(viewing: Viewing, watchedSeconds: number): void {
    if (this.#isManaged(viewing.video)) this.policy.onStop?.(viewing, watchedSeconds);
  }

  /** Offers fetched bytes to the policy. Afterwards `video.held` says which of them stayed. */
  admit(video: Video, range: ByteRange, viewing?: Viewing): void {
    const entry = this.#entries.get(video);
    if (!entry || entry.held.has(range)) return;
    const room = this.#roomBytes;
    const limit = Math.max(room, this.#totals.usedBytes);
    this.#offer = { video, range };
    try {
      if (!entry.isPinned) this.policy.admit(video, range, viewing);
      else if (this.#pinnedBytes + range.end - range.start <= room) this.#keep(video, range);
    } finally {
      this.#offer = undefined;
    }
    this.#shrinkTo(limit);
  }

  /** Keeps this much of the capacity free of media, in place of what was set aside before. */
  setAside(bytes: number): void {
    this.#asideBytes = Math.ceil(bytes);
    this.#shrinkTo(this.settings.capacityBytes - this.#asideBytes);
  }

  /** Lowers the capacity and evicts down to it. What a policy sized at its start stays as it was. */
  shrink(capacityBytes: number): void {
    Object.assign(this.settings, { capacityBytes });
    this.trim(Infinity);
  }

  /** Evicts up to this much of what is over the capacity, videos not yet added included. */
  trim(mostBytes: number): void {
    this.#shrinkTo(Math.max(this.#roomBytes, this.#totals.usedBytes - mostBytes));
  }

  /** Returns the links that have changed enough to call for other prefixes. */
  update(): Link[] {
    const changed: Link[] = [];
    for (const [link, seen] of this.#links) {
      if (!hasDrifted(seen.known, link, seen.videoBytesPerSecond)) continue;
      seen.known = snapshotOf(link);
      this.policy.onLinkChange?.(link);
      changed.push(link);
    }
    this.policy.update?.();
    return changed;
  }

  wanted(budgetBytes: number, link?: Link): Wanted[] {
    // A policy that does not go by links is asked for more, until it gets to this one.
    for (let scale = 1; ; scale *= 8) {
      const all = this.policy.wanted?.(scale * budgetBytes, link) ?? [];
      const own = all.filter(({ video }) => !link || video.link === link);
      if (own.length > 0 || all.length === 0 || scale > 8) return scale > 1 ? own.slice(0, 1) : own;
    }
  }

  wantedNext(seek: Viewing | LadderSeek): Wanted[] {
    return this.policy.wantedNext?.(seek) ?? [];
  }

  get #roomBytes(): number {
    return this.settings.capacityBytes - this.reservedBytes - this.#asideBytes;
  }

  #watchLink(video: Video): void {
    const seen = this.#links.get(video.link) ?? {
      known: snapshotOf(video.link),
      videoBytesPerSecond: 0,
      videos: 0,
    };
    seen.videos++;
    seen.videoBytesPerSecond = Math.max(seen.videoBytesPerSecond, meanBytesPerSecond(video));
    this.#links.set(video.link, seen);
  }

  #isManaged(video: Video): boolean {
    return this.#entries.get(video)?.isPinned === false;
  }

  #shrinkTo(limitBytes: number): void {
    const totals = this.#totals;
    while (totals.usedBytes > Math.max(limitBytes, this.#pinnedBytes)) {
      const before = totals.usedBytes;
      this.policy.evict();
      if (totals.usedBytes >= before) throw new Error('The policy freed nothing in a full cache.');
    }
  }

  #keep(video: Video, range: ByteRange): number {
    if (this.#offer?.video !== video) return 0;
    const entry = this.#entries.get(video)!;
    const bytes = entry.held.add(overlapOf(range, this.#offer.range));
    this.#account(entry, bytes);
    return bytes;
  }

  #drop(video: Video, range: ByteRange, worth?: Worth): number {
    const entry = this.#entries.get(video);
    const bytes = entry?.held.remove(range);
    if (!entry || !bytes) return 0;
    this.#account(entry, -bytes);
    this.#totals.evictions++;
    this.#evicted.add({ video, range, worth, atMs: this.#options.nowMs() });
    this.#options.onDrop?.(video, range);
    return bytes;
  }

  #account(entry: Entry, growthBytes: number): void {
    this.#totals.usedBytes += growthBytes;
    if (growthBytes > 0) this.#totals.keptBytes += growthBytes;
    else this.#totals.droppedBytes -= growthBytes;
    if (entry.isPinned) this.#pinnedBytes += growthBytes;
  }
}

/** Past an open GOP's keyframe a browser would begin there, and can fail. Undefined if it must. */
function cleanStart(map: SeekMap, seconds: number, earliest: number): number | undefined {
  const point = pointAt(map, seconds);
  if (seconds + TIME_SLACK_SECONDS < map.openSeconds(point)) return seconds;
  return map.pointSeconds(point) >= earliest ? map.pointSeconds(point) : undefined;
}

function describeVideo(id: number, source: VideoSource, held: RangeSet, rule: LayoutRule): Video {
  const { sizeBytes, durationSeconds } = source.map();
  // A copy, so that a layout rebuilt after its index was unloaded has the same cuts.
  const link = snapshotOf(source.link);
  const layouts = new WeakMap<SampleTable, Layout>();
  return {
    id,
    name: source.name,
    link: source.link,
    usedMs: source.usedMs,
    place: source.place,
    sizeBytes,
    durationSeconds,
    held,
    map: () => source.map(),
    index: () => source.index(),
    layout() {
      const index = source.index();
      if (!layouts.has(index)) layouts.set(index, new Layout(index, rule, link));
      return layouts.get(index)!;
    },
  };
}
