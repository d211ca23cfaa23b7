// All that the package exports. docs/library.md describes it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import type { Policy as CorePolicy, PolicyFactory } from './cache/policy.js';
import { SeekcacheError } from './common/errors.js';
import { DEFAULT_POLICY, parsePolicy } from './policies/registry.js';
import type { CreatePolicy } from './cache/public-policy.js';
import { SERVER_MODEL } from './replay/sim/model.js';
import { simulate as run } from './replay/sim/simulate.js';
import { workloadOf } from './replay/workload/seek-table.js';
import { TYPICAL_ENCODING } from './replay/workload/synthetic-library.js';
import { describedVideos, readTrace, traceTable, videosPathOf } from './replay/workload/trace.js';
import { libraryBytes, type Workload } from './replay/workload/workload.js';
import { DEFAULT_ZIPF, zipfLibrary, zipfWorkload } from './replay/workload/zipf.js';
import type { Authorize } from './server/authorizers.js';
import { parseSettings, type GivenSettings } from './server/settings.js';
import { openCache as open } from './server/start.js';

export { SeekcacheError } from './common/errors.js';
export type { ByteRange } from './frames/byte-range.js';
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

export interface MountedCache {
  /** All of the cache's routes. It passes other requests on. */
  readonly middleware: (
    request: IncomingMessage,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ) => void;
  /** Call it after the server has closed. It writes out what is cached and frees the data folder. */
  close(): Promise<void>;
}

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
  const { app, close } = await open(settings, {
    policy: isOwn ? checked(policy) : undefined,
    authorize: typeof authorize === 'function' ? authorize : undefined,
  });
  return { middleware: app, close };
}

export interface SimulateOptions {
  readonly policy?: string | CreatePolicy | undefined;
  /** The cache's size over the library's: 0.1 is 10%. */
  readonly cacheShare: number;
  /** The path of a trace CSV. Without one, the default Zipf workload is run. */
  readonly trace?: string | undefined;
  readonly seed?: number | undefined;
}

export interface Simulated {
  readonly byteHitRatio: number;
  readonly delayedStartRatio: number;
  readonly meanWaitMs: number;
  readonly meanStallMs: number;
  readonly meanEarlySeconds: number;
  readonly seekCostMs: number;
  /** Prefetch included. */
  readonly originBytes: number;
}

const simulateOptions = z.strictObject({
  policy: z
    .union([z.string(), z.custom<CreatePolicy>((value) => typeof value === 'function')])
    .default(DEFAULT_POLICY),
  cacheShare: z.number().positive().max(1),
  trace: z.string().optional(),
  seed: z.int().default(1),
});

/** One run of `seekcache simulate` with its default link and player. */
export function simulate(options: SimulateOptions): Simulated {
  const parsed = simulateOptions.safeParse(options);
  if (!parsed.success) throw new SeekcacheError('bad-input', z.prettifyError(parsed.error));
  const { policy, cacheShare, trace, seed } = parsed.data;
  const workload = trace
    ? workloadIn(trace)
    : zipfWorkload(zipfLibrary(DEFAULT_ZIPF, TYPICAL_ENCODING, seed), DEFAULT_ZIPF, seed);
  const measures = run({
    workload,
    seed,
    model: SERVER_MODEL,
    policy: typeof policy === 'string' ? parsePolicy(policy) : checked(policy),
    capacityBytes: Math.round(cacheShare * libraryBytes(workload)),
  });
  const { delayedStartRatio, meanWaitMs, meanStallMs, meanEarlySeconds, seekCostMs } = measures;
  const traffic = { byteHitRatio: measures.byteHitRatio!, originBytes: measures.originBytes! };
  return { ...traffic, delayedStartRatio, meanWaitMs, meanStallMs, meanEarlySeconds, seekCostMs };
}

function workloadIn(path: string): Workload {
  const trace = readTrace(path, (text) => process.emitWarning(text));
  const videos = describedVideos(trace, TYPICAL_ENCODING, trace.warn);
  return workloadOf(traceTable(trace, videos, videosPathOf(path)));
}

function checked(create: CreatePolicy): PolicyFactory {
  return (context) => {
    const policy = create(context);
    const required = ['add', 'forget', 'admit', 'evict'] as const;
    const missing = required.find((name) => typeof policy?.[name] !== 'function');
    if (missing) throw new SeekcacheError('bad-input', `The policy has no ${missing}() method.`);
    // It can only name videos that the core gave it, so they are the core's own.
    return policy as CorePolicy;
  };
}
