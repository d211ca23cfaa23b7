// Format 2 named a script's file by its whole query, token and all. Format 3 keeps only a digest.
import { Address } from '../upstream/address.js';
import { encodePath } from '../upstream/clean-path.js';
import { splitName, withoutDigest } from '../upstream/names.js';
import type { CatalogThread } from '../storage/data-folder.js';
import { namesFor } from './bindings.js';
import { parseMetadata } from './cached-file.js';

export async function migrateNames(
  catalog: CatalogThread,
  queryKeys: readonly string[] = [],
): Promise<void> {
  for (const { id, name, facts } of await catalog.ask('unvetted')) {
    const { path, query } = splitName(name);
    const address = new Address(encodePath(path), query, undefined, queryKeys);
    const hasDigest = withoutDigest(name) !== name;
    if (!facts || (address.name === name && !hasDigest)) continue;
    const metadata = parseMetadata(facts);
    // A start that was killed has got this far.
    if (metadata.addresses) continue;
    let next = name;
    if (!hasDigest) {
      for (next of namesFor(address)) if (!(await catalog.ask('fileNamed', next))) break;
      metadata.location = metadata.location.replace(
        /\?.*/s,
        splitName(next).query.replace(/^./, '?$&'),
      );
    }
    const addresses = hasDigest ? {} : { [address.digest]: metadata.checkedMs };
    const answers = [{ start: 0, end: metadata.info.sizeBytes, id: 0 }];
    catalog.tell('renameVideo', name, next);
    catalog.tell(
      'saveFile',
      id,
      next,
      JSON.stringify({ ...metadata, addresses, answers, isGuarded: true }),
    );
  }
  catalog.tell('endVetting');
}
