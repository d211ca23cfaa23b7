import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../cache/link.js';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import { DEFAULT_POLICY, parsePolicy, POLICIES } from '../policies/registry.js';
import type { Clip } from './clips.js';
import { crowdOf, tourOf, type PlayableClip } from './crowd.js';
import { LADDER_PATTERN, LOW_CLIP } from './ladder-clip.js';
import { makeScratch, removeScratch } from './scratch.js';
import { Side } from './side.js';

export type SideName = 'lru' | 'seekcache';
type Sides = Record<SideName, Side>;

export interface Replay {
  readonly viewers: number;
  done: number;
  /** How many of them found their first picture cached. */
  readonly cachedStarts: Record<SideName, number>;
}

export interface StageState {
  readonly clips: readonly PlayableClip[];
  readonly link: Link;
  readonly policy: string;
  readonly policies: { name: string; summary: string }[];
  /** Whether the policy ever moves a seek. */
  readonly startsEarly: boolean;
  /** Counts the times that both caches were built. */
  readonly starts: number;
  /** Of all clips together. */
  readonly cacheShare: number;
  readonly cacheBytes: number;
  readonly earlierViewers: number;
  readonly msPerEarlySecond: number;
  /** The links are at full speed meanwhile, so waits mean nothing. */
  readonly isBusy: boolean;
  readonly replay: Replay | undefined;
}

export interface StageOptions {
  readonly originPort: number;
  readonly dataFolder: string;
  readonly clips: readonly Clip[];
  /** The one to begin with. It may be a file. */
  readonly policy?: string | undefined;
  warn(message: string): void;
}

const SIDE_NAMES = ['lru', 'seekcache'] as const;
const CACHE_SHARE = 0.25;
const MAX_FIRST_CACHE_BYTES = 200_000_000;
const ROUND_TRIP_MS = 600;
const LEAST_BYTES_PER_SECOND = 250_000;
const FILE_VIEWERS = 40;
const LADDER_VIEWERS = 8;
const REPLAY_VIEWERS = 120;
/** A replay is slowed to this much for each viewer, so that the eye can follow it. */
const REPLAY_STEP_MS = 80;
const VIEWERS_PER_PREFETCH = 10;

/** The two caches that the demo compares, and what is done to both alike. */
export class Stage {
  sides!: Sides;
  readonly #link = { roundTripMs: ROUND_TRIP_MS, bytesPerSecond: LEAST_BYTES_PER_SECOND };
  readonly #libraryBytes: number;
  readonly #stopping = new AbortController();
  #clips: readonly PlayableClip[] = [];
  #scratch = '';
  #policy = DEFAULT_POLICY;
  #work: Promise<unknown> | undefined;
  #replay: Replay | undefined;
  #earlierViewers = 0;
  #waves = 0;
  #starts = 0;
  #cacheShare: number;

  private constructor(private readonly options: StageOptions) {
    this.#libraryBytes = options.clips.reduce((sum, clip) => sum + clip.sizeBytes, 0);
    this.#cacheShare = Math.min(CACHE_SHARE, MAX_FIRST_CACHE_BYTES / this.#libraryBytes);
  }

  static async open(options: StageOptions): Promise<Stage> {
    const stage = new Stage(options);
    await stage.restart(options.policy ?? DEFAULT_POLICY);
    return stage;
  }

  get state(): StageState {
    const { policy: first = DEFAULT_POLICY } = this.options;
    const isListed = POLICIES.some(({ name }) => name === first);
    const given = isListed ? [] : [{ name: first, summary: 'As given with --policy' }];
    return {
      clips: this.#clips,
      link: this.#link,
      policy: this.#policy,
      policies: [...given, ...POLICIES].map(({ name, summary }) => ({ name, summary })),
      startsEarly: this.sides.seekcache.startsEarly,
      starts: this.#starts,
      cacheShare: this.#cacheShare,
      cacheBytes: this.#bytesOf(this.#cacheShare),
      earlierViewers: this.#earlierViewers,
      msPerEarlySecond: this.sides.seekcache.msPerEarlySecond,
      isBusy: this.#work !== undefined,
      replay: this.#replay,
    };
  }

  setLink(link: Link): void {
    Object.assign(this.#link, link);
  }

  /** Replaces both caches with new ones, which the same earlier viewers have used. */
  restart(policy: string, cacheShare = this.#cacheShare): Promise<void> {
    // The page may name no file but the one that the command did.
    if (policy !== this.options.policy) parsePolicy(policy);
    return this.#alone(async () => {
      const scratch = makeScratch(this.options.dataFolder);
      const opened: Partial<Sides> = {};
      try {
        for (const name of SIDE_NAMES) {
          opened[name] = await Side.open(this.options.originPort, this.#link, {
            policy: name === 'lru' ? 'lru' : policy,
            data: join(scratch, name),
            cacheSize: this.#bytesOf(cacheShare),
            ladder: LADDER_PATTERN,
            logLevel: 'warn',
          });
        }
        await fastForward(opened as Sides, () => this.#warm(opened as Sides));
      } catch (error) {
        await dismantle(opened, scratch);
        throw error;
      }
      const old = { sides: this.sides, scratch: this.#scratch };
      this.sides = opened as Sides;
      this.#scratch = scratch;
      this.#policy = policy;
      this.#cacheShare = cacheShare;
      this.#starts++;
      this.#replay = undefined;
      this.#waves = 0;
      if (old.scratch) await dismantle(old.sides, old.scratch);
    });
  }

  /** A smaller cache evicts in full view. A larger one is built anew, or its new room would be empty. */
  resize(cacheShare: number): Promise<void> {
    if (cacheShare > this.#cacheShare) return this.restart(this.#policy, cacheShare);
    return this.#alone(async () => {
      this.#cacheShare = cacheShare;
      for (const name of SIDE_NAMES) this.sides[name].shrink(this.#bytesOf(cacheShare));
    });
  }

  /** Starts a wave of viewers with new favourite places, most of them in `video`. */
  startReplay(video: string): void {
    // A second click, or another tab's, asks for what is already happening.
    if (this.#work && this.#replay && this.#replay.done < this.#replay.viewers) return;
    const clips = this.#clips.toSorted(
      (a, b) => Number(b.name === video) - Number(a.name === video),
    );
    const play = async (): Promise<void> => {
      const cachedStarts = { lru: 0, seekcache: 0 };
      const replay = (this.#replay = { viewers: REPLAY_VIEWERS, done: 0, cachedStarts });
      const { signal } = this.#stopping;
      for (const visit of crowdOf(clips, ++this.#waves, REPLAY_VIEWERS)) {
        if (signal.aborted) return;
        const step = sleep(REPLAY_STEP_MS);
        for (const name of SIDE_NAMES)
          cachedStarts[name] += Number(await this.sides[name].watch(visit));
        if (++replay.done % VIEWERS_PER_PREFETCH === 0) await this.sides.seekcache.prefetch(signal);
        await step;
      }
    };
    this.#alone(() => fastForward(this.sides, play)).catch((error) => {
      this.options.warn(`The replay stopped: ${messageOf(error)}`);
    });
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    await this.#work?.catch(() => {});
    await dismantle(this.sides, this.#scratch);
  }

  #bytesOf(cacheShare: number): number {
    return Math.ceil(cacheShare * this.#libraryBytes);
  }

  #alone(work: () => Promise<void>): Promise<void> {
    if (this.#work) throw new SeekcacheError('conflict', 'Simulated viewers are still watching.');
    return (this.#work = work().finally(() => (this.#work = undefined)));
  }

  async #warm(sides: Sides): Promise<void> {
    if (this.#clips.length === 0) await this.#chooseClips(sides.seekcache);
    const files = this.#clips.filter(({ isLadder }) => !isLadder);
    const ladders = this.#clips.filter(({ isLadder }) => isLadder);
    const visits = crowdOf(files, 0, FILE_VIEWERS);
    // Among the others, since an ordinary cache keeps only what came last.
    for (const [i, visit] of ladders.flatMap((clip) => tourOf(clip, LADDER_VIEWERS)).entries())
      visits.splice(Math.round((i + 1) * (1 + FILE_VIEWERS / LADDER_VIEWERS)) - 1, 0, visit);
    this.#earlierViewers = visits.length;
    const warm = async (side: Side): Promise<void> => {
      for (const { name } of this.#clips) await side.index(name);
      for (const visit of visits) await side.watch(visit);
      if (side.startsEarly && ladders.length > 0) await side.offer(LOW_CLIP);
      await side.prefetch(this.#stopping.signal);
      await side.readOpening(this.#clips[0]!.name);
    };
    await Promise.all(Object.values(sides).map(warm));
  }

  async #chooseClips(side: Side): Promise<void> {
    const clips: PlayableClip[] = [];
    for (const clip of this.options.clips) {
      try {
        clips.push({ ...clip, durationSeconds: await side.index(clip.name) });
      } catch (error) {
        if (!hasCode(error, 'not-indexable')) throw error;
        this.options.warn(`Left out of the demo: ${error.message}`);
      }
    }
    if (clips.length === 0) throw new SeekcacheError('not-indexable', 'No clip can be indexed.');
    this.#clips = clips;
    // A link slower than a clip would show stalls, whatever is cached.
    const rates = clips
      .filter(({ isLadder }) => !isLadder)
      .map((clip) => (2 * clip.sizeBytes) / clip.durationSeconds);
    this.#link.bytesPerSecond = Math.ceil(Math.max(LEAST_BYTES_PER_SECOND, ...rates));
  }
}

function fastForward(sides: Sides, work: () => Promise<void>): Promise<void> {
  return sides.lru.fastForward(() => sides.seekcache.fastForward(work));
}

async function dismantle(sides: Partial<Sides>, scratch: string): Promise<void> {
  await Promise.all(Object.values(sides).map((side) => side.close()));
  removeScratch(scratch);
}
