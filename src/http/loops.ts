import type { ServerResponse } from 'node:http';
import { hasCode, SeekcacheError } from '../common/errors.js';
import type { LoopMark } from '../upstream/cdn-loop.js';
import { readAll, type Origin } from '../upstream/origin.js';
import type { Handler } from './chain.js';
import { viaOf } from './request.js';
import type { Address } from '../upstream/address.js';

const SUSPICIOUS_MS = 2000;

/** Refuses a request that has been here before, which would otherwise wait for itself. */
export function refuseLoops(mark: LoopMark): Handler {
  return (request, _response, next) => {
    if (!mark.isIn(viaOf(request))) return next();
    throw new SeekcacheError('loop-detected', 'These caches form a loop: check their origins.');
  };
}

/**
 * Two requests that enter a loop at different caches each join the other's fetch, and neither comes
 * round. So one that is slow to be answered sends a probe on, and this rejects if that comes round.
 */
export function watchForLoop(
  origin: Pick<Origin, 'read'>,
  spelling: Address,
  via: string,
  response: ServerResponse,
): Promise<never> {
  return new Promise((_resolve, reject) => {
    const timer = setTimeout(() => {
      if (response.headersSent) return;
      origin
        .read(spelling.name, { start: 0, end: 1 }, { via, spelling, purpose: 'check' })
        .then(({ body }) => readAll(body))
        .catch((error: unknown) => hasCode(error, 'loop-detected') && reject(error));
    }, SUSPICIOUS_MS);
    response.once('close', () => clearTimeout(timer));
  });
}
