// A policy that its user names: one that is built in, a module of their own, or a function.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, resolve } from 'node:path';
import type { Policy, PolicyContext, PolicyFactory } from '../cache/policy.js';
import type * as own from '../cache/public-policy.js';
import type { Video } from '../cache/video.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { framesOf } from '../frames/frame-list.js';
import { frameAtByte } from '../frames/sample-table.js';
import { parsePolicy } from './registry.js';

export type PolicySource = string | own.CreatePolicy;

const REQUIRED = ['add', 'forget', 'admit', 'evict'] as const;

export const policyName = (source: PolicySource): string =>
  typeof source === 'string' ? source : source.name || 'custom';

export const isOwnPolicy = (source: PolicySource): boolean =>
  typeof source !== 'string' || /[/\\]|\.[cm]?[jt]s$/i.test(source);

/** This runs the code in a file. A name that came over the network belongs in `parsePolicy`. */
export function loadPolicy(source: PolicySource): PolicyFactory {
  if (typeof source !== 'string') return (core) => guarded(policyName(source), source, core);
  if (!isOwnPolicy(source)) return parsePolicy(source);
  const create = importPolicy(source);
  return (core) => guarded(basename(source), create, core);
}

function importPolicy(path: string): own.CreatePolicy {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile())
      throw new Error('there is no such file');
    const loaded = createRequire(import.meta.url)(resolve(path)) as { default?: unknown } | null;
    const create = loaded?.default ?? loaded;
    if (typeof create === 'function') return create as own.CreatePolicy;
    throw new Error('its default export must be a function that takes a context');
  } catch (error) {
    const isAsync = (error as NodeJS.ErrnoException | null)?.code === 'ERR_REQUIRE_ASYNC_MODULE';
    const cause = isAsync
      ? 'it must not use await at its top level'
      : causeOf(error, basename(path));
    throw new SeekcacheError('bad-input', `Cannot load the policy ${path}: ${cause}.`);
  }
}

/** The message, with the line of the policy's file that the error came through. */
function causeOf(error: unknown, file: string): string {
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  const line = /^\d+/.exec(stack.split(`${file}:`)[1] ?? '')?.[0];
  return messageOf(error).replace(/\.?(\n.*)?$/s, '') + (line ? ` (line ${line})` : '');
}

/** Holds outside code to the contract, so that a mistake is named where it is made. */
function guarded(name: string, create: own.CreatePolicy, core: PolicyContext): Policy {
  const videos = new WeakSet<own.Video>();
  let isAdmitting = false;
  const known = (call: string, video: own.Video): Video => {
    if (videos.has(video)) return video as Video;
    throw new Error(`${call} needs a video that came through add()`);
  };
  const within = (call: string, { sizeBytes }: own.Video, range?: ByteRange): ByteRange => {
    const { start, end } = range ?? {};
    if (typeof start !== 'number' || typeof end !== 'number' || Number.isNaN(end - start)) {
      throw new Error(
        `${call} needs a range of bytes as { start, end }, and got ${start} to ${end}`,
      );
    }
    const byte = (at: number): number => Math.min(sizeBytes, Math.max(0, Math.round(at)));
    return { start: byte(start), end: byte(Math.max(start, end)) };
  };
  const run = <Result>(call: string, work: () => Result): Result => {
    try {
      const result = work();
      if (!(result instanceof Promise)) return result;
      result.catch(() => {});
      throw new Error('it returned a promise, and a policy must be synchronous');
    } catch (error) {
      const message = `The policy ${name} failed in ${call}: ${causeOf(error, name)}.`;
      throw new SeekcacheError('unavailable', message, { cause: error });
    }
  };

  const context: own.PolicyContext = {
    ...core,
    keep(video, range) {
      if (!isAdmitting) throw new Error('keep() works only in admit(), where bytes are on offer');
      return core.keep(known('keep()', video), within('keep()', video, range));
    },
    drop: (video, range) => core.drop(known('drop()', video), within('drop()', video, range)),
    frames(video, range = { start: 0, end: Infinity }) {
      const table = known('frames()', video).index();
      const { start, end } = within('frames()', video, range);
      const frames = framesOf(table, frameAtByte(table, start), frameAtByte(table, end - 1) + 1);
      return frames.filter((frame) => frame.range.end > start && frame.range.start < end);
    },
  };
  const policy = run('its set-up', () => create(context));
  const missing = REQUIRED.find((method) => typeof policy?.[method] !== 'function');
  if (missing) {
    throw new SeekcacheError('bad-input', `The policy ${name} has no ${missing}() method.`);
  }

  return {
    add(video, past) {
      videos.add(video);
      run('add()', () => policy.add(video, past));
    },
    forget: (video) => run('forget()', () => policy.forget(video)),
    admit(video, range, viewing) {
      isAdmitting = true;
      try {
        run('admit()', () => policy.admit(video, range, viewing));
      } finally {
        isAdmitting = false;
      }
    },
    evict() {
      const freeBytes = core.freeBytes();
      run('evict()', () => policy.evict());
      run('evict()', () => {
        if (core.freeBytes() > freeBytes) return;
        throw new Error(
          'it dropped nothing that was cached, though the cache is over its capacity',
        );
      });
    },
    onStart: (viewing) => run('onStart()', () => policy.onStart?.(viewing)),
    onRead: (viewing, range) => run('onRead()', () => policy.onRead?.(viewing, range)),
    onStop: (viewing, seconds) => run('onStop()', () => policy.onStop?.(viewing, seconds)),
    update: () => run('update()', () => policy.update?.()),
    freeze: () => run('freeze()', () => policy.freeze?.()),
    wanted: (budgetBytes) =>
      run('wanted()', () => {
        const wanted = policy.wanted ? policy.wanted(budgetBytes) : [];
        if (!Array.isArray(wanted)) throw new Error('it must return an array of { video, range }');
        return wanted
          .map(({ video, range }) => ({
            video: known('each entry', video),
            range: within('each entry', video, range),
          }))
          .filter(({ video, range }) => !video.held.has(range));
      }),
    chooseStart: (video, seconds) =>
      run('chooseStart()', () => {
        const start = policy.chooseStart ? policy.chooseStart(video, seconds) : seconds;
        if (Number.isFinite(start)) return start;
        throw new Error(`it must return a number of seconds, and returned ${start}`);
      }),
  };
}
