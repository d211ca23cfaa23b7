// backup and restore.
import type { Command } from 'commander';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { backUp, restore } from '../control/backup.js';
import { addTarget, targetIn, type OperateOptions } from './operate.js';
import { addSettings } from './setting-options.js';

export function register(program: Command): void {
  const backup = program
    .command('backup')
    .description("Copy popularity, pins, blocks and the survey's answers, while the servers run")
    .argument('<folder>', 'Where to put the copies');
  addTarget(backup).action(async (folder: string, options: OperateOptions) => {
    await print(backUp(folder, targetIn(options)), options, 'Saved');
  });

  const restoring = program
    .command('restore')
    .description('Put a backup into the data folder of a node that is stopped')
    .argument('<folder>', 'What backup wrote')
    .option('--json', 'Print the report as JSON');
  addSettings(restoring, ['data', 'config']).action(
    async (folder: string, options: OperateOptions) => {
      await print(restore(folder, targetIn(options).data), options, 'Restored');
    },
  );
}

async function print(
  work: Promise<string[]>,
  { json }: OperateOptions,
  verb: string,
): Promise<void> {
  const files = await work.catch((error: unknown) => {
    // A full disk or a missing permission is no bug.
    if (error instanceof SeekcacheError || !(error as { code?: string }).code) throw error;
    throw new SeekcacheError('unavailable', `${messageOf(error)}.`);
  });
  console.log(
    json ? JSON.stringify({ files }, null, 2) : files.map((file) => `${verb} ${file}`).join('\n'),
  );
}
