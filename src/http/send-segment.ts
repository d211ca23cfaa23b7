import type { Request, Response } from 'express';
import type { CachedFile } from '../proxy/cached-file.js';
import type { Metrics } from '../proxy/metrics.js';
import { SeekcacheError } from '../common/errors.js';
import {
  fragmentOf,
  keyframeFragment,
  packedFragmentOf,
  samplesOf,
  sizeOf,
  type Fragment,
} from '../packaging/fragments.js';
import type { ClusterListing, ClusterPresentation } from '../packaging/matroska/presentation.js';
import type { Packager, Playing } from '../packaging/packager.js';
import type { Rendition, Run } from '../packaging/presentation.js';
import { KEYFRAMES, PACKED, type SegmentResource } from '../packaging/resource-names.js';
import type { Listing } from '../packaging/stream.js';
import { thin } from '../packaging/thinning.js';
import { outcomeFor, setOutcome } from './outcome.js';
import { sendBody, type Sending } from './send-body.js';

export interface SegmentParts extends Sending {
  readonly packager: Packager;
  readonly metrics: Pick<Metrics, 'outcomes'>;
  readonly outage: 'fail' | 'hold';
}

interface Exchange<Track extends Listing = Rendition> {
  readonly request: Request;
  readonly response: Response;
  readonly playing: Playing<Track>;
}

export function streamHeaders(file: CachedFile, rendition: Listing): Record<string, string> {
  const { cacheControl, vary } = file.metadata.info;
  const type = {
    'Content-Type': `${rendition.description.kind}/mp4`,
    ...(vary && { Vary: vary.join(', ') }),
  };
  return cacheControl ? { ...type, 'Cache-Control': cacheControl } : type;
}

/** Made one at a time, so that a GOP of any length takes little memory. */
function* fragmentsOf(
  rendition: Rendition,
  parts: readonly Run[],
  isPacked: boolean,
): Generator<Fragment> {
  for (const part of parts) {
    yield isPacked
      ? packedFragmentOf(rendition, part, part === parts[0])
      : fragmentOf(rendition, samplesOf(rendition, part));
  }
}

/** Answers with a segment, one of its parts, or its keyframe alone. */
export async function sendSegment(
  { packager, metrics, outage, ...sending }: SegmentParts,
  { request, response, playing }: Exchange,
  resource: SegmentResource & { rendition: string },
): Promise<void> {
  const { file, rendition, options } = playing;
  const segment = rendition.segment(resource.segment);
  const all = segment ? rendition.partsOf(segment) : [];
  const parts = resource.part === undefined ? all : all.slice(resource.part, resource.part + 1);
  if (!segment || parts.length === 0) {
    throw new SeekcacheError('not-found', `${file.name} has no such segment.`);
  }
  const run = { first: parts[0]!.first, end: parts.at(-1)!.end };
  const isHead = request.method === 'HEAD';
  const send = async (
    fragments: Iterable<Fragment>,
    body: AsyncGenerator<Buffer>,
    more = {},
  ): Promise<void> => {
    let sizeBytes = 0;
    let isAllCached = true;
    for (const { pieces } of fragments) {
      sizeBytes += sizeOf(pieces);
      isAllCached &&= pieces.every((piece) => Buffer.isBuffer(piece) || file.present.has(piece));
    }
    setOutcome(response, outcomeFor(file.stored ? 'hit' : 'bypass', isAllCached), metrics);
    const headers = { ...streamHeaders(file, rendition), 'Content-Length': sizeBytes, ...more };
    const writeHead = (): void => void response.writeHead(200, headers);
    if (isHead) response.writeHead(200, headers).end();
    else await sendBody(response, body, writeHead, sending);
  };

  if (resource.rendition === KEYFRAMES) {
    const fragment = keyframeFragment(rendition, segment);
    return send([fragment], packager.read(file, fragment.pieces, options));
  }
  const mayThin = outage === 'hold' && resource.part === undefined && !isHead;
  const isCutOff = mayThin && (await packager.isCutOff(playing, run));
  const thinned = isCutOff && thin(rendition, run, (range) => file.present.has(range));
  if (thinned) {
    const cached = { ...playing, options: { ...options, onlyIfCached: true } };
    return send([thinned.fragment], packager.play(cached, run, [thinned.fragment]), {
      'Cache-Control': 'no-store',
      'Seekcache-Degraded': `${thinned.keptCount}/${run.end - run.first}`,
    });
  }
  const isPacked = resource.rendition.startsWith(PACKED);
  const body = packager.play(playing, run, fragmentsOf(rendition, parts, isPacked));
  const type = isPacked ? { 'Content-Type': 'audio/mpeg' } : {};
  return send(fragmentsOf(rendition, parts, isPacked), body, type);
}

/** Answers with a segment of a Matroska file. Its length is known only once it has been sent. */
export async function sendClusterSegment(
  { packager, metrics, ...sending }: SegmentParts,
  { request, response, playing }: Exchange<ClusterListing>,
  { segment, part, rendition }: SegmentResource & { rendition: string },
  stream: ClusterPresentation,
): Promise<void> {
  const { file, rendition: listing } = playing;
  if (segment >= listing.segmentCount || part !== undefined) {
    throw new SeekcacheError('not-found', `${file.name} has no such segment.`);
  }
  const isAllCached = file.present.has(listing.cuts.bytes(segment));
  setOutcome(response, outcomeFor(file.stored ? 'hit' : 'bypass', isAllCached), metrics);
  const type = rendition.startsWith(PACKED) ? { 'Content-Type': 'audio/mpeg' } : {};
  const writeHead = (): Response =>
    response.writeHead(200, { ...streamHeaders(file, listing), ...type });
  if (request.method === 'HEAD') return void writeHead().end();
  const body = packager.playClusters(playing, { stream, listing, rendition, segment });
  await sendBody(response, body, writeHead, sending);
}
