import { dirname, posix } from 'node:path';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { MAX_PLAYLIST_BYTES } from '../ingest/playlists/listing.js';
import { cleanPath } from '../upstream/clean-path.js';
import { HttpOrigin } from '../upstream/http-origin.js';
import { readAll, type Origin } from '../upstream/origin.js';
import { originOf } from '../config/origin-of.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { commandsFor, libraryOf, type Commands } from './commands.js';
import { checkFile } from './file-checks.js';
import { note, type Finding } from './finding.js';
import { checkServer } from './server-checks.js';
import { inputsOf, withoutSecrets } from '../inputs/inputs.js';

export interface DoctorOptions extends GivenSettings {
  readonly site?: string;
  readonly timeout?: number;
}

export interface Diagnosis {
  readonly url: string;
  readonly findings: Finding[];
  /** The `serve` command, with the flags that the findings call for. */
  readonly command: string;
}

/** For closing connections and printing. */
const SPARE_MS = 1000;

export async function examine(
  address: string,
  { site, timeout = 10, ...given }: DoctorOptions,
): Promise<Diagnosis> {
  const settings = parseSettings(given);
  const isWeb = /^https?:/i.test(address);
  if (isWeb && URL.parse(address)?.pathname.endsWith('/')) {
    throw new SeekcacheError('bad-input', 'Give the address of one video, not of its folder.');
  }
  if (!(timeout >= 2 && timeout <= 3600)) {
    throw new SeekcacheError('bad-input', '--timeout takes from 2 to 3600 seconds.');
  }
  // It counts from the start of the process, unless that alone took half of it.
  const leftMs = Math.max(500 * timeout, 1000 * timeout - SPARE_MS - performance.now());
  const signal = AbortSignal.timeout(Math.round(leftMs));
  const findings: Finding[] = [];
  let folder = dirname(address);
  let origin: Origin | undefined;
  let commands!: Commands;
  const open = (place: string): Origin =>
    (origin = originOf({ ...settings, origin: (folder = place) }));
  const run = async (): Promise<void> => {
    const input = (await inputsOf(address, open, signal))[0]!;
    const openAbove = (place: string): Origin => originOf({ ...settings, origin: place });
    const patience = AbortSignal.timeout(Math.round(leftMs / 4));
    const { root, path } = await libraryOf(folder, input.name, openAbove, patience);
    commands = commandsFor(root, path, given);
    if (origin instanceof HttpOrigin) {
      // A bucket's error document says more than its status does.
      if (!isWeb) await input.open(async () => {});
      const checks = checkServer({ origin, path: input.name, site, signal, commands });
      let step;
      while (!(step = await checks.next()).done) findings.push(step.value);
      if (!step.value) return;
    }
    const readBeside = async (path: string): Promise<Buffer> => {
      const name = cleanPath(posix.join(posix.dirname(input.name), path));
      const range = { start: 0, end: MAX_PLAYLIST_BYTES + 1 };
      return readAll((await (origin ?? open(folder)).read(name, range, { signal })).body);
    };
    await input.open(async (source) => {
      for await (const found of checkFile(
        input,
        source,
        { ...settings, signal, commands },
        readBeside,
      ))
        findings.push(found);
    });
  };
  try {
    await run();
  } catch (error) {
    if (
      !signal.aborted &&
      (findings.length === 0 || !hasCode(error, 'origin-failed', 'unavailable'))
    )
      throw error;
    if (findings.length === 0)
      throw new SeekcacheError('origin-timeout', 'The origin did not answer in time.');
    const cause = signal.aborted ? 'Time ran out.' : (error as Error).message;
    findings.push(
      note(
        'unfinished',
        `Some checks were left out. ${cause}`,
        'Try again, with a longer --timeout.',
      ),
    );
  } finally {
    await origin?.close();
  }
  const command = [commands.serve, ...findings.flatMap(({ flags }) => flags ?? [])].join(' ');
  return { url: withoutSecrets(address), findings: [...findings, ...commands.notes], command };
}
