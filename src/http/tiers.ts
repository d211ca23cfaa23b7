// Divides a video between the tiers of a tree with no word between them. An edge keeps the prefixes
// of its viewings, so it asks for those once and then shares them with its siblings. It asks for the
// rest at every viewing, and a parent keeps only what it is asked for again.
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { type Policy, type PolicyContext, type PolicyFactory } from '../cache/policy.js';
import { prefixAt } from '../cache/seek.js';
import type { Viewing } from '../cache/video.js';
import { RangeSet } from '../frames/range-set.js';

export type Tier = 'edge' | 'parent';

const MAX_REMEMBERED_VIDEOS = 50_000;

/** The same policy, offered only the bytes that belong in this tier. */
export function inTier(tier: Tier | undefined, create: PolicyFactory): PolicyFactory {
  if (!tier) return create;
  return (context) => (tier === 'edge' ? asEdge : asParent)(create(context), context);
}

function asEdge(policy: Policy, { settings }: PolicyContext): Policy {
  const prefixes = new WeakMap<Viewing, RangeSet>();
  const prefixOf = (viewing: Viewing): RangeSet => {
    const { video, startSeconds } = viewing;
    if (!prefixes.has(viewing)) {
      const prefix = prefixAt(video, startSeconds, settings.blockBytes);
      prefixes.set(viewing, new RangeSet([...video.map().header, ...prefix]));
    }
    return prefixes.get(viewing)!;
  };
  const admit = policy.admit.bind(policy);
  return Object.assign<Policy, Partial<Policy>>(policy, {
    admit(video, range, viewing) {
      // Without a viewing it is a header, or what the policy has asked to have prefetched.
      // A player of segments needs all of one, and the policy keeps those that seeks start on.
      for (const part of viewing && !video.place ? prefixOf(viewing).within(range) : [range]) {
        admit(video, part, viewing);
      }
    },
  });
}

function asParent(policy: Policy): Policy {
  // By name, since a video is added anew when it gets its index.
  const asked = new LRUCache<string, { once: RangeSet; again: RangeSet }>({
    ...atMost(MAX_REMEMBERED_VIDEOS),
  });
  const [admit, onRead] = [policy.admit.bind(policy), policy.onRead?.bind(policy)];
  return Object.assign<Policy, Partial<Policy>>(policy, {
    // What a policy prefetches is prefixes, which are the edges' business.
    wanted: undefined,
    wantedNext: undefined,
    onRead(viewing, range) {
      const seen = asked.get(viewing.video.name) ?? { once: new RangeSet(), again: new RangeSet() };
      asked.set(viewing.video.name, seen);
      for (const part of seen.once.within(range)) seen.again.add(part);
      seen.once.add(range);
      onRead?.(viewing, range);
    },
    admit(video, range, viewing) {
      for (const part of asked.get(video.name)?.again.within(range) ?? []) {
        admit(video, part, viewing);
      }
    },
  });
}
