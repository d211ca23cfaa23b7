import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export interface Running {
  readonly url: string;
  readonly pid: number;
  stop(): Promise<void>;
}

const STOP_MS = 60_000;

/** Each with its way to stop. */
const children = new Map<ChildProcess, () => Promise<void>>();
const folders = new Set<string>();
process.on('exit', () => {
  for (const child of children.keys()) child.kill();
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
process.on('SIGINT', () => void interrupt(130)).on('SIGTERM', () => void interrupt(143));

/** A cache that is still draining would write to its folder again after the removal. */
async function interrupt(exitCode: number): Promise<void> {
  await Promise.all([...children.values()].map((stop) => stop()));
  process.exit(exitCode);
}

/** Removed when the benchmark ends, if not before. nginx's workers can read it too. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'seekcache-bench-'));
  chmodSync(folder, 0o755);
  folders.add(folder);
  return folder;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Starts a program, and waits until it listens on loopback: on `port`, or on one that it prints. */
export async function startListening(
  command: string,
  args: readonly string[],
  port?: number,
): Promise<Running> {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  child.stdout.on('data', (text) => (port ||= Number(/http:\S+:(\d+)/.exec(String(text))?.[1])));
  let failure: string | undefined;
  const ended = once(child, 'exit').then(
    () => (failure = 'it stopped'),
    () => (failure = 'it is not installed'),
  );
  const stop = async (): Promise<void> => {
    child.kill();
    const overdue = setTimeout(() => child.kill('SIGKILL'), STOP_MS);
    await ended;
    clearTimeout(overdue);
    children.delete(child);
  };
  children.set(child, stop);
  while (!port || !(await isAccepting(port))) {
    if (failure) throw new Error(`Cannot start ${command}: ${failure}.`);
    await sleep(10);
  }
  return { url: `http://127.0.0.1:${port}`, pid: child.pid!, stop };
}

/** `seekcache serve` as a process of its own. */
export async function startSeekcache(flags: Record<string, string | number>): Promise<Running> {
  // It picks its own port and says which: one picked for it could be taken while it starts.
  const port = flags.port ?? 0;
  const all = { 'log-level': 'error', data: flags.data ?? scratchFolder(), ...flags, port };
  const args = Object.entries(all).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const main = fileURLToPath(new URL('../src/cli/main.js', import.meta.url));
  return startListening(process.execPath, [main, 'serve', ...args]);
}

/** Bare node:http, which answers every path as a file of this many zeros. */
export function startBareServer(sizeBytes: number): Promise<Running> {
  const script = fileURLToPath(new URL('load/bare-server.js', import.meta.url));
  return startListening(process.execPath, [script, String(sizeBytes)]);
}

export async function statsOf(server: Running): Promise<Record<string, number>> {
  return (await (await fetch(`${server.url}/api/stats`)).json()) as Record<string, number>;
}

/** The most memory a process has had resident. Linux only. */
export function peakResidentBytes(pid: number): number {
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]);
}

function isAccepting(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
