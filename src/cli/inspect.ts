import type { Command } from 'commander';
import { Layout } from '../cache/layout.js';
import { snapshotOf } from '../cache/link.js';
import { PLAYER_BLOCK_BYTES } from '../cache/playback.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { checkWritable, save } from '../common/save.js';
import { indexFile } from '../ingest/index-file.js';
import { withAllFrames } from '../ingest/matroska/format.js';
import { formatFramesCsv, formatInspection, inspect } from '../inspect/inspection.js';
import type { Origin } from '../upstream/origin.js';
import { originOf } from '../config/origin-of.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { withMeasured } from '../storage/measured-distortion.js';
import { inputsOf, withoutSecrets } from '../inputs/inputs.js';
import { printable } from './progress.js';
import { addSettings } from './setting-options.js';

interface Flags extends GivenSettings {
  readonly json?: boolean;
  readonly csv?: string | true;
  readonly svg?: string | true;
}

async function layoutOf(
  file: string,
  given: GivenSettings,
): Promise<{ name: string; layout: Layout; isMeasured: boolean }> {
  const settings = parseSettings(given);
  const rule = { ...settings, maxEarlySeconds: settings.maxEarly, blockBytes: PLAYER_BLOCK_BYTES };
  let origin: Origin | undefined;
  const open = (address: string): Origin => (origin = originOf({ ...settings, origin: address }));
  try {
    const [input, ...more] = await inputsOf(file, open, new AbortController().signal);
    if (more.length > 0) throw new SeekcacheError('bad-input', 'it holds several videos: name one');
    const index = await input!.open(async (bytes) => withAllFrames(bytes, await indexFile(bytes)));
    const measured = withMeasured(settings.data, index);
    const layout = new Layout(measured ?? index, rule, snapshotOf(input!.link));
    return { name: input!.name, layout, isMeasured: measured !== undefined };
  } catch (error) {
    const code = error instanceof SeekcacheError ? error.code : 'bad-input';
    throw new SeekcacheError(code, `${printable(withoutSecrets(file))}: ${messageOf(error)}`);
  } finally {
    await origin?.close();
  }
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
  const { name, layout, isMeasured } = await layoutOf(file, given);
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
  addSettings(command, [
    'data',
    'maxEarly',
    'segmentGops',
    'prefixGops',
    'roundTrip',
    'originRate',
  ]).action(run);
}
