// All that the package exports. docs/library.md describes it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Action } from './admin/operations.js';
import type { CreatePolicy } from './cache/public-policy.js';
import { loadPolicy } from './policies/load.js';
import type { Authorize } from './auth/authorizers.js';
import { parseSettings, type GivenSettings } from './config/settings.js';
import { openCache as open } from './http/start.js';

export { SeekcacheError } from './common/errors.js';
export type { ByteRange } from './frames/byte-range.js';
export type { Frame } from './frames/frame-list.js';
export type { SimulateOptions } from './replay/options.js';
export type { Results } from './replay/results.js';
export { simulate, type Simulated } from './replay/run.js';
export type {
  CreatePolicy,
  PastViewing,
  Policy,
  PolicyContext,
  Video,
  Viewing,
} from './cache/public-policy.js';

/** The settings of `seekcache serve` in camel case, less those about listening. */
export type CacheOptions = Omit<
  GivenSettings,
  'policy' | 'authorize' | 'port' | 'host' | 'maxConnections'
> & {
  readonly policy?: string | CreatePolicy | undefined;
  /** As the setting, or a function that says whether this request may have a title. */
  readonly authorize?: string | Authorize | undefined;
};

type Loose = GivenSettings['tier'];

/** Refuses a wrong word that is written out. Text that is known only later is checked then. */
type OneOf<Given, Words> = string extends Given ? Given : Words | Exclude<Given, string>;

/** Paths below the origin. One that ends in a slash is a folder. */
export type Videos = string | readonly string[];

export interface Choice {
  readonly videos?: readonly string[];
  readonly folder?: string;
}

/** `local` leaves the other nodes of a group out. */
type Here = Choice & { readonly local?: boolean };

export interface WarmChoice extends Here {
  readonly moments?: readonly { readonly video: string; readonly seconds: number }[];
  readonly bytesPerSecond?: number;
}

/** What the admin route of the same name answers. */
export interface ActionReport {
  readonly videos: { name: string; sizeBytes: number; cachedBytes: number }[];
  readonly names?: string[];
  readonly stillBlocked?: string[];
  readonly failed?: { name: string; error: string }[];
  readonly fetchedBytes?: number;
  readonly nodes?: { node: string; done: boolean }[];
}

/** What `/api/stats` answers. */
export type Stats = Record<string, unknown> &
  Record<
    'capacityBytes' | 'usedBytes' | 'videos' | 'hitBytes' | 'missBytes' | 'originBytes' | 'seeks',
    number
  > &
  Record<'byteHitRatio' | 'p50WaitMs' | 'p95WaitMs', number | null>;

export interface MountedCache {
  /** All of the cache's routes. It passes other requests on. */
  readonly middleware: (
    request: IncomingMessage,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ) => void;
  /** Each action rejects unless every node of the group has done it. */
  purge(what: Videos | (Here & { readonly all?: boolean })): Promise<ActionReport>;
  block(what: Videos | Choice): Promise<ActionReport>;
  unblock(what: Videos | Choice): Promise<ActionReport>;
  pin(what: Videos | Here): Promise<ActionReport>;
  unpin(what: Videos | Here): Promise<ActionReport>;
  warm(what?: Videos | WarmChoice): Promise<ActionReport>;
  stats(): Stats;
  /** Call it after the server has closed. It writes out what is cached and frees the data folder. */
  close(): Promise<void>;
}

export function openCache<
  Tier extends Loose = Loose,
  Outage extends Loose = Loose,
  Addressing extends Loose = Loose,
  Level extends Loose = Loose,
>(
  options: CacheOptions & {
    readonly tier?: OneOf<Tier, 'edge' | 'parent'>;
    readonly outage?: OneOf<Outage, 'fail' | 'hold'>;
    readonly s3Addressing?: OneOf<Addressing, 'path' | 'virtual'>;
    readonly logLevel?: OneOf<Level, 'silent' | 'error' | 'warn' | 'info' | 'debug'>;
  },
): Promise<MountedCache>;
export async function openCache({
  policy,
  authorize,
  ...given
}: CacheOptions): Promise<MountedCache> {
  const isOwn = typeof policy === 'function';
  const settings = parseSettings({
    ...given,
    authorize: typeof authorize === 'function' ? undefined : authorize,
    policy: isOwn ? policy.name || 'custom' : policy,
  });
  const { app, admin, stats, close } = await open(settings, {
    policy: isOwn ? loadPolicy(policy) : undefined,
    authorize: typeof authorize === 'function' ? authorize : undefined,
  });
  const action =
    (name: Action) =>
    (what: Videos | object = {}): Promise<ActionReport> => {
      const request =
        typeof what === 'string' || Array.isArray(what) ? { videos: [what].flat() } : what;
      return admin.run(name, request, { by: 'library', signal: new AbortController().signal });
    };
  return {
    middleware: app,
    purge: action('purge'),
    block: action('block'),
    unblock: action('unblock'),
    pin: action('pin'),
    unpin: action('unpin'),
    warm: action('warm'),
    stats: () => stats() as Stats,
    close,
  };
}
