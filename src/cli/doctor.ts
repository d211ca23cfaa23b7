import { dirname, posix } from 'node:path';
import type { Command } from 'commander';
import { hasCode, SeekcacheError } from '../common/errors.js';
import { MAX_PLAYLIST_BYTES } from '../ingest/playlists/listing.js';
import { cleanPath } from '../upstream/clean-path.js';
import { HttpOrigin } from '../upstream/http-origin.js';
import { readAll, type Origin } from '../upstream/origin.js';
import { originOf } from '../config/origin-of.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { STORAGE_ACCESS } from '../config/storage-settings.js';
import { commandsFor, libraryOf, type Commands } from './doctor/commands.js';
import { checkFile } from './doctor/file-checks.js';
import { note, type Finding } from './doctor/finding.js';
import { checkServer } from './doctor/server-checks.js';
import { inputsOf, withoutSecrets } from '../inputs/inputs.js';
import { addSettings, collect } from './setting-options.js';

interface Flags extends GivenSettings {
  readonly site?: string;
  readonly timeout?: number;
  readonly json?: boolean;
}

/** For closing connections and printing. */
const SPARE_MS = 1000;

export function register(program: Command): void {
  const command = program
    .command('doctor')
    .description('Say what stands between an origin and fast seeks, and what mends it')
    .argument(
      '<url>',
      'One video at the origin. A file, a folder or s3://bucket/prefix will do too',
    )
    .option('--site <url>', 'The site whose pages will play it, if it has another host')
    // It has no variable, or a key that is set for serve would go to any URL named here.
    .option('--origin-header <header>', 'Sent with each request, like "Cookie: …"', collect)
    .option('--timeout <seconds>', 'How long it may take (default: 10)', Number)
    .option('--json', 'Print the report as JSON');
  addSettings(command, ['maxEarly', ...STORAGE_ACCESS]).action(
    async (address: string, { json, ...flags }: Flags) => {
      const { commands, findings } = await examine(address, flags);
      const serve = [commands.serve, ...findings.flatMap((f) => f.flags ?? [])];
      const report = { url: withoutSecrets(address), findings, command: serve.join(' ') };
      console.log(json ? JSON.stringify(report, null, 2) : textOf(findings, report.command));
    },
  );
}

async function examine(
  address: string,
  { site, timeout = 10, ...given }: Flags,
): Promise<{ commands: Commands; findings: Finding[] }> {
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
  return { commands, findings: [...findings, ...commands.notes] };
}

function textOf(findings: readonly Finding[], command: string): string {
  const lines = findings.flatMap(({ level, message, fix }) => [
    `${level.padEnd(8)} ${message}`,
    ...(fix ? [`${''.padEnd(8)} ${fix}`] : []),
  ]);
  // An origin's header may hold anything.
  return [...lines, '', command].map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\n');
}
