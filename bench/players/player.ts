// One stopwatch for every player, in the page or outside it.

export interface Timing {
  /** From the seek until the first picture, and until playback moves on from it. */
  readonly pictureMs: number;
  readonly waitMs: number;
  readonly stallMs: number;
  readonly earlySeconds: number;
  /** Shown below the video's full height, where the player can tell. */
  readonly lowSeconds?: number;
}

/** A video that is open and playing. */
export interface Playback {
  /** From asking for the video to its first picture, if the player tells. */
  readonly openedMs?: number;
  /** Returns at once. */
  goTo(seconds: number): Promise<void>;
  /** How much has been played since the last seek. */
  playedSeconds(): Promise<number>;
  /** Seeks to the first position on behalf of a viewer who wants the second, and plays on. */
  time(goSeconds: number, wantedSeconds: number, playSeconds: number): Promise<Timing>;
  close(): Promise<void>;
}

export interface Player {
  /** Each video gets an empty cache. `script` is the address of the seek script, if it is used. */
  open(url: string, script?: string, isStream?: boolean): Promise<Playback>;
  close(): Promise<void>;
}

export const GIVE_UP_MS = 30_000;
const POLL_MS = 10;
/** Some players show a frame or two and then freeze, so this much must play to count as moving. */
const MOVING_SECONDS = 0.2;

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Call it at the first picture. Time that passes without playback advancing is wait, then stall. */
export async function timePlayback(
  seekedMs: number,
  playSeconds: number,
  playedSeconds: () => number | Promise<number>,
): Promise<Omit<Timing, 'earlySeconds'>> {
  const pictureMs = performance.now() - seekedMs;
  const lostMsAt = async (seconds: number): Promise<number> => {
    for (; ; await pause(POLL_MS)) {
      const played = await playedSeconds();
      const elapsedMs = performance.now() - seekedMs;
      if (played >= seconds || elapsedMs > GIVE_UP_MS) return elapsedMs - 1000 * played;
    }
  };
  const waitMs = Math.max(pictureMs, await lostMsAt(MOVING_SECONDS));
  return { pictureMs, waitMs, stallMs: Math.max(0, (await lostMsAt(playSeconds)) - waitMs) };
}
