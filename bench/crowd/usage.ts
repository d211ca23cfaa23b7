// What a process and its descendants have used, from Linux's /proc.
import { existsSync, readdirSync, readFileSync } from 'node:fs';

export interface Usage {
  /** Of all threads, in the kernel too, and of children that have ended. */
  readonly processorSeconds: number;
  readonly residentBytes: number;
  /** The sum of each process's own peak. */
  readonly peakBytes: number;
  /** To sockets and files, by sendfile too. */
  readonly writtenBytes: number;
  readonly descriptors: number;
}

const TICKS_PER_SECOND = 100;

/** A thread or a child may end at any moment, and then counts as nothing. */
function unlessGone<T>(read: () => T, nothing: T): T {
  try {
    return read();
  } catch {
    return nothing;
  }
}

const textOf = (path: string): string =>
  unlessGone(() => readFileSync(`/proc/${path}`, 'utf8'), '');
const namesIn = (path: string): string[] => unlessGone(() => readdirSync(`/proc/${path}`), []);

function familyOf(pid: string): string[] {
  const childrenOf = (task: string): string[] =>
    textOf(`${pid}/task/${task}/children`).match(/\d+/g) ?? [];
  return [pid, ...namesIn(`${pid}/task`).flatMap(childrenOf).flatMap(familyOf)];
}

function ticksOf(pid: string): number {
  const fields = textOf(`${pid}/stat`)
    .replace(/^.*\) /, '')
    .split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0);
}

export function usageOf(pid: number): Usage {
  if (!existsSync(`/proc/${pid}`)) throw new Error(`Process ${pid} ended during the run.`);
  const family = familyOf(String(pid));
  const total = (of: (one: string) => number): number =>
    family.reduce((sum, one) => sum + of(one), 0);
  const field = (file: string, name: string): number =>
    total((one) =>
      Number(new RegExp(`${name}:\\s*(\\d+)`).exec(textOf(`${one}/${file}`))?.[1] ?? 0),
    );
  return {
    processorSeconds: total(ticksOf) / TICKS_PER_SECOND,
    residentBytes: 1024 * field('status', 'VmRSS'),
    peakBytes: 1024 * field('status', 'VmHWM'),
    writtenBytes: field('io', 'wchar'),
    descriptors: total((one) => namesIn(`${one}/fd`).length),
  };
}
