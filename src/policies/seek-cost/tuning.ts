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
  lessons: { least: 30, most: 2000, ofReads: 20_000, ofSteps: 500 },
  /** No guess is trusted less than this, so that it can recover when the audience changes. */
  leastShare: 0.005,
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

  /** A ladder's upper renditions are prefetched only where this share of a seek is expected. */
  leastLandings: 0.25,

  /** How fast each guess by recency fades: by e once this many times the cache's size has been read. */
  recencyPaces: [1 / 64, 1 / 16, 1 / 4, 1],
  /** How far heat is believed until the site's own seeks have shown more. */
  firstHeatShare: 0.5,
  /** All that is cached is valued anew this often while the cache's size is read. */
  roundsPerCache: 64,
  /** By recency, a header counts for the seeks in this much of its title. */
  headerCoverSeconds: 30,

  /** A step counts as repeated if it is within this of the last. */
  repeatReachSeconds: 1.5,
  /** No key or button takes a longer step. */
  longestRepeatSeconds: 310,
  /** A seek this soon after the last is part of a search. */
  burstMs: 5000,
  /** What is learnt of steps fades by this with each seek: it follows the last 500. */
  stepFade: 0.998,
  /** A guess must save this much waiting for each millisecond that it takes of the link. */
  leastGuessGain: 0.025,
  /** One seek's guesses take no more than this of the link, or they would come after the next. */
  guessSeconds: 0.5,
  /** Someone who has watched for this long is no longer searching. */
  guessHoldMs: 10_000,
  /** All guesses together take no more than this of the cache. */
  guessShare: 0.05,
};
