// Sets up all that stands between a request and a title, as the settings ask.
import type { Lookup } from '../delivery/lookup.js';
import type { CachedFiles } from '../delivery/cached-files.js';
import { SeekcacheError } from '../common/errors.js';
import { HttpClient, locationOf } from '../origin/http-client.js';
import type { Logins } from '../origin/logins.js';
import type { Origin } from '../origin/origin.js';
import { staffOf } from './access.js';
import { Addresses } from './addresses.js';
import { askingOrigin, askingUrl, type Authorize, type Relocate } from './authorizers.js';
import { functionCheck } from './function-check.js';
import { Gate, type Check, type TitlesOf, type IsStaff } from './gate.js';
import { LoginCheck, scopesOf, widerScopesOf } from './login-check.js';
import { locationBelow } from './pass-through.js';
import type { Settings } from './settings.js';
import { linkCheck } from './signed-links.js';

export interface EntranceParts {
  readonly origin: Pick<Origin, 'siteOf'>;
  readonly files: Pick<CachedFiles, 'get'>;
  readonly lookup: Pick<Lookup, 'doubt'>;
  readonly logins: Logins;
  /** Asked before the links and logins. */
  readonly firstChecks?: readonly Check[];
  readonly titlesOf?: TitlesOf;
  readonly authorize?: Authorize | undefined;
}

export interface Entrance {
  readonly gate: Gate;
  readonly addresses: Addresses;
  readonly isStaff: IsStaff;
  close(): Promise<void>;
}

/** How often decisions are looked over within their lifetime. */
const SWEEPS = 6;

/** It outlasts reloads, which may change the admin token and the link secret. */
export function openEntrance(parts: EntranceParts, settingsNow: () => Settings): Entrance {
  const settings = settingsNow();
  const { origin, files, lookup, logins, authorize, titlesOf = () => [] } = parts;
  const { queryKey: queryKeys = [], atRoot } = settings;
  const ttlMs = 1000 * settings.authorizeTtl;
  const isStaff = staffOf(settingsNow);
  const hasLogins = Boolean(settings.authorize ?? authorize);
  const addresses = new Addresses({
    origin,
    queryKeys,
    hasSignedLinks: () => settingsNow().linkSecret !== undefined,
    logins: hasLogins ? logins : undefined,
  });
  logins.scopesOf = (name) => scopesOf(name, titlesOf);
  logins.widerScopesOf = (name) => widerScopesOf(name, titlesOf);

  const relocate: Relocate = (response) => {
    const base = atRoot && origin.siteOf?.('')?.server.base;
    return base ? locationBelow('/', base, response) : locationOf(response)?.href;
  };
  const isOrigin = settings.authorize === 'origin';
  const url = isOrigin ? undefined : settings.authorize;
  const client = url ? new HttpClient({ timeoutMs: 1000 * settings.originTimeout }) : undefined;
  const originSide = {
    logins,
    cachedSizeOf: (name: string) => files.get(name)?.sizeBytes,
    doubt: (name: string) => lookup.doubt(name),
  };
  const loginCheck =
    settings.authorize &&
    new LoginCheck({
      ...{ ttlMs, addresses, isStaff },
      ask: url
        ? askingUrl(url, atRoot ? '/' : '/media/', client!, relocate)
        : askingOrigin(origin, queryKeys, relocate),
      origin: isOrigin ? originSide : undefined,
      onRevoked: () => void gate.recheck(),
    });
  const checks = [
    linkCheck(() => settingsNow().linkSecret, isStaff),
    authorize && functionCheck({ authorize, ttlMs, addresses, isStaff }),
    loginCheck,
  ].filter((check) => typeof check === 'object');
  const gate: Gate = new Gate([...(parts.firstChecks ?? []), ...checks], titlesOf);

  const sweep = (): void => {
    void gate.recheck();
    if (loginCheck) loginCheck.renew();
  };
  const timer = hasLogins ? setInterval(sweep, ttlMs / SWEEPS).unref() : undefined;
  return {
    ...{ gate, addresses, isStaff },
    async close() {
      clearInterval(timer);
      await client?.close();
    },
  };
}

/** A folder or a bucket would admit everybody. */
export function checkAuthorize({ authorize, origin, origins }: Settings): void {
  const all = [origin, ...[...origins.values()].map((own) => own.origin)];
  if (authorize !== 'origin' || all.every((address) => !address || /^https?:/i.test(address)))
    return;
  const message = '--authorize origin needs a web server. A folder or a bucket knows no viewers';
  throw new SeekcacheError('bad-input', `${message}, so give the URL of something that does.`);
}
