import { DRIFT_SECONDS, GIVE_UP_MS, nearest, type Course, type Steering } from './steering.js';

interface Span {
  readonly start: number;
  duration: number;
}

interface Fragment extends Span {
  readonly type: string;
  readonly level: number;
  readonly stats?: { readonly loaded: number; readonly total: number };
}

type Listener = (event: string, data: { frag: Fragment; part?: Span | null }) => void;

/** The part of an hls.js instance that is used. */
export interface HlsPlayer {
  readonly url?: string | null;
  readonly levels: readonly {
    readonly height: number;
    readonly bitrate: number;
    readonly details?: { readonly fragments: readonly Span[] };
  }[];
  readonly currentLevel: number;
  readonly autoLevelEnabled: boolean;
  readonly minAutoLevel: number;
  readonly bufferingEnabled?: boolean;
  autoLevelCapping: number;
  nextAutoLevel: number;
  pauseBuffering(): void;
  resumeBuffering(): void;
  startLoad(position: number): void;
  stopLoad(): void;
  // The library types its events by an enum, which a script of its own cannot name.
  on(event: never, listener: never): void;
  off(event: never, listener: never): void;
}

/** Three or four frames. */
const SLIVER_SECONDS = 0.15;
const NEARLY_LOADED = 0.9;

export function steerHls(hls: HlsPlayer): Steering {
  let playing = hls.currentLevel;
  /** What the latest low starts have left in the buffer. */
  let lows: { level: number; start: number; until: number }[] = [];
  let active:
    { start: number; until: number; own: number; low: number; hasBegun?: boolean } | undefined;
  let uncap: (() => void) | undefined;
  /** The segment that was last asked for. */
  let loading: Fragment | undefined;
  let untrim: (() => void) | undefined;
  let hold: 'paused' | 'loading' | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function force(level: number): void {
    // A level that its own rule has just picked would not count as forced.
    hls.nextAutoLevel = level === 0 ? 1 : 0;
    hls.nextAutoLevel = level;
  }

  /** hls.js forgets a forced level when a playlist arrives, but never a cap. */
  function cap(level: number): void {
    const before = hls.autoLevelCapping;
    hls.autoLevelCapping = level;
    uncap = () => {
      if (hls.autoLevelCapping === level) hls.autoLevelCapping = before;
      uncap = undefined;
    };
  }

  /**
   * The sound of a segment often ends a little before its pictures. On a change of level, hls.js would
   * load the whole segment again for that sliver. So until it has picked the next, this one ends sooner.
   */
  function trim(level: number, end: number): void {
    untrim?.();
    const segment = hls.levels[level]?.details?.fragments.find(
      ({ start, duration }) => Math.abs(start + duration - end) < DRIFT_SECONDS,
    );
    if (!segment || segment.duration < 4 * DRIFT_SECONDS) return;
    const { duration } = segment;
    const trimmed = (segment.duration -= 2 * DRIFT_SECONDS);
    untrim = () => {
      if (segment.duration === trimmed) segment.duration = duration;
      untrim = undefined;
    };
  }

  /** hls.js waits for a segment that is on its way if the seek lands in it, however long that takes. */
  function isLoadingSlowly(low: number, seconds: number): boolean {
    if (!loading || loading.level <= low) return false;
    const { start, duration, stats: { loaded = 0, total = 0 } = {} } = loading;
    const isInside = seconds > start - DRIFT_SECONDS && seconds < start + duration + DRIFT_SECONDS;
    return isInside && loaded <= NEARLY_LOADED * total;
  }

  function handBack(): void {
    clearTimeout(timer);
    uncap?.();
    untrim?.();
    active = undefined;
  }

  const listeners: Record<string, Listener> = {
    hlsManifestLoading() {
      handBack();
      [playing, lows] = [-1, []];
    },
    hlsFragChanged(_event, { frag: { level, start, duration } }) {
      const isOurs = (low: (typeof lows)[number]): boolean =>
        low.level === level && start < low.until && start + duration > low.start;
      if (!lows.some(isOurs)) playing = level;
    },
    hlsFragLoading(_event, { frag }) {
      if (frag.type !== 'main') return;
      loading = frag;
      untrim?.();
    },
    // It picks the next level as soon as a segment is buffered, so this is the last moment.
    hlsFragLoaded(_event, { frag, part }) {
      if (!active || frag.type !== 'main') return;
      if (!hls.autoLevelEnabled) return handBack();
      const { start, until, own, low } = active;
      const end = (part ?? frag).start + (part ?? frag).duration;
      active.hasBegun ||= frag.start <= start + DRIFT_SECONDS && end > start;
      // One that was on its way before the seek.
      if (!active.hasBegun) return force(low);
      if (end < until - DRIFT_SECONDS) return force(low);
      uncap?.();
      // If the next was not of the viewer's own after all, hls.js has found the link too slow for it.
      const isWhole = end > frag.start + frag.duration - DRIFT_SECONDS;
      const isNext =
        frag.level === own ? end > until + DRIFT_SECONDS : frag.start > until - DRIFT_SECONDS;
      if (isWhole && isNext) return handBack();
      if (isWhole && frag.level !== own) trim(own, end);
      force(own);
    },
  };
  const all = Object.entries(listeners) as [never, never][];
  for (const [event, listener] of all) hls.on(event, listener);

  const ownLevel = (): number => (hls.autoLevelEnabled ? playing : hls.currentLevel);

  function steer(course?: Course): boolean {
    const held = hold;
    hold = undefined;
    if (held === 'paused') hls.resumeBuffering();
    if (!course) return held === 'paused';
    handBack();
    if (!hls.autoLevelEnabled || !hls.levels[playing]) return held === 'paused';
    const { start } = course;
    const allowed = hls.levels.slice(hls.minAutoLevel, playing);
    const found =
      course.low && nearest(allowed, course.low, (one) => ({ ...one, bandwidth: one.bitrate }));
    const low = found ? hls.levels.indexOf(found) : playing;
    active = { start, until: found ? course.low!.until : start, own: playing, low };
    timer = setTimeout(handBack, GIVE_UP_MS);
    if (found) {
      lows = [...lows.slice(-20), { level: low, start, until: active.until }];
      cap(low);
    }
    force(low);
    // Aborting only the request would leave it waiting for ever, if a part of the segment is being parsed.
    if (found && (held === 'loading' || isLoadingSlowly(low, start))) {
      hls.stopLoad();
      queueMicrotask(() => hls.startLoad(start));
    }
    return held === 'paused';
  }

  return {
    source: () => hls.url ?? undefined,
    own() {
      const level = hls.levels[ownLevel()] ?? hls.levels[playing];
      return (
        level && { height: level.height, bandwidth: level.bitrate, isFree: hls.autoLevelEnabled }
      );
    },
    // Its segments begin a little later than the playlist says. For a seek to the very start of one,
    // it would first load all of the one before.
    landingFor(seconds) {
      const next = hls.levels[ownLevel()]?.details?.fragments.find(({ start }) => start >= seconds);
      return next && next.start - seconds < SLIVER_SECONDS ? next.start + 0.001 : seconds;
    },
    hold() {
      // Before 1.6 it cannot be paused, and is made to start again instead.
      if (hls.bufferingEnabled === undefined) hold = 'loading';
      if (!hls.bufferingEnabled) return;
      hold = 'paused';
      hls.pauseBuffering();
    },
    steer,
    detach() {
      steer();
      handBack();
      for (const [event, listener] of all) hls.off(event, listener);
    },
  };
}
