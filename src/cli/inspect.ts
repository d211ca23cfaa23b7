import type { Command } from 'commander';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { checkWritable, save } from '../common/save.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { withoutSecrets } from '../inputs/inputs.js';
import { readLayout } from '../inputs/videos.js';
import { formatFramesCsv, formatInspection, inspect } from '../inspect/inspection.js';
import { printable } from './progress.js';
import { LAYOUT_SETTINGS, readingOf } from './reading.js';
import { addSettings } from './setting-options.js';

interface Flags extends GivenSettings {
  readonly json?: boolean;
  readonly csv?: string | true;
  readonly svg?: string | true;
}

async function run(file: string, { json, csv, svg, ...given }: Flags): Promise<void> {
  const printed = [json, csv, svg].filter((flag) => flag === true).length;
  if (printed > 1) {
    throw new SeekcacheError('bad-input', 'Only one form can be printed. Give the others a file.');
  }
  const taken = [file];
  for (const path of [csv, svg].filter((flag) => typeof flag === 'string')) {
    checkWritable(path, taken, 'this run uses it');
    taken.push(path);
  }
  const reading = readingOf(parseSettings(given));
  const { name, layout, isMeasured } = await readLayout(file, reading).catch((error: unknown) => {
    const code = error instanceof SeekcacheError ? error.code : 'bad-input';
    throw new SeekcacheError(code, `${printable(withoutSecrets(file))}: ${messageOf(error)}`);
  });
  const put = (place: string | true, text: string): void =>
    void (place === true ? process.stdout.write(text) : save(place, text));
  if (json) put(true, `${JSON.stringify(inspect(name, layout, isMeasured))}\n`);
  if (printed === 0) put(true, formatInspection(inspect(printable(name), layout, isMeasured)));
  if (csv) put(csv, formatFramesCsv(layout));
  if (svg) put(svg, (await import('../inspect/strip.js')).drawStrip(printable(name), layout));
}

export function register(program: Command): void {
  const command = program
    .command('inspect')
    .description("Show a video's GOPs, frames and segments")
    .argument('<file|url>', 'An MP4 or Matroska video')
    .option('--json', 'Print one JSON document')
    .option('--csv [file]', 'A row for each frame. Without a file, print it')
    .option('--svg [file]', 'A strip of the frames. Without a file, print it');
  addSettings(command, LAYOUT_SETTINGS).action(run);
}
