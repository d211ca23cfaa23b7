// The low start for any player that can be pinned to a rendition and says what it has loaded.
import {
  DRIFT_SECONDS,
  GIVE_UP_MS,
  nearest,
  type NamedRendition,
  type Steering,
} from './steering.js';

export interface Choice extends NamedRendition {
  readonly id: string | number;
}

/** What is particular to one player. */
export interface Adapter<Own extends Choice> {
  source(): string | undefined;
  /** The rendition that it is loading. */
  current(): Own | undefined;
  /** Those that may stand in for this one, within the page's own limits. */
  below(own: Own): Own[];
  /** False once the viewer has chosen a quality. */
  isFree(): boolean;
  /** It loads only this rendition. For a seek, it drops what it is loading of another. */
  pin(choice: Own, isForSeek: boolean): void;
  unpin(): void;
}

export interface LadderSteering extends Steering {
  /** The player has the pictures of this span. */
  onLoaded(startSeconds: number, endSeconds: number): void;
  handBack(this: void): void;
}

export function steerLadder<Own extends Choice>(adapter: Adapter<Own>): LadderSteering {
  let active: { start: number; until: number; own: Own; hasBegun?: boolean } | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function handBack(): void {
    clearTimeout(timer);
    if (active) adapter.unpin();
    active = undefined;
  }

  return {
    source: () => adapter.source(),
    own() {
      const own = (active && adapter.isFree() && active.own) || adapter.current();
      return own && { height: own.height, bandwidth: own.bandwidth, isFree: adapter.isFree() };
    },
    steer(course) {
      if (!course) return false;
      const own = active?.own ?? adapter.current();
      handBack();
      if (!own || !adapter.isFree()) return false;
      const low = course.low && nearest(adapter.below(own), course.low, (one) => one);
      active = { start: course.start, until: low ? course.low!.until : course.start, own };
      timer = setTimeout(handBack, GIVE_UP_MS);
      adapter.pin(low ?? own, true);
      return false;
    },
    onLoaded(start, end) {
      if (!active) return;
      if (!adapter.isFree()) return handBack();
      // Otherwise it was on its way before the seek.
      active.hasBegun ||= start <= active.start + DRIFT_SECONDS && end > active.start;
      if (!active.hasBegun || end < active.until - DRIFT_SECONDS) return;
      if (adapter.current()?.id !== active.own.id) adapter.pin(active.own, false);
      else if (end > active.until + DRIFT_SECONDS) handBack();
    },
    handBack,
    detach: handBack,
  };
}
