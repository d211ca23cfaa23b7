import type { Command } from 'commander';
import { STORAGE_ACCESS } from '../config/storage-settings.js';
import { examine, type Diagnosis, type DoctorOptions } from '../doctor/examine.js';
import { addSettings, collect } from './setting-options.js';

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
    async (address: string, { json, ...options }: DoctorOptions & { json?: boolean }) => {
      const diagnosis = await examine(address, options);
      console.log(json ? JSON.stringify(diagnosis, null, 2) : textOf(diagnosis));
    },
  );
}

function textOf({ findings, command }: Diagnosis): string {
  const lines = findings.flatMap(({ level, message, fix }) => [
    `${level.padEnd(8)} ${message}`,
    ...(fix ? [`${''.padEnd(8)} ${fix}`] : []),
  ]);
  // An origin's header may hold anything.
  return [...lines, '', command].map((line) => line.replace(/\p{Cc}/gu, ' ')).join('\n');
}
