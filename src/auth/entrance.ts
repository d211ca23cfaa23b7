// Sets up all that stands between a request and a title, as the settings ask.
import { SeekcacheError } from '../common/errors.js';
import type { Service } from '../proxy/service.js';
import {
  HttpClient,
  locationBelow,
  locationOf,
  type HttpResponse,
} from '../upstream/http-client.js';
import { staffOf } from './access.js';
import { Addresses } from '../http/addresses.js';
import { functionCheck, originCheck, urlCheck, type Authorize } from './authorizers.js';
import { Gate, type Check, type IsStaff } from './gate.js';
import { Requesters } from './requesters.js';
import type { Settings } from '../config/settings.js';
import { linkCheck } from './signed-links.js';

export interface EntranceParts extends Pick<
  Service,
  'origin' | 'lookup' | 'resolver' | 'decisions' | 'titles' | 'members'
> {
  /** Asked before the links and logins. */
  readonly firstCheck: Check;
  readonly authorize?: Authorize | undefined;
}

export interface Entrance {
  readonly gate: Gate;
  readonly addresses: Addresses;
  readonly isStaff: IsStaff;
  /** Somebody is asked about each viewer. */
  readonly hasLogins: boolean;
  close(): Promise<void>;
}

/** How often decisions are looked over within their lifetime. */
const SWEEPS = 6;

/** It outlasts reloads, which may change the admin token and the link secret. */
export function openEntrance(parts: EntranceParts, settingsNow: () => Settings): Entrance {
  const settings = settingsNow();
  const { origin, lookup, resolver, decisions, titles, authorize } = parts;
  const ttlMs = 1000 * settings.authorizeTtl;
  const isStaff = staffOf(settingsNow);
  const requesters = new Requesters();
  const hasSignedLinks = (): boolean => settingsNow().linkSecret !== undefined;
  const addresses = new Addresses({ ...parts, settings, requesters, isStaff, hasSignedLinks });
  const asking = { decisions, requesters, isStaff, ttlMs };
  const checks = [parts.firstCheck, linkCheck(settingsNow, isStaff)];
  let client: HttpClient | undefined;
  if (authorize) checks.push(functionCheck(asking, authorize));
  if (settings.authorize === 'origin') checks.push(originCheck(lookup, resolver));
  else if (settings.authorize) {
    const relocate = (response: HttpResponse): string | undefined => {
      const base = settings.atRoot && origin.siteOf?.('')?.server.base;
      return base ? locationBelow('/', base, locationOf(response)) : locationOf(response)?.href;
    };
    client = new HttpClient({ timeoutMs: 1000 * settings.originTimeout });
    const prefix = settings.atRoot ? '/' : '/media/';
    checks.push(urlCheck(asking, { url: settings.authorize, client, prefix, relocate }));
  }
  const gate = new Gate(checks, titles.titlesOf, (name, request) =>
    addresses.ofName(name, request),
  );
  const hasLogins = Boolean(settings.authorize ?? authorize);
  const timer = hasLogins
    ? setInterval(() => void gate.recheck(), ttlMs / SWEEPS).unref()
    : undefined;
  return {
    ...{ gate, addresses, isStaff, hasLogins },
    async close() {
      clearInterval(timer);
      await client?.close();
    },
  };
}

/** A folder or a bucket would admit everybody. */
export function checkAuthorize({ authorize, origin, origins, password, atRoot }: Settings): void {
  if (password && (authorize || atRoot)) {
    const message = `--password cannot go with ${atRoot ? '--at-root' : '--authorize'}`;
    throw new SeekcacheError(
      'bad-input',
      `${message}, which sends a viewer's login on to the site.`,
    );
  }
  const all = [origin, ...[...origins.values()].map((own) => own.origin)];
  if (authorize !== 'origin' || all.every((address) => !address || /^https?:/i.test(address)))
    return;
  const message = '--authorize origin needs a web server. A folder or a bucket knows no viewers';
  throw new SeekcacheError('bad-input', `${message}, so give the URL of something that does.`);
}
