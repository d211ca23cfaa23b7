import type { IncomingMessage, ServerResponse } from 'node:http';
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
import type { Presentation } from '../packaging/presentation.js';
import type { Rendition, Run } from '../packaging/rendition.js';
import { KEYFRAMES, PACKED, type SegmentResource } from '../packaging/resource-names.js';
import type { Listing } from '../packaging/stream.js';
import { thin } from '../packaging/thinning.js';
import { outcomeFor, setOutcome } from './outcome.js';
import { sendBody, type Sending } from './send-body.js';
import { writeWholeHead } from './late-headers.js';

export interface SegmentParts extends Sending {
  readonly packager: Packager;
  readonly metrics: Pick<Metrics, 'outcomes'>;
  readonly outage: 'fail' | 'hold';
}

interface Exchange<Track extends Listing = Rendition> {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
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

/** Past this many parts they are made one at a time, twice, so that a GOP of any length takes little memory. */
const MAX_PARTS_AT_ONCE = 64;

function fragmentsOf(
  rendition: Rendition,
  parts: readonly Run[],
  isPacked: boolean,
): Iterable<Fragment> {
  const make = (part: Run): Fragment =>
    isPacked
      ? packedFragmentOf(rendition, part, part === parts[0])
      : fragmentOf(rendition, samplesOf(rendition, part));
  if (parts.length <= MAX_PARTS_AT_ONCE) return parts.map(make);
  return {
    *[Symbol.iterator]() {
      for (const part of parts) yield make(part);
    },
  };
}

/** Answers with a segment, one of its parts, or its keyframe alone. */
export async function sendSegment(
  { packager, metrics, outage, ...sending }: SegmentParts,
  { request, response, playing }: Exchange,
  resource: SegmentResource & { rendition: string },
  { video }: Presentation,
): Promise<void> {
  const { file, rendition, options } = playing;
  const all = rendition.runsOf(resource.segment);
  const parts = resource.part === undefined ? all : all.slice(resource.part, resource.part + 1);
  if (parts.length === 0) {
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
    const writeHead = (): void => writeWholeHead(response, 200, headers);
    if (isHead) response.writeHead(200, headers).end();
    else await sendBody(response, body, writeHead, sending);
  };

  if (resource.rendition === KEYFRAMES) {
    const fragment = keyframeFragment(rendition, { first: all[0]!.first, end: all.at(-1)!.end });
    return send([fragment], packager.read(file, fragment.pieces, options));
  }
  const mayThin = outage === 'hold' && resource.part === undefined && !isHead;
  const isCutOff = mayThin && (await packager.isCutOff(playing, run));
  const thinned =
    isCutOff &&
    thin(rendition, await packager.table(file), run, (range) => file.present.has(range));
  if (thinned) {
    const cached = { ...playing, options: { ...options, onlyIfCached: true } };
    return send([thinned.fragment], packager.play(cached, video, run, [thinned.fragment]), {
      'Cache-Control': 'no-store',
      'Seekcache-Degraded': `${thinned.keptCount}/${run.end - run.first}`,
    });
  }
  const isPacked = resource.rendition.startsWith(PACKED);
  const fragments = fragmentsOf(rendition, parts, isPacked);
  const type = isPacked ? { 'Content-Type': 'audio/mpeg' } : {};
  return send(fragments, packager.play(playing, video, run, fragments), type);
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
  const writeHead = (): ServerResponse =>
    response.writeHead(200, { ...streamHeaders(file, listing), ...type });
  if (request.method === 'HEAD') return void writeHead().end();
  const body = packager.playClusters(playing, { stream, listing, rendition, segment });
  await sendBody(response, body, writeHead, sending);
}
