import { Cache } from '../../cache/cache.js';
import { type Policy, type PolicyFactory } from '../../cache/policy.js';
import type { PastViewing, Video } from '../../cache/video.js';
import { openMap } from '../../frames/compact-map.js';
import type { SampleTable } from '../../frames/sample-table.js';
import type { SeekMap } from '../../frames/seek-map.js';
import { compactMap, exactMap } from '../../frames/table-map.js';
import { seededRandom } from '../../stats/random.js';
import type { LibraryVideo, Workload } from '../workload/workload.js';
import type { Clock } from './clock.js';
import type { SiteModel } from './model.js';

export interface SiteOptions {
  readonly workload: Workload;
  readonly model: SiteModel;
  readonly policy: PolicyFactory;
  readonly capacityBytes: number;
  readonly seed: number;
}

/** Policies that cut videos into segments rank them by popularity, so they can use foresight. */
export function canForesee(policy: Policy): boolean {
  return policy.layoutRule !== undefined || policy.freeze !== undefined;
}

/** The policy without the calls that it learns from. */
function frozen(policy: Policy): Policy {
  policy.freeze?.();
  if (policy.freeze || !canForesee(policy)) return policy;
  const deaf = { onStart: undefined, onRead: undefined, onStop: undefined, update: undefined };
  return Object.assign(policy, deaf);
}

/** Fitting a long film's takes a while, and every run of a sweep needs the same. */
const fittedMaps = new WeakMap<SampleTable, SeekMap>();

function fittedMap(index: SampleTable): SeekMap {
  if (!fittedMaps.has(index)) fittedMaps.set(index, openMap(compactMap(index)));
  return fittedMaps.get(index)!;
}

/** The real cache on a virtual clock. As in the server, it meets a video at its first request. */
export class Site {
  readonly cache: Cache;
  readonly #videos = new Map<LibraryVideo, Video>();

  constructor(
    clock: Clock,
    private readonly options: SiteOptions,
  ) {
    const { workload, model, policy, capacityBytes, seed } = options;
    const { maxEarlySeconds, msPerEarlySecond, blockBytes, prefixGops, segmentGops } = model;
    const layout = { maxEarlySeconds, blockBytes, prefixGops, segmentGops };
    this.cache = new Cache({
      settings: {
        ...layout,
        capacityBytes,
        msPerEarlySecond,
        msPerLowSecond: model.msPerLowSecond,
      },
      policy: model.hasForesight ? (context) => frozen(policy(context)) : policy,
      nowMs: () => clock.nowMs,
      random: seededRandom(seed),
    });
    if (!model.hasForesight && !model.startsFull && !model.startsIndexed) return;
    const pasts = new Map(workload.videos.map((video) => [video, [] as PastViewing[]]));
    const known =
      model.hasForesight && canForesee(this.cache.policy)
        ? (workload.expected ?? workload.seeks)
        : [];
    for (const { video, positionSeconds, watchSeconds } of known) {
      pasts.get(video)!.push({ atMs: 0, positionSeconds, watchedSeconds: watchSeconds });
    }
    for (const [video, past] of pasts) this.#add(video, past);
  }

  get cachedVideos(): number {
    let count = 0;
    for (const { held } of this.#videos.values()) if (held.totalBytes > 0) count++;
    return count;
  }

  knows(video: LibraryVideo): boolean {
    return this.#videos.has(video);
  }

  open(video: LibraryVideo): Video {
    return this.#videos.get(video) ?? this.#add(video, []);
  }

  /** A run whose accounts do not balance has measured nothing. */
  audit(ladderBytes = 0): void {
    const heldBytes = [...this.#videos.values()].reduce(
      (sum, { held }) => sum + held.totalBytes,
      ladderBytes,
    );
    const { usedBytes } = this.cache.totals;
    if (heldBytes === usedBytes && usedBytes <= this.options.capacityBytes) return;
    throw new Error(`The cache holds ${heldBytes} bytes, and has accounted for ${usedBytes}.`);
  }

  #add(source: LibraryVideo, past: readonly PastViewing[]): Video {
    const { model } = this.options;
    const { name, index, link = model.linkOf?.(index) ?? model.link } = source;
    const header = model.startsIndexed ? index.header : [];
    const held = model.startsFull ? [{ start: 0, end: index.sizeBytes }] : header;
    // The papers know every frame. The server goes by a compact map.
    const map = model.delivery === 'instant' ? exactMap(index) : fittedMap(index);
    const video = this.cache.add({ name, link, map: () => map, index: () => index }, held, past);
    this.#videos.set(source, video);
    return video;
  }
}
