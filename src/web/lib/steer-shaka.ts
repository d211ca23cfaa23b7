import {
  DRIFT_SECONDS,
  GIVE_UP_MS,
  nearest,
  type Course,
  type NamedRendition,
  type Steering,
} from './steering.js';

interface Variant {
  readonly id: number;
  readonly active: boolean;
  readonly height: number | null;
  readonly bandwidth: number;
  readonly videoBandwidth: number | null;
  readonly language: string;
  readonly label: string | null;
}

interface Bounds {
  readonly minBandwidth: number;
  readonly maxBandwidth: number;
}

type Filter = (type: number) => Promise<void> | undefined;

/** The part of a Shaka Player that is used. */
export interface ShakaPlayer {
  getAssetUri(): string | null;
  getVariantTracks(): Variant[];
  getConfiguration(): {
    abr: { enabled: boolean; restrictions: Bounds };
    streaming?: { inaccurateManifestTolerance?: number };
  };
  configure(config: object): unknown;
  selectVariantTrack(track: never): void;
  getNetworkingEngine(): {
    registerRequestFilter(filter: Filter): void;
    unregisterRequestFilter(filter: Filter): void;
  } | null;
  addEventListener(type: string, listener: (event: Event) => void): void;
  removeEventListener(type: string, listener: (event: Event) => void): void;
}

const SEGMENT_REQUEST = 1;
const RESEEK_MS = 100;
/** By default Shaka begins a seek with the segment that is this far before it, in case times drift. */
const USUAL_TOLERANCE_SECONDS = 2;

function describe({ height, videoBandwidth, bandwidth }: Variant): NamedRendition {
  return { height: height ?? 0, bandwidth: videoBandwidth || bandwidth };
}

export function steerShaka(player: ShakaPlayer, video: HTMLVideoElement): Steering {
  let active:
    { start: number; until: number; own: Variant; bounds: Bounds; hasBegun?: boolean } | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let release: (() => void) | undefined;

  const isFree = (): boolean => player.getConfiguration().abr.enabled;
  const current = (): Variant | undefined => player.getVariantTracks().find((one) => one.active);

  /** A page that has chosen a tolerance of its own keeps it. Returns whether it changed. */
  function replaceTolerance(from: number, to: number): boolean {
    if (player.getConfiguration().streaming?.inaccurateManifestTolerance !== from) return false;
    player.configure({ streaming: { inaccurateManifestTolerance: to } });
    return true;
  }
  // The server has chosen the start by the segment that it lies in, and the one before may be a miss.
  const isTightened = replaceTolerance(USUAL_TOLERANCE_SECONDS, 0);

  /** Adaptation stays on, so that a viewer who turns it off can be told from this script. */
  function narrowTo(variant: Variant): void {
    const { bandwidth } = variant;
    player.configure({
      abr: { restrictions: { minBandwidth: bandwidth, maxBandwidth: bandwidth } },
    });
    if (current()?.id !== variant.id) player.selectVariantTrack(variant as never);
  }

  function handBack(): void {
    clearTimeout(timer);
    const restrictions = active?.bounds;
    active = undefined;
    // A player that has been destroyed has no network.
    if (restrictions && player.getNetworkingEngine()) player.configure({ abr: { restrictions } });
  }

  function onAppended(event: Event): void {
    const { start, end, contentType } = event as Event &
      Record<'start' | 'end', number> & {
        contentType: string;
      };
    if (!active || contentType !== 'video' || !end) return;
    if (!isFree()) return handBack();
    active.hasBegun ||= start <= active.start + DRIFT_SECONDS && end > active.start;
    if (!active.hasBegun || end < active.until - DRIFT_SECONDS) return;
    if (current()?.id !== active.own.id) narrowTo(active.own);
    else if (end > active.until + DRIFT_SECONDS) handBack();
  }
  const listeners = Object.entries({ segmentappended: onAppended, unloading: handBack });
  for (const [type, listener] of listeners) player.addEventListener(type, listener);

  function steer(course?: Course): boolean {
    const own = active?.own ?? current();
    const before = current();
    if (course && own && isFree()) {
      const { minBandwidth, maxBandwidth } =
        active?.bounds ?? player.getConfiguration().abr.restrictions;
      const allowed = player
        .getVariantTracks()
        .filter(({ language, label }) => language === own.language && label === own.label)
        .filter(({ bandwidth }) => bandwidth >= minBandwidth && bandwidth < own.bandwidth)
        // Of those with the same pictures, the one with the smallest sound.
        .sort((a, b) => a.bandwidth - b.bandwidth);
      const low = course.low && nearest(allowed, course.low, describe);
      const { start } = course;
      const bounds = { minBandwidth, maxBandwidth };
      active = { start, until: low ? course.low!.until : start, own, bounds };
      clearTimeout(timer);
      timer = setTimeout(handBack, GIVE_UP_MS);
      narrowTo(low ?? own);
    } else if (course) handBack();
    const go = release;
    release = undefined;
    const mustSeekAgain = !!go && current()?.id !== before?.id;
    if (!go || !mustSeekAgain) {
      go?.();
      return false;
    }
    // The second seek cancels the request that is being held.
    video.addEventListener('seeking', go, { once: true });
    setTimeout(go, RESEEK_MS);
    return true;
  }

  return {
    source: () => player.getAssetUri() ?? undefined,
    own() {
      const own = (isFree() && active?.own) || current();
      return own && { ...describe(own), isFree: isFree() };
    },
    hold() {
      const network = player.getNetworkingEngine();
      if (release || !network) return;
      const held = new Promise<void>((resolve) => (release = resolve));
      const filter: Filter = (type) => (type === SEGMENT_REQUEST ? held : undefined);
      network.registerRequestFilter(filter);
      void held.then(() => network.unregisterRequestFilter(filter));
    },
    steer,
    detach() {
      steer();
      handBack();
      if (isTightened && player.getNetworkingEngine()) replaceTolerance(0, USUAL_TOLERANCE_SECONDS);
      for (const [type, listener] of listeners) player.removeEventListener(type, listener);
    },
  };
}
