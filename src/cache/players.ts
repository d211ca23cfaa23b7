// What each kind of player needs in hand. `npm run bench -- players` measures it, and
// test/players/profiles.slow.test.ts holds this table to the real programs.

export interface PlayerProfile {
  readonly name: string;
  /** Playback starts at a moment only once the player has the media for this much longer. */
  readonly startSeconds: number;
  /** Once it plays, it stops when less than this is left. */
  readonly playingSeconds: number;
}

export const PLAYERS = {
  chromium: { name: 'chromium', startSeconds: 0.4, playingSeconds: 0.2 },
  /** It decodes a second of sound ahead, and its pictures stop while it waits for that. */
  firefox: { name: 'firefox', startSeconds: 1.2, playingSeconds: 1 },
  /** WebKitGTK. Safari plays through Apple's own framework, and has not been measured. */
  webkit: { name: 'webkit', startSeconds: 0.2, playingSeconds: 0.1 },
  /** And others that read through ffmpeg. */
  mpv: { name: 'mpv', startSeconds: 0.3, playingSeconds: 0.2 },
  /** It keeps a second in hand, as `--network-caching` says. */
  vlc: { name: 'vlc', startSeconds: 1.2, playingSeconds: 1 },
  /** hls.js, dash.js and Shaka on seekcache's own streams. They can use only whole parts of 0.4 s. */
  parts: { name: 'parts', startSeconds: 0.8, playingSeconds: 0.6 },
  /** Not measured: DEFAULT_BUFFER_FOR_PLAYBACK_MS in Media3's DefaultLoadControl. */
  exoplayer: { name: 'exoplayer', startSeconds: 1, playingSeconds: 0.2 },
} as const satisfies Record<string, PlayerProfile>;

/** What a player that is not known is taken for. */
export const USUAL_PLAYER: PlayerProfile = PLAYERS.chromium;

/** The first match counts, since most browsers also name the others. */
const AGENTS: readonly [RegExp, PlayerProfile][] = [
  [/ExoPlayer|AndroidXMedia3|^Dalvik\//, PLAYERS.exoplayer],
  [/\bVLC\//, PLAYERS.vlc],
  [/^(lib)?mpv\b|^Lavf\/|^Kodi\//, PLAYERS.mpv],
  [/\bFirefox\//, PLAYERS.firefox],
  [/Chrom(e|ium)\//, PLAYERS.chromium],
  [/AppleWebKit\/|^AppleCoreMedia\/|GStreamer/, PLAYERS.webkit],
];

export function playerOf(userAgent: string, readsParts = false): PlayerProfile {
  const own = AGENTS.find(([pattern]) => pattern.test(userAgent))?.[1] ?? USUAL_PLAYER;
  return readsParts && own.startSeconds < PLAYERS.parts.startSeconds ? PLAYERS.parts : own;
}
