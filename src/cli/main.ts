#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { readFileSync } from 'node:fs';
import { SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';

interface CommandModule {
  register(program: Command): void;
}

// Only the command that runs is loaded, so a server does not pay for charts or ffmpeg.
const commands: Record<string, () => Promise<CommandModule>> = {
  demo: () => import('./demo.js'),
  serve: () => import('./serve.js'),
  cluster: () => import('./cluster.js'),
  warm: () => import('./warm.js'),
  purge: () => import('./admin.js'),
  block: () => import('./admin.js'),
  unblock: () => import('./admin.js'),
  pin: () => import('./admin.js'),
  unpin: () => import('./admin.js'),
  backup: () => import('./backup.js'),
  restore: () => import('./backup.js'),
  sign: () => import('./links.js'),
  strm: () => import('./links.js'),
  doctor: () => import('./doctor.js'),
  ingest: () => import('./ingest.js'),
  inspect: () => import('./inspect.js'),
  simulate: () => import('./simulate.js'),
  replay: () => import('./replay.js'),
  survey: () => import('./survey.js'),
};

const USAGE_EXIT_CODE = 2;

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : USAGE_EXIT_CODE;
  if (!(error instanceof SeekcacheError)) throw error;
  console.error(`seekcache: ${error.message}`);
  return error.code === 'bad-input' ? USAGE_EXIT_CODE : 1;
}

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

const { version, description } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as {
  version: string;
  description: string;
};
const program = new Command('seekcache').description(description).version(version).exitOverride();
const name = process.argv[2] ?? '';
const loaders = Object.hasOwn(commands, name) ? [commands[name]!] : Object.values(commands);
// Several commands can share a module.
for (const module of new Set(await Promise.all(loaders.map((load) => load())))) {
  module.register(program);
}
try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
