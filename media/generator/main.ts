// Remakes the sample clips: all of them, or those named on the command line.
import { messageOf } from '../../src/common/errors.js';
import { packagePath } from '../../src/common/package-path.js';
import { movie } from './movie.js';
import { news } from './news.js';
import { render } from './render.js';
import { sport } from './sport.js';

const clips = [sport, news, movie];
const known = clips.map((clip) => clip.name);
const names = process.argv.slice(2);

try {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new Error(`there is no clip "${unknown}"; choose from ${known.join(', ')}`);
  for (const clip of clips.filter(({ name }) => names.length === 0 || names.includes(name))) {
    console.log(`Making media/${clip.name}.mp4`);
    await render(clip, packagePath('media'));
  }
} catch (error) {
  console.error(`Cannot make the clips: ${messageOf(error)}`);
  process.exitCode = 1;
}
