// The thesis's tree of proxies. Each community has a small proxy of type A for prefixes, and they
// share one large proxy of type B for the later segments. Its two branches are alike, so one is run.
import { SeekcacheError } from '../../common/errors.js';
import { lengthOf, overlapOf, totalLength } from '../../frames/byte-range.js';
import { isOwnPolicy, type PolicySource } from '../../policies/load.js';
import { Outcomes, type Measures } from '../measures.js';
import { Clock } from '../sim/clock.js';
import { Meter } from '../sim/meter.js';
import { readAtOnce } from '../sim/players.js';
import { simulate, type Run } from '../sim/simulate.js';
import { Site } from '../sim/site.js';
import type { Seek } from '../workload/workload.js';
import type { Preset, Sweep, Variant } from './preset.js';
import { varying, withOption } from './sweep.js';
import { SKEWS, THESIS, thesisFigures } from './thesis.js';

/** The proxies of type A together: 3 × 40,000 blocks, beside 1,080,000 in the proxy of type B. */
const PREFIX_SHARE = 0.1;
/** In thousands of blocks. */
const PARENT_SIZE = 1080;
const PARENT_SIZES = [180, 380, 680, PARENT_SIZE, 1480];
/** The 32 blocks that a proxy of type A keeps of a video. */
const PREFIX_SECONDS = 32 * 1.8;
const PROGRESS_SEEKS = 2000;

class Tree {
  readonly #clock = new Clock();
  readonly #meter = new Meter(this.#clock);
  readonly #outcomes = new Outcomes();
  readonly #leaves: Site[];
  readonly #parent: Site;

  constructor(
    private readonly run: Run,
    private readonly policy: PolicySource,
    private readonly cooperates: boolean,
    parentSize: number,
    /** Only this community's requests are measured, though all are made. */
    private readonly community?: number,
  ) {
    const siteOf = (prefixShare: number, share: number): Site =>
      new Site(this.#clock, {
        ...run,
        policy: isOwnPolicy(policy) ? run.policy : withPrefixShare(policy, prefixShare),
        capacityBytes: Math.floor(share * run.capacityBytes),
      });
    const length = 1 + run.workload.seeks.reduce((most, s) => Math.max(most, s.community ?? 0), 0);
    this.#leaves = Array.from({ length }, () => siteOf(1, PREFIX_SHARE / length));
    this.#parent = siteOf(0, (1 - PREFIX_SHARE) * (parentSize / PARENT_SIZE));
  }

  measure(): Measures {
    const { workload, model, onProgress } = this.run;
    const sites = [this.#parent, ...this.#leaves];
    const evictions = (): number => sites.reduce((sum, s) => sum + s.cache.totals.evictions, 0);
    const firstMeasured = Math.floor(model.warmUpShare * workload.seeks.length);
    let evictionsBefore = 0;
    workload.seeks.forEach((seek, number) => {
      this.#clock.runUntil(1000 * seek.timeSeconds);
      if (number === firstMeasured) {
        this.#meter.reset();
        evictionsBefore = evictions();
      }
      this.#play(seek, number >= firstMeasured);
      if (number % PROGRESS_SEEKS === 0) onProgress?.(number / workload.seeks.length);
    });
    for (const site of sites) site.audit();
    const traffic = this.#meter.traffic(evictions() - evictionsBefore);
    return this.#outcomes.measures(traffic, model.msPerEarlySecond);
  }

  #play(seek: Seek, isMeasured: boolean): void {
    const leaf = this.#leaves[seek.community ?? 0]!;
    const { index } = seek.video;
    const byteAt = (seconds: number): number =>
      Math.round((index.sizeBytes * seconds) / index.durationSeconds);
    const range = {
      start: byteAt(seek.positionSeconds),
      end: byteAt(seek.positionSeconds + seek.watchSeconds),
    };
    const sources = [...(this.cooperates ? this.#leaves : [leaf]), this.#parent];
    const held = sources.map((site) => site.open(seek.video).held);
    const missBytes = totalLength(
      held.reduce((gaps, set) => gaps.flatMap((gap) => set.gaps(gap)), [range]),
    );
    const isDelayed = !held.some((set) => set.firstGapFrom(range.start) > range.start);
    const waitMs = isDelayed ? this.run.model.link.roundTripMs : 0;
    const isCounted = this.community === undefined || this.community === seek.community;
    if (isMeasured && isCounted)
      this.#outcomes.add({ waitMs, stallMs: 0, earlySeconds: 0, isDelayed });
    const meter = isCounted ? this.#meter : new Meter(this.#clock);
    const { counts } = meter;
    counts.hitBytes += lengthOf(range) - missBytes;
    counts.missBytes += missBytes;
    counts.originBytes += missBytes;

    const bytesPerSecond = missBytes / (seek.watchSeconds || 1);
    meter.addRate(bytesPerSecond);
    const cut = byteAt(PREFIX_SECONDS);
    const stops = [leaf, this.#parent].map((site) => {
      const viewing = site.cache.start(site.open(seek.video), seek.session, seek.positionSeconds);
      // The thesis's policies know their proxy's part of a video. Any other is offered only that.
      const part = site === leaf ? { start: 0, end: cut } : { start: cut, end: Infinity };
      const offered = isOwnPolicy(this.policy) ? overlapOf(range, part) : range;
      if (offered === range || lengthOf(offered) > 0) readAtOnce(site.cache, viewing, offered);
      return () => site.cache.stop(viewing, seek.watchSeconds);
    });
    this.#clock.at(this.#clock.nowMs + 1000 * seek.watchSeconds, () => {
      meter.addRate(-bytesPerSecond);
      for (const stop of stops) stop();
    });
  }
}

function withPrefixShare(policy: PolicySource, share: number): Run['policy'] {
  const found = withOption(policy, 'prefix-share', share);
  if (found) return found;
  const problem = `The tree needs a policy with caches A and B, such as lrlfu, and not ${String(policy)}.`;
  throw new SeekcacheError('bad-input', problem);
}

function tree(
  cooperates = false,
  parentSize = PARENT_SIZE,
  community?: number,
): Pick<Variant, 'simulate'> {
  return {
    simulate: (run, policy) => new Tree(run, policy, cooperates, parentSize, community).measure(),
  };
}

/** Each value of H without help from siblings, and with it. */
function acrossH(values: readonly number[]): Variant[] {
  return values.flatMap((communityShift) =>
    [undefined, 'siblings'].flatMap((line) =>
      varying('H', [communityShift], () => ({ line, zipf: { communityShift }, ...tree(!!line) })),
    ),
  );
}

const FIGURES_OF_H = thesisFigures(['3.5', '3.6', '3.7'], 'H', {
  'Pyramid in LRLFU': [
    [0, 0.69],
    [2000, 0.61],
  ],
});

/** `evenSize` is where the tree has the byte hits of lone proxies. */
function acrossParent(
  number: string,
  communityShift: number,
  evenSize: number,
  full: number,
): Sweep {
  return {
    variants: varying('B', PARENT_SIZES, (size) => ({
      zipf: { communityShift },
      ...tree(false, size),
    })),
    figures: thesisFigures([number], 'Cache of proxy B (thousand blocks)', {
      'Pyramid in LRLFU': [
        [evenSize, 0.51],
        [PARENT_SIZE, full],
      ],
    }),
  };
}

export const lrlfuTree: Preset = {
  ...THESIS,
  name: 'lrlfu-tree',
  summary: 'Three prefix proxies under one parent, with and without help from siblings',
  policies: ['lrlfu'],
  cacheShares: [0.3],
  figures: FIGURES_OF_H,
  refuses: ['originRate', 'gop', 'maxEarly', 'model', 'communityShift'],
  model: {
    ...THESIS.model,
    maxEarlySeconds: 0,
    describeWait: ({ roundTripMs }) => `A delayed start waits one round trip of ${roundTripMs} ms`,
  },
  zipf: { ...THESIS.zipf, requests: 300_000, communities: 3 },
  variants: acrossH([0, 2000]),
  sweeps: {
    shift: { variants: acrossH([0, 100, 250, 500, 1000, 2000]), figures: FIGURES_OF_H },
    parent: acrossParent('3.4', 0, 380, 0.69),
    'parent-unlike': acrossParent('3.8', 2000, 680, 0.61),
    skew: {
      refuses: ['zipf', 'communities', 'trace'],
      variants: [
        ...[0, 2000].flatMap((communityShift) =>
          varying('s', SKEWS, (s) => ({
            line: `H=${communityShift}`,
            zipf: { zipf: 1 - s, communityShift },
            ...tree(),
          })),
        ),
        ...varying('s', SKEWS, (s) => ({
          line: 'lone proxy',
          zipf: { ...THESIS.zipf, zipf: 1 - s, communities: 1 },
          simulate: (run) => simulate({ ...run, capacityBytes: Math.floor(run.capacityBytes / 3) }),
        })),
      ],
      figures: thesisFigures(['3.9'], 'Zipf parameter s'),
    },
    skews: {
      refuses: ['zipf', 'communities', 'trace'],
      variants: ['I', 'II', 'III'].flatMap((name, community) =>
        [false, true].flatMap((cooperates) =>
          varying('H', [0, 500, 2000], (communityShift) => ({
            line: `community ${name}${cooperates ? ', siblings' : ''}`,
            zipf: { communityShift, communityZipfs: [0.8, 0.6, 0.4] },
            ...tree(cooperates, PARENT_SIZE, community),
          })),
        ),
      ),
      figures: thesisFigures(['3.10', '3.11'], 'H'),
    },
    'skews-parent': {
      refuses: ['zipf', 'communities', 'trace'],
      variants: Object.entries({ homogeneous: 0.8, heterogeneous: 0.2 }).flatMap(([line, others]) =>
        varying('B', PARENT_SIZES, (size) => ({
          line,
          zipf: { communityZipfs: [0.8, others, others] },
          ...tree(false, size, 0),
        })),
      ),
      figures: thesisFigures(['3.12'], 'Cache of proxy B (thousand blocks)'),
    },
  },
};
