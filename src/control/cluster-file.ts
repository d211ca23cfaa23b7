// A running cluster leaves its nodes' addresses in its data folder, where the commands find them.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';

const schema = z.object({ format: z.literal(1), token: z.string(), nodes: z.array(z.string()) });

export type ClusterFile = Omit<z.output<typeof schema>, 'format'>;

const pathIn = (dataFolder: string): string => join(dataFolder, 'cluster.json');

/** Returns what removes it again. */
export function writeClusterFile(dataFolder: string, cluster: ClusterFile): () => void {
  const remove = (): void => rmSync(pathIn(dataFolder), { force: true });
  remove();
  writeFileSync(pathIn(dataFolder), JSON.stringify({ format: 1, ...cluster }), { mode: 0o600 });
  return remove;
}

export function readClusterFile(dataFolder: string): ClusterFile | undefined {
  try {
    return schema.parse(JSON.parse(readFileSync(pathIn(dataFolder), 'utf8')));
  } catch {
    return undefined;
  }
}
