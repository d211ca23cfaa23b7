// Servers behind one address often give one file different validators, and some scripts make up new
// ones for each answer. So where the size is the same, the bytes decide whether the file has changed.
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import { isSameVersion, type Evidence, type FileInfo, type Validator } from './origin.js';
import type { Sample } from './sample.js';

/** Reads a range, from whichever server answers. */
export type Probe = (range: ByteRange) => Promise<{ info: FileInfo; checksum: number }>;

interface Means {
  readonly evidence: Evidence | undefined;
  readonly probe: Probe;
  /** As near to the file's middle as can be read cheaply. */
  readonly middleByte: number;
}

type Traits = Pick<FileInfo, 'aliases' | 'unsteady'>;

const VALIDATORS: readonly Validator[] = ['etag', 'lastModified'];
const PROBES = 6;
const MAX_ROUNDS = 4;
const PROBE_BYTES = 8192;
/** Cached bytes are all fetched again and compared, if they are no more than this. */
const MAX_COMPARED_BYTES = 8 * 1024 * 1024;
const MAX_ALIASES = 16;
const DATE_STEP_MS = 1100;

export class MovingValidators {
  /** Readers that began before a finding still hold the `FileInfo` without it. */
  readonly #found = new LRUCache<string, Traits>(atMost(5000));
  readonly #asking = new Map<string, Promise<void>>();
  #datesAnswers = false;

  /** The answer with the known version's validators, if it is of that version. Otherwise as it is. */
  async settle(path: string, answer: FileInfo, known: FileInfo, means: Means): Promise<FileInfo> {
    if (answer.sizeBytes !== known.sizeBytes) return answer;
    const file = `${keyOf(known)} ${known.sizeBytes} ${path}`;
    const traits = (): Traits => this.#found.get(file) ?? known;
    const isPlain = !traits().aliases && !traits().unsteady && answer.etag === known.etag;
    if (isPlain && isSameVersion(answer, known)) return answer;
    while (!fits(answer, known, traits()) && this.#asking.has(file)) await this.#asking.get(file);
    if (!fits(answer, known, traits())) {
      const asking = this.#ask(answer, { ...known, ...traits() }, means)
        .then((found) => void (found && this.#found.set(file, found)))
        .finally(() => this.#asking.delete(file));
      this.#asking.set(file, asking);
      await asking;
      if (!fits(answer, known, traits())) return answer;
    }
    const { aliases, unsteady } = traits();
    return { ...answer, etag: known.etag, lastModified: known.lastModified, aliases, unsteady };
  }

  /** Undefined if the file has changed, or may have. */
  async #ask(
    answer: FileInfo,
    known: FileInfo,
    { evidence, probe, middleByte }: Means,
  ): Promise<Traits | undefined> {
    const few = (await evidence?.(PROBES * PROBE_BYTES, PROBES))?.samples ?? [];
    const seen: FileInfo[] = [];
    const isAllNew = (name: Validator): boolean => neverRepeats([known, answer, ...seen], name);
    // Only the bytes of the server that has just answered can vouch for it.
    const isReached = (): boolean => seen.some((info) => keyOf(info) === keyOf(answer));
    for (let round = 0; round < MAX_ROUNDS && !isReached(); round++) {
      const answers = await compare(repeated(few), known, probe);
      if (!answers) return undefined;
      seen.push(...answers);
      if (VALIDATORS.some(isAllNew)) break;
    }
    const unsteady = VALIDATORS.filter((name) => known.unsteady?.includes(name) || isAllNew(name));
    if (!unsteady.includes('lastModified') && isJustDated(answer, known)) {
      // Dates have whole seconds, so it takes one to see whether each answer has its own.
      if (!this.#datesAnswers) await sleep(DATE_STEP_MS);
      const [later] = (await compare(repeated(few).slice(0, 1), known, probe)) ?? [];
      if (!later) return undefined;
      this.#datesAnswers ||= later.lastModified !== answer.lastModified;
      if (this.#datesAnswers) unsteady.push('lastModified');
    }
    const traits = { aliases: known.aliases, unsteady: unsteady.length > 0 ? unsteady : undefined };
    const strangers = seen.filter((info) => !fits(info, known, traits));
    const keys = new Set(strangers.map((info) => keyOf(info, unsteady)));
    const aliases = [...(known.aliases ?? []), ...keys].slice(-MAX_ALIASES);
    // After a replacement the old validators are seen no more.
    if (strangers.length < seen.length) {
      // What is cached may be only a header, which two versions can share.
      const middle = { start: middleByte, end: middleByte + PROBE_BYTES };
      return (await compare(repeated([middle]), known, probe)) && { ...traits, aliases };
    }

    // They have moved once, as they do for a `touch`, and also for an edit that no sample shows.
    const all = await evidence?.(MAX_COMPARED_BYTES, 4 * PROBES);
    const hasSameDate = answer.lastModified && answer.lastModified === known.lastModified;
    // With a new date, an edit may lie in what was never fetched.
    const isSame =
      all?.isComplete &&
      (hasSameDate || totalLength(all.samples) === known.sizeBytes) &&
      (await compare(all.samples, known, probe));
    return isSame ? { ...traits, aliases } : undefined;
  }
}

/** What each answer said, if all had the expected bytes. */
async function compare(
  samples: readonly (ByteRange & Partial<Sample>)[],
  known: FileInfo,
  probe: Probe,
): Promise<FileInfo[] | undefined> {
  const answers = await Promise.all(samples.map(probe));
  // With no checksum to go by, the servers must at least agree with each other.
  const isSame = answers.every(
    ({ info, checksum }, i) =>
      info.sizeBytes === known.sizeBytes &&
      checksum === (samples[i]!.checksum ?? answers[0]!.checksum),
  );
  return isSame ? answers.map(({ info }) => info) : undefined;
}

/** Enough requests at once to reach more than one server. */
function repeated(samples: readonly ByteRange[]): ByteRange[] {
  const head = { start: 0, end: PROBE_BYTES };
  return Array.from({ length: PROBES }, (_, i) => samples[i % samples.length] ?? head);
}

function neverRepeats(answers: readonly FileInfo[], name: Validator): boolean {
  return new Set(answers.map((info) => info[name])).size === answers.length;
}

function isJustDated({ lastModified = '' }: FileInfo, known: FileInfo): boolean {
  const isRecent = Math.abs(Date.now() - Date.parse(lastModified)) < 60_000;
  return isRecent && lastModified !== known.lastModified;
}

function steadyPart(info: FileInfo, unsteady: readonly Validator[] = []): FileInfo {
  return { ...info, ...Object.fromEntries(unsteady.map((name) => [name, undefined])) };
}

function keyOf(info: FileInfo, unsteady?: readonly Validator[]): string {
  const { etag = '', lastModified = '' } = steadyPart(info, unsteady);
  return `${etag} ${lastModified}`;
}

function fits(answer: FileInfo, known: FileInfo, { aliases, unsteady }: Traits): boolean {
  return (
    isSameVersion(steadyPart(answer, unsteady), steadyPart(known, unsteady)) ||
    (aliases?.includes(keyOf(answer, unsteady)) ?? false)
  );
}
