// A folder as one viewer may see it, for the share and for the library page.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Entrance } from '../auth/entrance.js';
import { Turns } from '../ingest/turns.js';
import type { Lister } from '../upstream/listing/lister.js';
import { isTitleName } from '../upstream/listing/shown.js';
import { isFolder, type Entry } from '../upstream/listing/source.js';
import type { Requester } from '../upstream/requester.js';
import { hasCode, HttpError, SeekcacheError } from '../common/errors.js';

export interface FolderParts extends Pick<
  Entrance,
  'gate' | 'addresses' | 'isStaff' | 'hasLogins'
> {
  readonly lister: Lister;
  isBlocked(name: string): boolean;
}

const ASKED_AT_ONCE = 8;
/** A folder in which a viewer is refused this many titles in a row is taken to be closed to them. */
const TITLES_TRIED = 25;

/** Under `--authorize origin` the origin lists a folder for the viewer, with their own login. */
export function loginFor(
  { addresses }: FolderParts,
  request: IncomingMessage,
  response: ServerResponse,
  folder: string,
): Requester | undefined {
  return addresses.ofName(`${folder}x`, request, response).address.requester;
}

/**
 * Those of the entries that the viewer may fetch, and the folders that hold any. If logins leave
 * nothing, it fails as the first refusal did, which may be what makes a player ask for a password.
 */
export async function visibleAmong(
  parts: FolderParts,
  request: IncomingMessage,
  entries: readonly Entry[],
  requester: Requester | undefined,
  enough = Infinity,
): Promise<Entry[]> {
  const { gate, addresses, lister } = parts;
  const isChecked = parts.hasLogins && !parts.isStaff(request);
  const refusals: Error[] = [];
  const mayFetch = async (path: string): Promise<boolean> => {
    const refusal = await gate.refusalOf(request, addresses.ofName(path, request), 'list');
    if (refusal) refusals.push(refusal);
    return !refusal;
  };
  const mayEnter = async (folder: string): Promise<boolean> => {
    if (parts.isBlocked(folder)) return false;
    if (!isChecked || requester) return true;
    let tried = 0;
    for await (const { path } of lister.walk(folder)) {
      if (!isTitleName(path)) continue;
      if (await mayFetch(path)) return true;
      if (++tried === TITLES_TRIED) break;
    }
    return false;
  };
  const turns = new Turns(ASKED_AT_ONCE);
  let found = 0;
  const isVisible = async ({ path }: Entry): Promise<boolean> => {
    if (found >= enough || request.socket.destroyed) return false;
    const isOpen = await (isFolder(path) ? mayEnter(path).catch(() => false) : mayFetch(path));
    if (isOpen) found++;
    return isOpen;
  };
  const verdicts = await Promise.all(entries.map((one) => turns.run(() => isVisible(one))));
  const visible = entries.filter((_entry, at) => verdicts[at]);
  if (isChecked && visible.length === 0 && refusals[0]) throw nameless(refusals[0]);
  return visible;
}

/** A title's refusal names it, also in the address of a login page, and the viewer must not learn names. */
function nameless(refusal: Error): Error {
  const challenge = refusal instanceof HttpError && refusal.headers['WWW-Authenticate'];
  const message = 'Nothing in this folder is open to you.';
  if (challenge)
    return new HttpError('unauthorized', message, 401, { 'WWW-Authenticate': challenge });
  const { code } = refusal as SeekcacheError;
  const isNo = hasCode(refusal, 'unauthorized', 'forbidden', 'not-found');
  return new SeekcacheError(code, isNo ? message : 'The login could not be checked.');
}
