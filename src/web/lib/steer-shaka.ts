import { steerLadder, type Choice } from './steer-ladder.js';
import type { Course, Steering } from './steering.js';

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

interface Appended {
  readonly start: number;
  readonly end: number;
  readonly contentType: string;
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

type Track = Choice & { readonly variant: Variant };

function trackOf(variant: Variant): Track {
  const { id, height, videoBandwidth, bandwidth } = variant;
  return { id, height: height ?? 0, bandwidth: videoBandwidth || bandwidth, variant };
}

export function steerShaka(player: ShakaPlayer, video: HTMLVideoElement): Steering {
  let pagesBounds: Bounds | undefined;
  let release: (() => void) | undefined;

  const bounds = (): Bounds => player.getConfiguration().abr.restrictions;
  const current = (): Track | undefined =>
    player
      .getVariantTracks()
      .filter(({ active }) => active)
      .map(trackOf)[0];

  /** A page that has chosen a tolerance of its own keeps it. Returns whether it changed. */
  function replaceTolerance(from: number, to: number): boolean {
    if (player.getConfiguration().streaming?.inaccurateManifestTolerance !== from) return false;
    player.configure({ streaming: { inaccurateManifestTolerance: to } });
    return true;
  }
  // The server has chosen the start by the segment that it lies in, and the one before may be a miss.
  const isTightened = replaceTolerance(USUAL_TOLERANCE_SECONDS, 0);

  const steering = steerLadder<Track>({
    source: () => player.getAssetUri() ?? undefined,
    current,
    below: ({ variant: own }) =>
      player
        .getVariantTracks()
        .filter(({ language, label }) => language === own.language && label === own.label)
        .filter(({ bandwidth }) => bandwidth >= bounds().minBandwidth && bandwidth < own.bandwidth)
        // Of those with the same pictures, the one with the smallest sound.
        .sort((a, b) => a.bandwidth - b.bandwidth)
        .map(trackOf),
    isFree: () => player.getConfiguration().abr.enabled,
    // Adaptation stays on, so that a viewer who turns it off can be told from this script.
    pin({ id, variant }) {
      const { minBandwidth, maxBandwidth } = bounds();
      pagesBounds ??= { minBandwidth, maxBandwidth };
      const restrictions = { minBandwidth: variant.bandwidth, maxBandwidth: variant.bandwidth };
      player.configure({ abr: { restrictions } });
      if (current()?.id !== id) player.selectVariantTrack(variant as never);
    },
    unpin() {
      // A player that has been destroyed has no network.
      if (player.getNetworkingEngine()) player.configure({ abr: { restrictions: pagesBounds } });
      pagesBounds = undefined;
    },
  });
  const listeners = Object.entries({
    unloading: steering.handBack,
    segmentappended(event: Event) {
      const { start, end, contentType } = event as Event & Appended;
      if (contentType === 'video' && end) steering.onLoaded(start, end);
    },
  });
  for (const [type, listener] of listeners) player.addEventListener(type, listener);

  function steer(course?: Course): boolean {
    const before = current();
    steering.steer(course);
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
    ...steering,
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
      steering.handBack();
      if (isTightened && player.getNetworkingEngine()) replaceTolerance(0, USUAL_TOLERANCE_SECONDS);
      for (const [type, listener] of listeners) player.removeEventListener(type, listener);
    },
  };
}
