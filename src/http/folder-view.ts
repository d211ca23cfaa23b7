// A folder as one viewer may see it, for the share and for the library page.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Entrance } from '../auth/entrance.js';
import { Turns } from '../ingest/turns.js';
import type { Lister } from '../upstream/listing/lister.js';
import { isTitleName } from '../upstream/listing/shown.js';
import { isFolder, type Entry } from '../upstream/listing/source.js';
import type { Requester } from '../upstream/requester.js';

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
 * nothing, it fails with the first refusal, which may be what makes a player ask for a password.
 */
export async function visibleAmong(
  parts: FolderParts,
  request: IncomingMessage,
  entries: readonly Entry[],
  requester: Requester | undefined,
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
  const verdicts = await Promise.all(
    entries.map(({ path }) =>
      turns.run(() => (isFolder(path) ? mayEnter(path).catch(() => false) : mayFetch(path))),
    ),
  );
  const visible = entries.filter((_entry, at) => verdicts[at]);
  if (isChecked && visible.length === 0 && refusals[0]) throw refusals[0];
  return visible;
}
