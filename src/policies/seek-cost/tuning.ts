// Every number that steers seek-cost, with its reason. `npm run bench -- ablation` changes them one
// at a time, and docs/benchmarks.md gives what each is worth. Bounds on memory and on the time of one
// call are no tuning, and stay beside the code that they bound.
export const TUNING = {
  /** Heat halves in one seek for each this many bytes of cache: a few seeks for each prefix. */
  bytesPerRememberedSeek: 64 * 1024,
  /** A small cache still needs this many seeks to tell a hot spot from chance. */
  leastRememberedSeeks: 300,
  /** A video that nobody has watched counts as having this many seeks, half of them to its start. */
  priorSeeks: 1,
  /** Seeks this close together are to the same spot. Bookmarks repeat to within a frame or two. */
  spotSeconds: 0.5,
  /** The shares of the guesses follow the first `least` seeks slowly, and then the last `most`. */
  lessons: { least: 30, most: 2000 },
  /** No guess is trusted less than this, so that it can recover when the audience changes. */
  leastShare: 0.01,
  /** About this share of viewings open the video, and so read its header. */
  openingShare: 0.25,
  /** A region is ranked again once its heat has grown by this share. Less only costs time. */
  staleGrowth: 0.2,

  /** The shares of players follow the first `least` seeks slowly, and then the last `most`. */
  audienceSeeks: { least: 20, most: 500 },
  /**
   * Prefixes grow for players that make this share of the seeks: at about a quarter they gain what
   * the others lose. The gap between the two keeps the cache from being cut anew again and again.
   */
  audienceShare: { toLead: 0.3, toStay: 0.2 },

  /** How many new videos in a row a client may open and still count. A return to one earns more. */
  scanCredit: { first: 3, forReturn: 16, most: 64 },
  /** A client that has been away for this long starts afresh. */
  scanPauseMs: 300_000,
  /** A shorter file may be one segment of a film, and is no step of a scan. */
  scanLeastSeconds: 20,

  /** A prefetch must be worth this many times what it pushes out, or the cache would churn. At 1.5 it fetched half as much again, for no lower cost. */
  prefetchMargin: 3,

  /** The most of the cache that the newest bytes may take. Libraries of short clips use it all. */
  windowShare: 0.75,
  /** The worth of room fades by this with each seek, so that one costly eviction does not set it. */
  roomValueFade: 0.95,

  /** A shorter step stays in the player's buffer, and a longer one is no skip. */
  skipSeconds: { least: 4, most: 300 },
  /** A guess at the next skip is right if the seek lands within this of it. */
  skipReachSeconds: 1.5,
  /** A guess that is right less often than this is not worth its traffic. */
  leastSkipChance: 0.1,
  /** What is learnt of skips fades by this with each seek: it follows the last 500. */
  skipFade: 0.998,
  /** Someone who has watched for this long is no longer skipping. */
  skipHoldMs: 10_000,
  /** All guesses together may take this much of the cache. */
  skipShare: 0.05,
  /** A prefix that takes longer to fetch would come after the seek that it is for. */
  skipFetchSeconds: 0.75,
};
