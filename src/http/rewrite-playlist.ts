// --rewrite-playlists: absolute addresses at the origin would take players past the cache.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { MAX_PLAYLIST_BYTES } from '../ingest/playlists/listing.js';
import { checkPlaylistSize } from '../ingest/playlists/read-playlist.js';
import type { Opened } from '../proxy/lookup.js';
import type { Service } from '../proxy/service.js';
import { encodePath } from '../upstream/clean-path.js';
import { readAll } from '../upstream/origin.js';
import { headersOf } from './media-body.js';
import { setOutcome } from './outcome.js';
import { mountOf, pathOf, signalOf } from './request.js';

/** It is no longer the origin's file, so it goes out whole and without the origin's validators. */
export async function sendRewritten(
  { origin, readers, metrics }: Pick<Service, 'origin' | 'readers' | 'metrics'>,
  request: IncomingMessage,
  response: ServerResponse,
  { file, binding, outcome }: Opened,
): Promise<void> {
  checkPlaylistSize(file.sizeBytes);
  const whole = { start: 0, end: file.sizeBytes };
  const stored = await readAll(readers.readUnmixed(file, whole, { signal: signalOf(response) }));
  const isPacked = file.metadata.info.contentEncoding === 'gzip';
  const data = isPacked ? gunzipSync(stored, { maxOutputLength: MAX_PLAYLIST_BYTES }) : stored;
  const mount = mountOf(request, pathOf(request).slice(1));
  // Latin-1 leaves every other byte as it is.
  let text = data.toString('latin1');
  for (const { prefix } of origin.mounts?.() ?? []) {
    const base = /^https?:(\/\/.*)x$/.exec(origin.locate(`${prefix}x`))?.[1];
    if (!base) continue;
    const address = new RegExp(`(?<=^|[\\s"'>])(https?:)?${base.replace(/\W/g, '\\$&')}`, 'g');
    text = text.replace(address, () => mount + encodePath(prefix));
  }
  const body = Buffer.from(text, 'latin1');
  const headers = headersOf(binding);
  for (const name of ['ETag', 'Last-Modified', 'Accept-Ranges']) delete headers[name];
  if (isPacked) delete headers['Content-Encoding'];
  setOutcome(response, outcome, metrics);
  response.writeHead(200, { ...headers, 'Content-Length': body.length }).end(body);
}
