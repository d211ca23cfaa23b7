// What seek-cost saves of itself. It is stored, so a change of shape needs a new format's name.
import type { SavedAudience } from './audience.js';
import type { SavedHeat, SavedMixture } from './heat.js';
import type { SavedWindow } from './recency-window.js';
import type { SavedSkips } from './skips.js';

export const FORMAT = 'seek-cost 1';

/** Weights in a saved state count in the weight that one seek had then. */
export interface Saved {
  readonly format: string;
  readonly atMs: number;
  readonly weight: number;
  /** How often all heat had halved by then. */
  readonly halvings: number;
}

export interface SavedSite extends Saved {
  readonly audience?: SavedAudience;
  readonly mixture: SavedMixture;
  readonly window: SavedWindow;
  readonly skips: SavedSkips;
  readonly evictedValue: number;
  readonly roomValue: number;
}

export interface SavedVideo extends Saved {
  readonly heat: SavedHeat;
  /** The ranking holds only for a file of this size. */
  readonly sizeBytes: number;
  /** For each part: its number, the value of its cheapest cached extent, and its three heats. */
  readonly parts: Float64Array;
}

export function savedAs<State extends Saved>(learnt: object | undefined): State | undefined {
  return (learnt as Saved | undefined)?.format === FORMAT ? (learnt as State) : undefined;
}
