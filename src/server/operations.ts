// What an operator can ask of a cache. The admin API and the commands both run these.
import { z } from 'zod';
import { sizeOfTitle, type Title, type TitleSize } from '../delivery/titles.js';
import { SeekcacheError } from '../common/errors.js';
import { cleanPath } from '../origin/clean-path.js';
import { formatBytes } from '../common/units.js';
import { warm, type WarmParts, type WarmReport } from './warm.js';

/** Pins leave the policy the rest, or no other video could be cached. */
const MAX_PINNED_SHARE = 0.9;

const names = z.array(z.string().transform(cleanPath)).max(100_000).default([]);
const someNames = z.strictObject({ videos: names.refine((all) => all.length > 0, 'name a video') });

const purgeRequest = z
  .strictObject({
    videos: names,
    folder: z.string().transform(cleanPath).optional(),
    all: z.boolean().default(false),
  })
  .refine(({ videos, folder, all }) => videos.length > 0 || folder || all, {
    message: 'name videos or a folder, or ask for all',
  });

const warmRequest = z.strictObject({
  videos: names,
  moments: z
    .array(z.strictObject({ video: z.string().transform(cleanPath), seconds: z.number().min(0) }))
    .max(100_000)
    .default([]),
  bytesPerSecond: z.number().positive().optional(),
});

export interface VideosReport {
  readonly videos: TitleSize[];
}

type Operation<Report> = (request: unknown, signal: AbortSignal) => Promise<Report>;

export type Operations = Record<'purge' | 'pin' | 'unpin' | 'pins', Operation<VideosReport>> & {
  warm: Operation<WarmReport>;
};
export type OperationName = keyof Operations;
export type ReportOf<Name extends OperationName> = Awaited<ReturnType<Operations[Name]>>;

export function operationsOf(parts: WarmParts): Operations {
  const { titles } = parts;
  return {
    purge: operation(purgeRequest, (request) => purge(parts, request)),
    pin: operation(someNames, ({ videos }, signal) => pin(parts, videos, signal)),
    unpin: operation(someNames, async ({ videos }) => {
      const chosen = titles.pinned().filter(({ name }) => videos.includes(name));
      for (const title of chosen) titles.setPinned(title, false);
      return reportOn(chosen);
    }),
    pins: operation(z.strictObject({ videos: names }), async () => reportOn(titles.pinned())),
    warm: operation(warmRequest, (request, signal) => warm(parts, request, signal)),
  };
}

function operation<Request, Report>(
  schema: z.ZodType<Request>,
  run: (request: Request, signal: AbortSignal) => Promise<Report>,
): Operation<Report> {
  return async (request, signal) => {
    const parsed = schema.safeParse(request);
    if (parsed.success) return run(parsed.data, signal);
    const { path, message } = parsed.error.issues[0]!;
    const place = path.length > 0 ? ` at ${path.join('.')}` : '';
    throw new SeekcacheError('bad-input', `The request is wrong${place}: ${message}.`);
  };
}

async function purge(
  { titles, files }: Pick<WarmParts, 'titles' | 'files'>,
  { videos, folder, all }: z.output<typeof purgeRequest>,
): Promise<VideosReport> {
  const below = all || folder ? files.names(all ? '' : `${folder}/`) : [];
  return { videos: [...(await titles.purge(videos)), ...(await titles.purge(below))] };
}

/** Pins all of the videos or none, and returns once they are cached whole. */
async function pin(
  { titles, cache, prefetchers }: Pick<WarmParts, 'titles' | 'cache' | 'prefetchers'>,
  videos: readonly string[],
  signal: AbortSignal,
): Promise<VideosReport> {
  const chosen: Title[] = [];
  for (const name of new Set(videos)) chosen.push(await titles.open(name));
  const pinned = chosen.flatMap(({ resources }) => resources);
  const passing = pinned.find((file) => !file.stored || file.isDiscarded);
  if (passing) {
    const cause = 'it is empty, is changing, or its origin forbids storing it';
    throw new SeekcacheError('conflict', `${passing.name} cannot be pinned: ${cause}.`);
  }
  const all = new Set([...titles.pinned().flatMap(({ resources }) => resources), ...pinned]);
  const neededBytes = [...all].reduce((sum, file) => sum + file.sizeBytes, 0);
  const roomBytes = MAX_PINNED_SHARE * cache.settings.capacityBytes;
  if (neededBytes > roomBytes) {
    throw new SeekcacheError(
      'too-large',
      `The pins would take ${formatBytes(neededBytes)}, and may take ${formatBytes(roomBytes)} ` +
        `(${100 * MAX_PINNED_SHARE}% of the cache). Unpin something, or raise --cache-size.`,
    );
  }
  for (const title of chosen) titles.setPinned(title, true);
  await prefetchers.drain(signal, { pinned });
  return reportOn(chosen);
}

function reportOn(titles: readonly Title[]): VideosReport {
  return { videos: titles.map(sizeOfTitle) };
}
