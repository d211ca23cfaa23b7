/** A rendition as the seek API names it. */
export interface NamedRendition {
  readonly height: number;
  readonly bandwidth: number;
}

/** How a seek begins. Without `low`, it is on the viewer's own rendition. */
export interface Course {
  readonly start: number;
  readonly low?: LowStart | undefined;
}

interface LowStart extends NamedRendition {
  readonly until: number;
  /** For the stream player: its first seconds, which came with the answer. */
  readonly bytes?: ArrayBuffer | undefined;
}

/** Has an adaptive player begin a seek on a given rendition, and then hands control back. */
export interface Steering {
  /** The playlist's address. */
  source(): string | undefined;
  /** The viewer's own rendition, and whether another may be chosen. Undefined before it has one. */
  own(): (NamedRendition & { readonly isFree: boolean; readonly isStream?: true }) | undefined;
  /** Where to put the element, so that the player loads the segment that the server has in mind. */
  landingFor?(seconds: number): number;
  /** Whether a seek to this buffered moment had better be asked about all the same. */
  isSlowAt?(seconds: number): boolean | undefined;
  /** Keeps the player from loading for a seek that is under way. Without it, `steer` drops that. */
  hold?(): void;
  /** Ends a hold. Returns whether the element must seek again for the player to notice. */
  steer(course?: Course): boolean;
  detach(): void;
}

/** Segments' times drift a little from those in their playlist. */
export const DRIFT_SECONDS = 0.3;
/** A player that has not got back to the viewer's rendition by then is left to itself. */
export const GIVE_UP_MS = 20_000;

/** Players add the sound's bandwidth or leave it out, so the nearest of that height is taken. */
export function nearest<Choice>(
  choices: readonly Choice[],
  wanted: NamedRendition,
  describe: (choice: Choice) => NamedRendition,
): Choice | undefined {
  const distance = (choice: Choice): number => {
    const { height, bandwidth } = describe(choice);
    return Math.abs(bandwidth - wanted.bandwidth) + (height === wanted.height ? 0 : 1e12);
  };
  return [...choices].sort((a, b) => distance(a) - distance(b))[0];
}
