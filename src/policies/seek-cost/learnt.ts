// What seek-cost saves of itself. It is stored, so a change of shape needs a new format's name.
import type { Video } from '../../cache/video.js';
import { FORMAT, type Aging, type Saved } from './aging.js';
import type { SavedAudience } from './audience.js';
import type { Viewers } from './demand.js';
import type { SavedHeat } from './heat.js';
import type { SavedMixture } from './mixture.js';
import { NEVER, type SavedRecency } from './recency.js';
import type { SavedSteps } from './steps.js';
import type { TitlePlan } from './title-plan.js';

export interface SavedSite extends Saved {
  readonly mixture: SavedMixture;
  readonly evictedValue: number;
  readonly audience?: SavedAudience;
  readonly recency?: SavedRecency;
  readonly steps?: SavedSteps;
}

interface SavedTitle extends Saved {
  readonly heat: SavedHeat;
  /** Of a ladder. The first format saved nothing else of one, as `ladder-audience 1`. */
  readonly audience?: Viewers;
  /** Of a file. The ranking holds only for one of this size. */
  readonly sizeBytes?: number;
  /** For each part: its number, the least that heat gives a cached extent of it, and its three heats. */
  readonly parts?: Float64Array;
}

export function savedAs<State extends Saved>(learnt: object | undefined): State | undefined {
  return (learnt as Saved | undefined)?.format === FORMAT ? (learnt as State) : undefined;
}

export function savedLadder({ heat, viewers }: TitlePlan, stamp: Saved): SavedTitle {
  return { ...stamp, heat: heat.save(), audience: viewers };
}

/** Nothing, for a ladder's file or one that is not indexed. */
export function savedFile(video: Video, title: TitlePlan, stamp: Saved): SavedTitle | undefined {
  const plan = title.tracks[0]!;
  if (video.place || !plan.places.mayPrefetch) return undefined;
  const parts = [...plan.parts.values()].flatMap((part) => {
    const { number, stakes, rankedHeat, rankedTitleHeat, newHeat } = part;
    return [
      number,
      (plan.leased.totalBytes === 0 && stakes.at(-1)?.value) || 0,
      rankedHeat,
      rankedTitleHeat,
      newHeat,
    ];
  });
  const { sizeBytes } = video;
  return { ...stamp, heat: title.heat.save(), sizeBytes, parts: Float64Array.from(parts) };
}

/** Returns who played which rendition, if that was saved. */
export function restore(
  title: TitlePlan,
  video: Video | undefined,
  learnt: object | undefined,
  aging: Pick<Aging, 'factorFor'>,
): Viewers | undefined {
  const saved = savedAs<SavedTitle>(learnt);
  if (saved) {
    const { atMs, heat, sizeBytes, parts } = saved;
    const plan = title.tracks[0]!;
    title.restoredMs = atMs;
    title.heat.restore(heat);
    for (let i = 0; parts && sizeBytes === video?.sizeBytes && i < parts.length; i += 5) {
      const [number, value, rankedHeat, rankedTitleHeat, newHeat] = parts.subarray(i, i + 5);
      if (number! >= plan.regionCount) continue;
      const stakes = [{ value, watchValue: 0, cover: 0, stamp: NEVER }];
      Object.assign(plan.part(number!), { rankedHeat, rankedTitleHeat, newHeat, stakes });
    }
    title.scale(aging.factorFor(saved));
  }
  return video ? undefined : (learnt as Partial<SavedTitle> | undefined)?.audience;
}
