// Reads what a request asks for. Of its query, the parts that are seekcache's own are left out, and
// the rest reaches the origin as it was spelt.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { SeekcacheError } from '../common/errors.js';
import { addressAt, type AddressSettings } from '../titles/ladders/addresses.js';
import { cleanPath, encodePath, refuseClimbing } from '../upstream/clean-path.js';
import { hasMediaExtension, keyOfPart, splitName } from '../upstream/names.js';
import type { Origin } from '../upstream/origin.js';
import { LOGIN_HEADERS, type Requester } from '../upstream/requester.js';
import type { IsStaff } from '../auth/gate.js';
import {
  clientOf,
  LINK_FOLDER,
  pathOf,
  queryText,
  rawQueryOf,
  type RouteKind,
  type Wanted,
} from './request.js';
import type { Requesters } from '../auth/requesters.js';
import type { Members } from '../titles/ladders/members.js';
import type { Address } from '../upstream/address.js';

export interface AddressParts {
  readonly origin: Pick<Origin, 'siteOf'>;
  readonly members: Pick<Members, 'addressOf'>;
  readonly requesters: Requesters;
  readonly isStaff: IsStaff;
  readonly settings: AddressSettings & { readonly authorize?: string | undefined };
  hasSignedLinks(): boolean;
}

const OWN_KEYS: Record<RouteKind, RegExp> = {
  media: /^CMCD$/,
  stream: /^(CMCD|parts|_HLS_\w+)$/,
  api: /^(CMCD|video|t|ms|session|bandwidth|height|rendition|buffered|begun|cancel)$/,
};
const PAGE_ROUTE = /\/(timeline|videos)(\/|$)/i;
const PAGE_KEYS = /^(from|to|wait|offset|limit|order|search|folder)$/;
const LINK_KEYS = /^(expires|signature)$/;
const MAX_NAME_LENGTH = 3072;

export class Addresses {
  constructor(private readonly parts: AddressParts) {}

  readonly ofMedia = (request: IncomingMessage, response?: ServerResponse): Wanted =>
    this.#wanted('media', pathOf(request).slice(1), '', request, response);

  readonly ofStream = (request: IncomingMessage, response?: ServerResponse): Wanted => {
    const path = pathOf(request);
    const slash = path.lastIndexOf('/');
    if (slash > 0) return this.#wanted('stream', path.slice(1, slash), '', request, response);
    const message = 'Ask for /hls/PATH/index.m3u8 or /dash/PATH/manifest.mpd.';
    throw new SeekcacheError('not-found', message);
  };

  readonly ofApi = (request: IncomingMessage, response?: ServerResponse): Wanted => {
    const given = queryText(request, 'video');
    const video = given && `/${given}`.replace(LINK_FOLDER, '').slice(1);
    if (!video) throw new SeekcacheError('bad-input', 'Name the video: ?video=PATH.');
    return this.ofName(video, request, response);
  };

  /** A name may have a query, as listings give it. */
  ofName(name: string, request: IncomingMessage, response?: ServerResponse): Wanted {
    const own = splitName(name);
    const { path, query } = this.parts.origin.siteOf?.(own.path) ? own : { path: name, query: '' };
    return this.#wanted('api', encodePath(cleanPath(path)), query, request, response);
  }

  queryOf(request: IncomingMessage, kind: RouteKind): string {
    if (!request.url!.includes('?')) return '';
    // The script hands over a file's query in one piece, so that it keeps its spelling.
    const moved = kind === 'api' ? queryText(request, 'query') : undefined;
    const own = OWN_KEYS[moved === undefined ? kind : 'media'];
    const isForPage = kind === 'api' && moved === undefined && PAGE_ROUTE.test(pathOf(request));
    const isOwn = (key: string): boolean =>
      own.test(key) ||
      (isForPage && PAGE_KEYS.test(key)) ||
      (this.parts.hasSignedLinks() && LINK_KEYS.test(key));
    const parts = (moved?.replace(/[^!"$-~]/gu, encodeURIComponent) ?? rawQueryOf(request)).split(
      '&',
    );
    return parts.filter((part) => !isOwn(keyOfPart(part))).join('&');
  }

  /** A link is signed for a name, so no other query may choose the file, unless a playlist has written it. */
  #signed(address: Address): Address {
    const { path, query } = splitName(address.title);
    const isNamed = this.parts.members.addressOf(address.name)?.query === address.query;
    return isNamed || !hasMediaExtension(path) ? address : address.with({ query });
  }

  #wanted(
    kind: RouteKind,
    path: string,
    named: string,
    request: IncomingMessage,
    response?: ServerResponse,
  ): Wanted {
    const { origin, settings, requesters, isStaff } = this.parts;
    const given = this.queryOf(request, kind);
    const query = named && given ? `${named}&${given}` : named || given;
    let address = addressAt(origin, settings, path, query);
    if (path.includes('%')) refuseClimbing(path);
    if (address.name.length > MAX_NAME_LENGTH)
      throw new SeekcacheError(
        'bad-input',
        `The path and query are over ${MAX_NAME_LENGTH} bytes long.`,
      );
    const isViewer = (): boolean => !isStaff(request) && !!origin.siteOf?.(address.name);
    if (settings.authorize === 'origin' && isViewer())
      address = address.with({ requester: requesters.loginOf(request, response) });
    else if (address.query && this.parts.hasSignedLinks() && isViewer())
      address = this.#signed(address);
    const requesterFor = (vary: readonly string[]): Requester | undefined => {
      const sent = vary.filter((name) => name in request.headers);
      if (sent.length === 0 || !isViewer()) return undefined;
      // Elsewhere a viewer's cookies are this host's, and none of the origin's business.
      if (settings.atRoot && sent.some((name) => LOGIN_HEADERS.includes(name)))
        return requesters.loginOf(request, response);
      return requesters.variantOf(
        request,
        sent.filter((name) => !LOGIN_HEADERS.includes(name)),
      );
    };
    return {
      kind,
      address,
      query,
      client: clientOf(request),
      isNamed: kind === 'api',
      requesterFor,
    };
  }
}
