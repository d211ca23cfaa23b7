// What the stream player asks for, beside /api/seek and the segments of /hls.
import { Router, type Response } from 'express';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import type { LowRenditions } from '../packaging/low/low-renditions.js';
import type { LowStarts } from '../packaging/low/low-starts.js';
import { initOf, startsOf } from '../packaging/low/source.js';
import type { Packager } from '../packaging/packager.js';
import { versionOf } from '../packaging/resource-names.js';
import type { Listing } from '../packaging/stream.js';
import type { Titles } from '../titles/titles.js';
import { usageOf } from './outcome.js';
import { querySeconds, signalOf, viaOf, wantedBy } from './request.js';
import { SeekcacheError } from '../common/errors.js';

export interface StreamParts {
  readonly titles: Pick<Titles, 'openIndexed'>;
  readonly packager: Pick<Packager, 'presentation'>;
  readonly lowRenditions: Pick<LowRenditions, 'ask'>;
  readonly lowStarts: Pick<LowStarts, 'more' | 'hasAny'>;
}

export interface StreamTrack {
  /** A segment is at /hls/PATH/PREFIX-NUMBER.m4s. */
  readonly prefix: string;
  readonly type: string;
  /** The initialisation segment, in base64. */
  readonly init: string;
  readonly starts: readonly number[];
}

export interface StreamAnswer {
  /** The pictures, then the first sound if there is one. */
  readonly tracks: readonly StreamTrack[];
  readonly height: number;
  readonly bytesPerSecond: number;
  /** Some seeks can start on a low rendition already. */
  readonly hasLow: boolean;
  /** The file has sound that a stream cannot carry. */
  readonly lacksSound: boolean;
}

export function sendLow(response: Response, bytes: Uint8Array): void {
  response.set('Cache-Control', 'no-store').type('application/octet-stream').end(bytes);
}

export function streamRoutes(parts: StreamParts): Router {
  const { titles, packager, lowRenditions, lowStarts } = parts;
  return Router()
    .get('/api/stream', async (request, response) => {
      const options = { signal: signalOf(response), via: viaOf(request), usage: usageOf(response) };
      const file = await titles.openIndexed(wantedBy(request), { ...options, isOpening: true });
      // As a stream it would seem to be a whole, shorter video, and could not grow.
      if (file.metadata.cutShortMs)
        throw new SeekcacheError(
          'unsupported',
          `${file.name} is cut short, so it plays as a file.`,
        );
      const { video, audio, leftOut } = await packager.presentation(file, options);
      const describe = (track: Listing): StreamTrack => ({
        prefix: `${versionOf(file)}-${track.name}`,
        type: `${track.description.kind}/mp4; codecs="${track.description.codec}"`,
        init: Buffer.from(initOf(track).bytes).toString('base64'),
        starts: startsOf(track).map((seconds) => Number(seconds.toFixed(4))),
      });
      response.set('Cache-Control', 'no-store').json({
        tracks: [video, ...audio.slice(0, 1)].map(describe),
        height: video.description.entry.height,
        bytesPerSecond: meanBytesPerSecond(file.video),
        hasLow: await lowStarts.hasAny(file),
        lacksSound: leftOut.some((sentence) => sentence.startsWith('Audio track 1 ')),
      } satisfies StreamAnswer);
      void lowRenditions.ask(file).catch(() => {});
    })
    .get('/api/low', async (request, response) => {
      const seconds = querySeconds(request);
      const file = await titles.openIndexed(wantedBy(request), { usage: usageOf(response) });
      const bytes = await lowStarts.more(file, seconds);
      if (bytes) sendLow(response, bytes);
      else response.set('Cache-Control', 'no-store').status(204).end();
    });
}
