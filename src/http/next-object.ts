// Prefetches the file that a player says it will ask for next: CMCD's `nor`.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { posix } from 'node:path';
import type { Fills } from '../proxy/fills.js';
import type { Lookup } from '../proxy/lookup.js';
import type { Prefetchers } from '../proxy/prefetchers.js';
import { cleanPath } from '../upstream/clean-path.js';
import { hasMediaExtension } from '../upstream/names.js';
import type { Origin } from '../upstream/origin.js';
import type { Gate } from '../auth/gate.js';
import { wantedBy, type Wanted } from './request.js';

export interface NextObjectParts {
  readonly origin: Pick<Origin, 'link'>;
  readonly gate: Pick<Gate, 'refusalOf'>;
  readonly lookup: Pick<Lookup, 'at'>;
  readonly fills: Pick<Fills, 'loadOn'>;
  readonly prefetchers: Pick<Prefetchers, 'on'>;
}

export type FollowNext = (request: IncomingMessage, response: ServerResponse, next: string) => void;

/** A larger file is no segment, and the player wants only a range of it. */
const MAX_SEGMENT_BYTES = 16 * 1024 * 1024;
const MAX_OPENING = 8;

/** Only media in the same folder or below it. Anything else is not a next segment. */
export function nextNameOf(name: string, next: string): string | undefined {
  try {
    const path = decodeURIComponent(next).replace(/\?.*/s, '');
    if (/^\/|:|\\|(^|\/)\.\.(\/|$)/.test(path) || !hasMediaExtension(path)) return undefined;
    return cleanPath(posix.join(posix.dirname(name), path));
  } catch {
    return undefined;
  }
}

/** It acts once the present answer is complete, within the prefetch budget. */
export function followNext(parts: NextObjectParts): FollowNext {
  const opening = new Set<string>();
  const prefetch = async (request: IncomingMessage, wanted: Wanted): Promise<void> => {
    const link = parts.origin.link(wanted.address.name);
    const [prefetcher, load] = [parts.prefetchers.on(link), parts.fills.loadOn(link)];
    if (!prefetcher.mayGuess || (await parts.gate.refusalOf(request, wanted, 'open'))) return;
    const [startedMs, startBytes] = [performance.now(), load.receivedBytes];
    const { file } = await parts.lookup.at(wanted.address, { range: { start: 0, end: 1 } });
    prefetcher.spend(startedMs, load.receivedBytes - startBytes);
    if (!file.stored || file.sizeBytes > MAX_SEGMENT_BYTES) return;
    prefetcher.hint([{ video: file.video, range: { start: 0, end: file.sizeBytes } }]);
  };
  return (request, response, next) => {
    response.once('finish', () => {
      const wanted = wantedBy(request);
      const name = nextNameOf(wanted.address.name, next);
      if (!name || opening.has(name) || opening.size >= MAX_OPENING) return;
      opening.add(name);
      // The player's own request will meet the same failure, and report it.
      void prefetch(request, { ...wanted, address: wanted.address.beside(name) })
        .catch(() => {})
        .finally(() => opening.delete(name));
    });
  };
}
