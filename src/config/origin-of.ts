import type { Logger } from 'pino';
import { SeekcacheError } from '../common/errors.js';
import type { LoopMark } from '../upstream/cdn-loop.js';
import type { HttpOriginOptions } from '../upstream/http-origin.js';
import type { OriginSet } from '../upstream/live-origin.js';
import { NamedOrigins } from '../upstream/named-origins.js';
import { openOrigin } from '../upstream/open-origin.js';
import type { Origin } from '../upstream/origin.js';
import { Peer } from '../upstream/peer.js';
import { SIBLING_HEADERS, Upstream } from '../upstream/upstream.js';
import type { OriginSettings, Settings } from './settings.js';
import { peerToken } from '../auth/access.js';
import { withoutKeys } from '../upstream/http-client.js';

/** The origin or origins that the settings name. */
export function originOf(settings: Settings, onRequest?: () => void): Origin {
  const plain = settings.origin
    ? open(settings.origin, { ...settings, onRequest }, settings.atRoot)
    : undefined;
  const named = [...settings.origins].map(
    ([name, own]) => [name, open(own.origin!, { ...own, onRequest })] as const,
  );
  if (named.length > 0) return new NamedOrigins(new Map(named), plain);
  if (plain) return plain;
  throw new SeekcacheError('bad-input', 'Say where the videos are: --origin URL or --origin DIR.');
}

/** Puts the siblings and the parent, if there are any, in front of an origin. */
export function upstreamOf(
  origin: Origin,
  settings: Settings,
  mark: LoopMark,
  log: Logger,
  {
    mayCopy,
    onRequest,
  }: { mayCopy(this: void, peer: string, path: string): boolean; onRequest(this: void): void },
): Origin {
  const { linkSecret, password } = settings;
  const token = linkSecret ? peerToken(linkSecret) : password;
  const patienceMs = 1000 * settings.peerTimeout;
  const peerAt = (url: string, headers = {}): Peer =>
    new Peer(url, {
      ...linkOptions(settings),
      headers,
      onRequest,
      patienceMs,
      credentials: token ? () => ({ authorization: `Bearer ${token}` }) : undefined,
      onChange(peer, cause) {
        if (cause) log.warn({ peer, cause }, 'A peer is down, and is passed over');
        else log.info({ peer }, 'A peer is back');
      },
    });
  return new Upstream({
    origin,
    mark,
    mayCopy,
    patienceMs,
    parent: settings.parent ? peerAt(settings.parent) : undefined,
    siblings: (settings.siblings ?? []).map((url) => peerAt(url, SIBLING_HEADERS)),
  });
}

/** Metrics and the log know the files of `--origin` by the name `default`. */
export function withNames(origin: Origin, { origins }: Settings): OriginSet {
  const nameOf = (path: string): string => {
    const first = path.slice(0, Math.max(0, path.indexOf('/')));
    return origins.has(first) ? first : 'default';
  };
  return { origin, nameOf };
}

function open(
  address: string,
  settings: OriginSettings & Pick<HttpOriginOptions, 'onRequest'>,
  isAtRoot = false,
): Origin {
  const { originHeader, originConnections } = settings;
  const credentials = (): Record<string, string> => originHeader ?? {};
  const hasKey = Object.keys(withoutKeys(credentials())).length < Object.keys(credentials()).length;
  const options = {
    ...settings,
    connections: originConnections,
    credentials,
    isAtRoot,
    hasKey: () => hasKey,
  };
  return openOrigin(address, { ...linkOptions(settings), ...options });
}

function linkOptions(settings: OriginSettings): HttpOriginOptions {
  return {
    timeoutMs: 1000 * settings.originTimeout,
    fixedLink: { roundTripMs: settings.roundTrip, bytesPerSecond: settings.originRate },
  };
}
