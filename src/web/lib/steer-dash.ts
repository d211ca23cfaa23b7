import { steerLadder, type Choice } from './steer-ladder.js';
import type { Steering } from './steering.js';

interface Representation extends Choice {
  readonly id: string;
  readonly bitrateInKbit: number;
}

interface Abr {
  readonly autoSwitchBitrate?: { video?: boolean };
  readonly minBitrate?: { video?: number };
  readonly maxBitrate?: { video?: number };
}

/** The part of a dash.js MediaPlayer that is used. */
export interface DashPlayer {
  getSource(): string | object;
  getSettings(): { streaming?: { abr?: Abr } };
  updateSettings(settings: object): void;
  /** These three came with version 5. */
  getCurrentRepresentationForType?(type: 'video'): Representation | null;
  getRepresentationsByType?(type: 'video'): Representation[];
  setRepresentationForTypeById?(type: 'video', id: string, replaces?: boolean): void;
  on(event: never, listener: never): void;
  off(event: never, listener: never): void;
}

interface Loaded {
  readonly request?: { mediaType: string; type: string; startTime: number; duration: number };
  readonly error?: unknown;
}

/** dash.js throws when it is asked before a source has loaded, or after it has been reset. */
function ifLoaded<Value>(read: () => Value): Value | undefined {
  try {
    return read() ?? undefined;
  } catch {
    return undefined;
  }
}

export function steerDash(player: DashPlayer): Steering {
  let pagesBounds: [number, number] | undefined;
  const abr = (): Abr | undefined => player.getSettings().streaming?.abr;
  const current = (): Representation | undefined =>
    ifLoaded(() => player.getCurrentRepresentationForType?.('video') ?? undefined);
  const bound = (least: number, most: number): void =>
    player.updateSettings({
      streaming: { abr: { minBitrate: { video: least }, maxBitrate: { video: most } } },
    });

  const steering = steerLadder<Representation>({
    source() {
      const source = ifLoaded(() => player.getSource());
      return typeof source === 'string' ? source : undefined;
    },
    current,
    below: (own) =>
      player.getRepresentationsByType!('video').filter((one) => one.bandwidth < own.bandwidth),
    isFree: () => abr()?.autoSwitchBitrate?.video !== false,
    // Adaptation stays on, so that a viewer who turns it off can be told from this script.
    pin({ id, bitrateInKbit }, isForSeek) {
      pagesBounds ??= [abr()?.minBitrate?.video ?? -1, abr()?.maxBitrate?.video ?? -1];
      bound(bitrateInKbit, bitrateInKbit);
      if (current()?.id !== id) player.setRepresentationForTypeById!('video', id, isForSeek);
    },
    unpin() {
      bound(...pagesBounds!);
      pagesBounds = undefined;
    },
  });
  const listeners = Object.entries({
    streamTeardownComplete: steering.handBack,
    fragmentLoadingCompleted({ request, error }: Loaded) {
      if (!error && request?.mediaType === 'video' && request.type === 'MediaSegment')
        steering.onLoaded(request.startTime, request.startTime + request.duration);
    },
  }) as [never, never][];
  for (const [event, listener] of listeners) player.on(event, listener);

  return {
    ...steering,
    detach() {
      steering.handBack();
      for (const [event, listener] of listeners) player.off(event, listener);
    },
  };
}
