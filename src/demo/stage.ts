import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../cache/link.js';
import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import { DEFAULT_POLICY, parsePolicy, POLICIES } from '../policies/registry.js';
import type { Clip } from './clips.js';
import { crowdOf, type PlayableClip } from './crowd.js';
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
  warn(message: string): void;
}

const SIDE_NAMES = ['lru', 'seekcache'] as const;
const CACHE_SHARE = 0.25;
const MAX_CACHE_BYTES = 200_000_000;
const ROUND_TRIP_MS = 600;
const LEAST_BYTES_PER_SECOND = 250_000;
const EARLIER_VIEWERS = 40;
const REPLAY_VIEWERS = 120;
/** A replay is slowed to this much for each viewer, so that the eye can follow it. */
const REPLAY_STEP_MS = 80;
const VIEWERS_PER_PREFETCH = 10;

/** The two caches that the demo compares, and what is done to both alike. */
export class Stage {
  sides!: Sides;
  readonly #link = { roundTripMs: ROUND_TRIP_MS, bytesPerSecond: LEAST_BYTES_PER_SECOND };
  readonly #cacheBytes: number;
  readonly #stopping = new AbortController();
  #clips: readonly PlayableClip[] = [];
  #scratch = '';
  #policy = DEFAULT_POLICY;
  #work: Promise<unknown> | undefined;
  #replay: Replay | undefined;
  #waves = 0;

  private constructor(private readonly options: StageOptions) {
    const totalBytes = options.clips.reduce((sum, clip) => sum + clip.sizeBytes, 0);
    this.#cacheBytes = Math.min(MAX_CACHE_BYTES, Math.ceil(CACHE_SHARE * totalBytes));
  }

  static async open(options: StageOptions): Promise<Stage> {
    const stage = new Stage(options);
    await stage.restart(DEFAULT_POLICY);
    return stage;
  }

  get state(): StageState {
    return {
      clips: this.#clips,
      link: this.#link,
      policy: this.#policy,
      policies: POLICIES.map(({ name, summary }) => ({ name, summary })),
      cacheBytes: this.#cacheBytes,
      earlierViewers: EARLIER_VIEWERS,
      msPerEarlySecond: this.sides.seekcache.service.cache.settings.msPerEarlySecond,
      isBusy: this.#work !== undefined,
      replay: this.#replay,
    };
  }

  setLink(link: Link): void {
    Object.assign(this.#link, link);
  }

  /** Replaces both caches with new ones, which the same earlier viewers have used. */
  restart(policy: string): Promise<void> {
    parsePolicy(policy);
    return this.#alone(async () => {
      const scratch = makeScratch(this.options.dataFolder);
      const opened: Partial<Sides> = {};
      try {
        for (const name of SIDE_NAMES) {
          opened[name] = await Side.open(this.options.originPort, this.#link, {
            policy: name === 'lru' ? 'lru' : policy,
            data: join(scratch, name),
            cacheSize: this.#cacheBytes,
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
      this.#replay = undefined;
      this.#waves = 0;
      if (old.scratch) await dismantle(old.sides, old.scratch);
    });
  }

  /** Starts a wave of viewers with new favourite places, most of them in `video`. */
  startReplay(video: string): void {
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

  #alone(work: () => Promise<void>): Promise<void> {
    if (this.#work) throw new SeekcacheError('conflict', 'Simulated viewers are still watching.');
    return (this.#work = work().finally(() => (this.#work = undefined)));
  }

  async #warm(sides: Sides): Promise<void> {
    if (this.#clips.length === 0) await this.#chooseClips(sides.seekcache);
    const visits = crowdOf(this.#clips, 0, EARLIER_VIEWERS);
    const warm = async (side: Side): Promise<void> => {
      for (const { name } of this.#clips) await side.service.titles.openIndexed(name);
      for (const visit of visits) await side.watch(visit);
      await side.prefetch(this.#stopping.signal);
      await side.readOpening(this.#clips[0]!.name);
    };
    await Promise.all(Object.values(sides).map(warm));
  }

  async #chooseClips({ service }: Side): Promise<void> {
    const clips: PlayableClip[] = [];
    for (const clip of this.options.clips) {
      try {
        const { durationSeconds } = (await service.titles.openIndexed(clip.name)).video;
        clips.push({ ...clip, durationSeconds });
      } catch (error) {
        if (!hasCode(error, 'not-indexable')) throw error;
        this.options.warn(`Left out of the demo: ${error.message}`);
      }
    }
    if (clips.length === 0) throw new SeekcacheError('not-indexable', 'No clip can be indexed.');
    this.#clips = clips;
    // A link slower than a clip would show stalls, whatever is cached.
    const rates = clips.map((clip) => (2 * clip.sizeBytes) / clip.durationSeconds);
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
