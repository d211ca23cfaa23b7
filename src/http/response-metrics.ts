import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Metrics } from '../proxy/metrics.js';
import type { Handler } from './chain.js';
import { pathOf } from './request.js';

/** A fixed list, so that no client can add series. */
const ROUTES =
  /^\/(?:(media|hls|dash|healthz|metrics|api\/(?:seek|hint|preview|wait|admin|stats))(?:\/|$)|(api)\/)/i;

export function routeOf(request: IncomingMessage): string {
  const [, exact, other] = ROUTES.exec(pathOf(request)) ?? [];
  return `/${(exact ?? other ?? '').toLowerCase()}`;
}

/** Counts each answer as it begins. */
export function measureResponses(
  metrics: Pick<Metrics, 'emit'>,
  route: (request: IncomingMessage) => string,
): Handler {
  return (request, response, next) => {
    const startedMs = performance.now();
    const name = route(request);
    next();
    // A hit in memory has been answered by now, and needs no hook.
    if (response.headersSent) {
      metrics.emit('response', name, response.statusCode, performance.now() - startedMs);
      return;
    }
    const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
    response.writeHead = (...args: unknown[]) => {
      writeHead(...args);
      metrics.emit('response', name, response.statusCode, performance.now() - startedMs);
      return response;
    };
  };
}
