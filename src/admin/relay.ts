// An action on its way through a group. Each node does it once, and hands it to all that it knows.
import { z } from 'zod';
import { messageOf } from '../common/errors.js';
import type { Group, Link } from './group.js';
import { ACTIONS, warmFields, type NodeResult, type Report } from './operations.js';
import { orderSchema } from './orders.js';

export const relaySchema = z.object({
  id: z.string().max(64),
  action: z.enum(ACTIONS),
  by: z.string().max(300),
  targets: z.array(orderSchema.shape.name),
  orders: z.array(orderSchema),
  ...warmFields,
});

export type Relay = z.output<typeof relaySchema>;

export interface Outcome {
  /** Which run of which node. Unknown for one that never answered. */
  readonly id?: string | undefined;
  /** Whoever called the node fills it in. */
  readonly url?: string | undefined;
  readonly report?: Report | undefined;
  readonly error?: string | undefined;
  readonly isUnreached?: boolean;
}

export async function handOn(group: Group, relay: Relay, signal: AbortSignal): Promise<Outcome[]> {
  const ask = async (link: Link): Promise<Outcome[]> => {
    const { url } = link;
    let outcomes: Outcome[];
    try {
      const answer = await group.client.callPatiently(url, 'relay', relay, signal);
      outcomes = (answer as { outcomes: Outcome[] }).outcomes.map((own) => ({ url, ...own }));
    } catch (error) {
      await group.noteFailure(link);
      const failure = { id: link.node, url, error: messageOf(error), isUnreached: true };
      return group.others.includes(link) ? [failure] : [];
    }
    // Only this shows that the node has every purge, and may be copied from again.
    if (link.unconfirmed.size > 0) await group.sync(link);
    return outcomes;
  };
  return (await Promise.all(group.others.map(ask))).flat();
}

/** One report for the group. The first outcome is this node's. */
export function combined(outcomes: readonly Outcome[]): Report {
  const reached = outcomes.filter(({ isUnreached }) => !isUnreached);
  const all = [...reached];
  for (const outcome of outcomes) {
    // A node that one peer cannot reach may have been reached by another.
    const isKnown = all.some(({ id, url }) => (id && id === outcome.id) || url === outcome.url);
    if (!isKnown) all.push(outcome);
  }
  const own = outcomes[0]!.report!;
  if (all.length === 1) return own;
  const videos = new Map<string, Report['videos'][number]>();
  for (const video of reached.flatMap(({ report }) => report?.videos ?? [])) {
    if (video.cachedBytes > (videos.get(video.name)?.cachedBytes ?? -1))
      videos.set(video.name, video);
  }
  const nodes = all.map(({ url = 'this node', error }): NodeResult => ({
    node: url,
    done: !error,
    error,
  }));
  if (!own.failed) return { ...own, videos: [...videos.values()], nodes };
  const failed = reached.flatMap(({ url, report }) =>
    (report?.failed ?? []).map((failure) => ({ ...failure, node: url })),
  );
  const fetchedBytes = reached.reduce((sum, { report }) => sum + (report?.fetchedBytes ?? 0), 0);
  return { ...own, videos: [...videos.values()], failed, fetchedBytes, nodes };
}
