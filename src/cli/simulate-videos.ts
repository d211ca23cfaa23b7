import { hasCode, messageOf, SeekcacheError } from '../common/errors.js';
import type { SampleTable } from '../frames/sample-table.js';
import { indexFile } from '../ingest/index-file.js';
import { openOrigin } from '../origin/open-origin.js';
import type { Origin } from '../origin/origin.js';
import { encodePath } from '../origin/clean-path.js';
import { indexNamed } from '../replay/workload/names.js';
import type { LibraryVideo } from '../replay/workload/workload.js';
import { inputsOf, withoutSecrets, type Input } from './ingest-inputs.js';
import type { Progress } from './progress.js';

interface Candidate {
  readonly name: string;
  load(this: void): Promise<LibraryVideo>;
}

/** Indexes real files, in order of name within each source. A web folder is asked for `names`. */
export async function indexVideos(
  sources: readonly string[],
  names: readonly string[] | undefined,
  progress: Progress,
): Promise<LibraryVideo[]> {
  const origins: Origin[] = [];
  const open = (address: string): Origin => origins[origins.push(openOrigin(address)) - 1]!;
  const { signal } = new AbortController();
  const indexOf = (input: Input): Promise<SampleTable> => input.open((bytes) => indexFile(bytes));
  const find = async (source: string): Promise<Candidate[]> => {
    const folder = /^https?:\/\/[^?]*\/(?=\?|$)/i.exec(source)?.[0];
    if (folder && names) {
      const indexAt = async (path: string): Promise<SampleTable> => {
        const url = folder + encodePath(path) + source.slice(folder.length);
        return indexOf((await inputsOf(url, open, signal))[0]!);
      };
      return names.map((name) => ({ name, load: () => indexNamed(name, indexAt) }));
    }
    return (await inputsOf(source, open, signal))
      .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
      .map((input) => ({
        name: input.name,
        load: async () => ({ name: input.name, index: await indexOf(input) }),
      }));
  };

  const videos = new Map<string, LibraryVideo>();
  try {
    for (const source of sources) {
      const inputs = await find(source).catch((error: unknown) => {
        const problem = `--videos ${withoutSecrets(source)}: ${messageOf(error)}.`;
        throw new SeekcacheError('bad-input', problem);
      });
      for (const [number, { name, load }] of inputs.entries()) {
        if (videos.has(name))
          throw new SeekcacheError('bad-input', `Two videos are named ${name}.`);
        progress.update('Indexing', number / inputs.length);
        try {
          videos.set(name, await load());
        } catch (error) {
          if (!hasCode(error, 'not-indexable', 'not-found')) throw error;
          progress.say(`Leaving out ${name}: ${error.message}`);
        }
      }
    }
  } finally {
    await Promise.all(origins.map((origin) => origin.close()));
  }
  if (videos.size > 0) return [...videos.values()];
  throw new SeekcacheError('bad-input', '--videos names no file that can be indexed.');
}
