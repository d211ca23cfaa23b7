import { messageOf, SeekcacheError } from '../../common/errors.js';
import { notIndexable } from '../limits.js';
import { Draft } from './draft.js';
import { readHls } from './hls.js';
import type { Tracks, Variables } from './listing.js';

export interface PlaylistJob {
  readonly text: string;
  readonly address: string;
  readonly variables: Variables | undefined;
}

/** Checks every limit, and expands no template yet. */
export async function parsePlaylist(job: PlaylistJob): Promise<{ draft: Draft; tracks: Tracks }> {
  const { text, address, variables } = job;
  const draft = new Draft(address);
  if (text.startsWith('#EXTM3U')) return { draft, tracks: readHls(text, draft, variables) };
  if (!text.startsWith('<')) throw notIndexable('it begins with neither #EXTM3U nor XML');
  const { readDash } = await import('./dash.js');
  try {
    return { draft, tracks: readDash(text, address, draft) };
  } catch (error) {
    if (error instanceof SeekcacheError) throw error;
    // The library trips over some damage, and then speaks of its own variables.
    if ((error as Error).name !== 'Error')
      throw notIndexable('one of its tags or attributes is damaged');
    throw notIndexable(`its XML is damaged: ${messageOf(error).replace(/:undefined$/, '')}`);
  }
}
