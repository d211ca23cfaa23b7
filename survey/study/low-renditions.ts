// The two lower renditions that a study can have made of a clip. Neither has sound, since the clip
// plays on beneath it.
import { runFfmpeg } from '../../src/ingest/ffmpeg.js';
import type { SampleTable } from '../../src/frames/sample-table.js';
import { describeTracks } from '../../src/packaging/descriptions.js';
import { encodeStretches } from '../../src/packaging/low/encode.js';
import { recipeFor } from '../../src/packaging/low/recipe.js';
import { startsOf, stretchOf, type Stretch } from '../../src/packaging/low/source.js';
import { presentationOf } from '../../src/packaging/presentation.js';
import { bytesOf, FragmentReader } from '../../src/packaging/read-fragments.js';

export interface Maker {
  /** What sets the result apart from others of the same clip. */
  readonly recipe: string;
  write(output: string): Promise<void>;
}

/** A quarter of the height is about where the lowest rendition of a usual ladder lies. */
export function scaledCopy(path: string, height: number | undefined): Maker {
  const scale = `scale=-2:2*ceil(${height ?? 'ih/4'}/2)`;
  const options = `-map 0:v:0 -vf ${scale} -c:v libx264 -preset veryfast -crf 28 -pix_fmt yuv420p -g 25`;
  return {
    recipe: `${height}`,
    write: (output) =>
      runFfmpeg({ path, demuxer: 'mov', outputOptions: options.split(' '), output }),
  };
}

/** The pictures that the cache makes for a low start, by its own recipe and encoder. */
export function cacheRendition(name: string, bytes: Buffer, index: SampleTable): Maker {
  const source = presentationOf(index, describeTracks(name, index));
  const recipe = recipeFor(source);
  async function write(output: string): Promise<void> {
    const stretches: Stretch[] = [];
    for (const segment of source.video.numbers()) {
      const { pictures } = await stretchOf(source, segment, async function* ({ start, end }) {
        yield bytes.subarray(start, end);
      });
      stretches.push({ pictures, sound: [] });
    }
    const { signal } = new AbortController();
    const made = await encodeStretches(source, recipe, stretches, startsOf(source.video), signal);
    const path = bytesOf(new FragmentReader().push(Buffer.concat(made)));
    // An element can seek in a file only by its index, which fragments lack.
    await runFfmpeg({ path, demuxer: 'mov', outputOptions: ['-c', 'copy'], output });
  }
  return { recipe: `${recipe.height} lines at ${recipe.pictureRate} bit/s`, write };
}
