// What an operator can ask of a cache. The admin API and the commands both run these.
import { z } from 'zod';
import type { CachedFile } from '../delivery/cached-file.js';
import type { Service } from '../delivery/service.js';
import { SeekcacheError } from '../common/errors.js';
import { cleanPath } from '../origin/clean-path.js';
import { formatBytes } from '../common/units.js';
import { warm } from './warm.js';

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

export type WarmRequest = z.output<typeof warmRequest>;

export interface VideosReport {
  readonly videos: { name: string; sizeBytes: number; cachedBytes: number }[];
}

export const OPERATIONS = {
  purge: operation(purgeRequest, purge),
  pin: operation(someNames, pin),
  unpin: operation(someNames, unpin),
  pins: operation(z.strictObject({ videos: names }), async (service) => reportOn(pinsOf(service))),
  warm: operation(warmRequest, warm),
};

export type OperationName = keyof typeof OPERATIONS;
export type ReportOf<Name extends OperationName> = Awaited<ReturnType<(typeof OPERATIONS)[Name]>>;

function operation<Request, Report>(
  schema: z.ZodType<Request>,
  run: (service: Service, request: Request, signal: AbortSignal) => Promise<Report>,
): (service: Service, request: unknown, signal: AbortSignal) => Promise<Report> {
  return async (service, request, signal) => {
    const parsed = schema.safeParse(request);
    if (parsed.success) return run(service, parsed.data, signal);
    const { path, message } = parsed.error.issues[0]!;
    const place = path.length > 0 ? ` at ${path.join('.')}` : '';
    throw new SeekcacheError('bad-input', `The request is wrong${place}: ${message}.`);
  };
}

async function purge(
  { files }: Service,
  { videos, folder, all }: z.output<typeof purgeRequest>,
): Promise<VideosReport> {
  const named = new Set(videos);
  const isMeant = (name: string): boolean =>
    all || named.has(name) || (folder !== undefined && name.startsWith(`${folder}/`));
  const purged: VideosReport['videos'] = [];
  for (const name of files.names().filter(isMeant)) {
    const file = files.get(name);
    if (!file) continue;
    purged.push(...reportOn([file]).videos);
    // Or the pin would pass to the file's next version.
    file.facts.isPinned = false;
    files.discard(file);
    await new Promise(setImmediate);
  }
  return { videos: purged };
}

/** Pins all of the videos or none, and returns once they are cached whole. */
async function pin(
  service: Service,
  { videos }: z.output<typeof someNames>,
  signal: AbortSignal,
): Promise<VideosReport> {
  const files: CachedFile[] = [];
  for (const name of new Set(videos)) files.push(await service.openSettled(name));
  const passing = files.find((file) => !file.stored || file.isDiscarded);
  if (passing) {
    const cause = 'it is empty, is changing, or its origin forbids storing it';
    throw new SeekcacheError('conflict', `${passing.name} cannot be pinned: ${cause}.`);
  }
  const all = new Set([...pinsOf(service), ...files]);
  const neededBytes = [...all].reduce((sum, file) => sum + file.sizeBytes, 0);
  const roomBytes = MAX_PINNED_SHARE * service.cache.settings.capacityBytes;
  if (neededBytes > roomBytes) {
    throw new SeekcacheError(
      'too-large',
      `The pins would take ${formatBytes(neededBytes)}, and may take ${formatBytes(roomBytes)} ` +
        `(${100 * MAX_PINNED_SHARE}% of the cache). Unpin something, or raise --cache-size.`,
    );
  }
  setPins(service, files, true);
  await service.warmer.drain(signal, { pinned: files });
  return reportOn(files);
}

async function unpin(
  service: Service,
  { videos }: z.output<typeof someNames>,
): Promise<VideosReport> {
  const files = pinsOf(service).filter((file) => videos.includes(file.name));
  setPins(service, files, false);
  return reportOn(files);
}

function setPins({ files }: Service, chosen: readonly CachedFile[], isPinned: boolean): void {
  for (const file of chosen) files.renew(file, () => (file.facts.isPinned = isPinned));
}

function pinsOf({ files }: Service): CachedFile[] {
  // Just after a start, some pinned files may not be loaded yet.
  while (files.wakeNext());
  return [...files.pinned];
}

function reportOn(files: readonly CachedFile[]): VideosReport {
  return {
    videos: files.map(({ name, sizeBytes, present }) => ({
      name,
      sizeBytes,
      cachedBytes: present.totalBytes,
    })),
  };
}
