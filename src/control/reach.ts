// Finds the cache that a command means: a running server, or if there is none, the data folder itself.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PartlyDone, type Action, type Report } from '../admin/operations.js';
import { readAdminToken } from '../admin/token.js';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import type { OpenCache } from '../http/start.js';
import { AdminClient, NoServer, userName } from './admin-client.js';
import { readClusterFile } from './cluster-file.js';

export interface Target extends Settings {
  /** A running server that was named. */
  readonly server?: string | undefined;
}

export type Counts = Record<'prefetchBytes' | 'lowSeconds', number>;

/** Follows an action from its beginning. */
export interface Observer {
  onCapacity?: ((capacityBytes: number) => void) | undefined;
  /** Called only for work in the data folder. A server stops by itself when its caller leaves. */
  untilStopped(): Promise<unknown>;
  watch<Result>(work: Promise<Result>, counts: () => Promise<Counts>): Promise<Result>;
}

/** Where the server with these settings is reached from this machine. */
export function addressOf({ host, port }: Settings): string {
  const near = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return `http://${near.includes(':') ? `[${near}]` : near}:${port}`;
}

/** The two ways to do some work: in the data folder, or by asking a server. */
interface Ways<Result> {
  readonly mayCreate?: boolean;
  here(cache: OpenCache): Promise<Result>;
  there(server: AdminClient): Promise<Result>;
}

/** An action that only some nodes did has a report too, which names them. */
export function runAction(
  target: Target,
  action: Action,
  given: { videos: string[] } & Record<string, unknown>,
  { onCapacity, untilStopped, watch }: Observer,
): Promise<Report> {
  return reach(target, {
    mayCreate: action === 'warm' || action === 'pin' || action === 'block',
    async here({ admin, service }) {
      onCapacity?.(service.cache.settings.capacityBytes);
      const stopping = new AbortController();
      const stopped = new SeekcacheError(
        'unavailable',
        'Stopped. What was fetched stays in the cache.',
      );
      void untilStopped().then(() => stopping.abort(stopped));
      const work = admin.run(action, given, { by: userName(), signal: stopping.signal });
      try {
        const report = await watch(work, async () => ({ ...service.metrics.counts }));
        stopping.signal.throwIfAborted();
        return report;
      } catch (error) {
        if (error instanceof PartlyDone) return error.report;
        throw error;
      }
    },
    async there(server) {
      const stats = (): Promise<Counts & { capacityBytes: number }> => server.json('/api/stats');
      // A failure here is met again by the action itself, which explains it.
      if (onCapacity)
        await stats().then(
          ({ capacityBytes }) => onCapacity(capacityBytes),
          () => {},
        );
      const { videos, ...rest } = given;
      const only = videos.length === 1 ? `?video=${encodeURIComponent(videos[0]!)}` : '';
      return watch(server.json<Report>(`/api/admin/${action}${only}`, only ? rest : given), stats);
    },
  });
}

export function listOf(target: Target, list: 'pins' | 'blocks'): Promise<Report> {
  return reach(target, {
    here: async ({ admin }) => admin.list(list),
    there: (server) => server.json<Report>(`/api/admin/${list}`),
  });
}

export async function reach<Result>(settings: Target, ways: Ways<Result>): Promise<Result> {
  const ask = async (
    url: string,
    token = settings.adminToken ?? readAdminToken(settings.data),
  ): Promise<Result> => {
    const server = new AdminClient(url.replace(/\/+$/, ''), token);
    return ways.there(server).finally(() => server.close());
  };
  if (settings.server) return ask(settings.server);
  const cluster = readClusterFile(settings.data);
  for (const node of cluster?.nodes ?? []) {
    try {
      return await ask(node, cluster!.token);
    } catch (error) {
      if (!(error instanceof NoServer)) throw error;
    }
  }
  if (settings.origin || settings.origins.size > 0) {
    const cache = await openHere(settings, ways.mayCreate);
    if (cache) return ways.here(cache).finally(() => cache.close());
  }
  return ask(addressOf(settings));
}

/** Undefined if a server has the folder. */
async function openHere(settings: Settings, mayCreate = false): Promise<OpenCache | undefined> {
  const { data } = settings;
  if (!mayCreate && !existsSync(data)) {
    const advice = 'Name its folder with --data, or a running one with --server';
    throw new SeekcacheError('bad-input', `There is no cache in ${data}. ${advice}.`);
  }
  const isClusters = existsSync(join(data, 'node1'));
  const refusal = `${data} belongs to a cluster. Start it, or name it with --server.`;
  if (isClusters && !existsSync(join(data, 'cache')))
    throw new SeekcacheError('unavailable', refusal);
  // Loaded late, since a command that asks a server needs none of this.
  const { openCache } = await import('../http/start.js');
  const logLevel = settings.logLevel === 'info' ? 'warn' : settings.logLevel;
  const quiet = { logLevel, warmRate: 0, record: undefined, accessLog: undefined } as const;
  try {
    return await openCache({ ...settings, ...quiet, advertise: undefined }, { isOffline: true });
  } catch (error) {
    if (hasCode(error, 'data-in-use')) return undefined;
    throw error;
  }
}
