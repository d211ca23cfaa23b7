export interface Timing {
  readonly waitMs: number;
  readonly stallMs: number;
  readonly earlySeconds: number;
  /** Played below the rendition that was playing before the seek. */
  readonly lowSeconds: number;
  /** From the seek until a picture of that rendition or a better one. Null if none came in time. */
  readonly backMs: number | null;
  readonly ownHeight: number;
}

export const LIBRARIES = ['hls.js', 'shaka', 'video.js', 'dash.js'] as const;

export interface Opening {
  readonly url: string;
  readonly library: (typeof LIBRARIES)[number];
  /** How long the pointer is on the seek bar before each seek. */
  readonly pointingMs: number;
  /** The script's address, and the playlist's as the script is told it. */
  readonly script?: { readonly url: string; readonly src: string } | undefined;
  readonly topHeight: number;
}

/** What the page offers the benchmark. */
export interface Player {
  open(opening: Opening): Promise<void>;
  time(seconds: number): Promise<Timing>;
}
