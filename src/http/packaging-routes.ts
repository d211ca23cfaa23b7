import type { IncomingMessage, ServerResponse } from 'node:http';
import { posix } from 'node:path';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import accepts from 'accepts';
import { Router } from 'express';
import type { Titles } from '../titles/titles.js';
import { SeekcacheError } from '../common/errors.js';
import { encodePath } from '../upstream/clean-path.js';
import { splitName } from '../upstream/names.js';
import { manifest } from '../packaging/dash.js';
import { mainPlaylist, mediaPlaylist, subtitlePlaylist } from '../packaging/hls.js';
import type { ClusterPresentation } from '../packaging/matroska/presentation.js';
import { initSegment } from '../packaging/movie-header.js';
import type { Presentation } from '../packaging/presentation.js';
import { Rendition } from '../packaging/rendition.js';
import { previewOf } from '../packaging/preview.js';
import { Links, parseResource, trackNameOf, versionOf } from '../packaging/resource-names.js';
import { SIDECAR } from '../packaging/subtitles/sidecar-names.js';
import type { Sidecars } from '../packaging/subtitles/sidecars.js';
import { box } from '../packaging/write-boxes.js';
import { withoutCmcd } from './cmcd.js';
import { usageOf } from './outcome.js';
import {
  pathOf,
  querySeconds,
  queryText,
  rawQueryOf,
  signalOf,
  viaOf,
  wantedBy,
} from './request.js';
import {
  sendClusterSegment,
  sendSegment,
  streamHeaders,
  type SegmentParts,
} from './send-segment.js';
import { sendSubtitles } from './send-subtitles.js';
import { LRUCache } from 'lru-cache';
import type { Handler } from './chain.js';
import { sendWhole } from './send-body.js';
import type { SegmentPreviews } from '../packaging/segment-preview.js';

export interface PackagingParts extends SegmentParts {
  readonly titles: Pick<Titles, 'find' | 'openIndexed' | 'siblingsOf'>;
  readonly sidecars: Sidecars;
  readonly segmentPreviews: SegmentPreviews;
}

const writeManifest: typeof mainPlaylist = (stream, links, _detail, siblings) =>
  manifest(stream, links, siblings);

const FORMATS = {
  hls: { entry: 'index.m3u8', type: 'application/vnd.apple.mpegurl', write: mainPlaylist },
  dash: { entry: 'manifest.mpd', type: 'application/dash+xml', write: writeManifest },
};
/** Every line of a playlist repeats the query. */
const MAX_QUERY_LENGTH = 1024;

export function previewRoute({ titles, packager, segmentPreviews }: PackagingParts): Router {
  const router = Router();
  router.get('/api/preview', async (request, response) => {
    const wanted = wantedBy(request);
    const { name } = wanted.address;
    const seconds = querySeconds(request);
    const { ladder, renditions: [known] = [] } = (await titles.find(wanted)) ?? {};
    // Opening it is how a refusal or a deletion at the origin is noticed.
    const file =
      known?.isIndexed && (await titles.openIndexed(wanted, { usage: usageOf(response) }));
    const preview = file
      ? await previewOf(packager, file, seconds)
      : ladder && known?.isPlaylist && (await segmentPreviews.at(ladder, seconds));
    if (!preview) {
      throw new SeekcacheError('not-found', `No keyframe of ${name} near ${seconds} s is cached.`);
    }
    response.set({ 'Cache-Control': 'no-store', 'Seekcache-Time': String(preview.seconds) });
    response.type('video/mp4').send(preview.mp4);
  });
  return router;
}

/** `/hls` or `/dash`: another view of the bytes that `/media` serves. */
export function streamRoute(parts: PackagingParts, name: keyof typeof FORMATS): Handler {
  const format = FORMATS[name];
  const written = new LRUCache<string, Promise<Buffer>>({
    max: 512,
    ttl: 60_000,
    ttlAutopurge: true,
  });
  return async (request, response, next) => {
    if (request.method !== 'GET' && request.method !== 'HEAD') return next();
    const path = pathOf(request);
    const slash = path.lastIndexOf('/');
    const leaf = path.slice(slash + 1);
    const resource = parseResource(leaf);
    if (slash === 0 || (!resource && leaf !== format.entry)) {
      throw new SeekcacheError('not-found', `Ask for /${name}/PATH/${format.entry}.`);
    }
    const options = { signal: signalOf(response), via: viaOf(request), usage: usageOf(response) };
    const wanted = wantedBy(request);
    const file = await parts.titles.openIndexed(wanted, { ...options, isOpening: !resource });
    const version = versionOf(file);
    if (resource && resource.version !== version) {
      throw new SeekcacheError(
        'not-found',
        `${file.name} has changed. Load ${format.entry} again.`,
      );
    }
    const presentation = await parts.packager.presentation(file, options);
    // A picture can be held to the end of a segment, but not through parts that have none.
    const hasParts = parts.outage === 'fail' && queryText(request, 'parts') !== 'off';
    const detail = hasParts ? 'parts' : 'segments';
    if (!resource) {
      const stream = await parts.sidecars.addTo(presentation, file, { ...options, asked: wanted });
      const { leftOut } = stream;
      if (leftOut.length > 0)
        response.setHeader('Seekcache-Left-Out', leftOut.slice(0, 8).join(' '));
      const siblings = await Promise.all(
        (await parts.titles.siblingsOf(file)).map(async (other) => ({
          stream: await parts.packager.presentation(other, options),
          links: new Links(versionOf(other), queryOf(request), folderFrom(file.name, other.name)),
        })),
      );
      const text = format.write(stream, new Links(version, queryOf(request)), detail, siblings);
      return sendPlaylist(request, response, format.type, playlistOf(text));
    }

    const track = trackNameOf(resource.rendition);
    const subtitles = track.startsWith(SIDECAR)
      ? parts.sidecars.track(wanted.address.name, track, { ...options, asked: wanted })
      : presentation.subtitles.find(({ name }) => name === track);
    if (subtitles && resource.kind === 'playlist') {
      const text = subtitlePlaylist(
        presentation,
        track,
        new Links(version, queryOf(request)),
        detail,
      );
      return sendPlaylist(request, response, FORMATS.hls.type, playlistOf(text));
    }
    if (subtitles) {
      const read = parts.packager.reader(file, options);
      return sendSubtitles(
        { response, isForHls: name === 'hls', stream: presentation, track: subtitles, read },
        resource,
      );
    }
    const rendition = [presentation.video, ...presentation.audio].find(
      ({ name }) => name === track,
    );
    if (!rendition || resource.kind === 'whole')
      throw new SeekcacheError('not-found', `${file.name} has no such track.`);
    if (resource.kind === 'segment') {
      const playing = { file, client: wanted.client, options };
      return rendition instanceof Rendition
        ? sendSegment(
            parts,
            { request, response, playing: { ...playing, rendition } },
            resource,
            presentation as Presentation,
          )
        : sendClusterSegment(
            parts,
            { request, response, playing: { ...playing, rendition } },
            resource,
            presentation as ClusterPresentation,
          );
    }
    if (resource.kind === 'playlist') {
      const links = new Links(version, queryOf(request));
      const key = [file.name, version, leaf, detail, queryOf(request)].join('\n');
      // A film's takes a tenth of a second to write, and every viewer asks for the same.
      if (!written.has(key))
        written.set(
          key,
          playlistOf(mediaPlaylist(presentation, resource.rendition, links, detail)),
        );
      return sendPlaylist(request, response, FORMATS.hls.type, written.get(key)!);
    }
    const { description, timescale } = rendition;
    // A player that does not know the tag for a gap asks for it, and gets a box of nothing.
    const body = resource.kind === 'gap' ? box('free') : initSegment(description, timescale);
    sendWhole(response, streamHeaders(file, rendition), body);
  };
}

/** Relative, so that it holds wherever the routes are mounted. */
function folderFrom(name: string, other: string): string {
  const [from, to] = [name, other].map((one) => `/${splitName(one).path}`) as [string, string];
  return `${encodePath(posix.relative(from, to))}/`;
}

function queryOf(request: IncomingMessage): string {
  const query = withoutCmcd(rawQueryOf(request));
  if (query.length <= MAX_QUERY_LENGTH) return query;
  throw new SeekcacheError('bad-input', `The query is over ${MAX_QUERY_LENGTH} characters long.`);
}

function playlistOf(text: string): Promise<Buffer> {
  return promisify(gzip)(text, { level: 1 });
}

async function sendPlaylist(
  request: IncomingMessage,
  response: ServerResponse,
  type: string,
  packed: Promise<Buffer>,
): Promise<void> {
  const isPacked = accepts(request).encodings('gzip') === 'gzip';
  const body = isPacked ? await packed : await promisify(gunzip)(await packed);
  if (isPacked) response.setHeader('Content-Encoding', 'gzip');
  response.appendHeader('Vary', 'Accept-Encoding');
  sendWhole(response, { 'Cache-Control': 'no-cache', 'Content-Type': type }, body);
}
