// One round of fuzzing: a damaged file is put at the origin, and asked for as players would.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { seededRandom } from '../../src/stats/random.js';
import { damaged } from './damage.js';
import type { Seed } from './seeds.js';

export interface Stage {
  /** A server whose origin is `folder`. */
  readonly url: string;
  readonly folder: string;
  readonly seeds: readonly Seed[];
}

export interface Round {
  readonly name: string;
  readonly bytes: Buffer;
  /** What the server did wrong. */
  readonly faults: string[];
  /** The causes that it gave for refusing. */
  readonly refusals: string[];
  readonly slowestMs: number;
}

/** A bug that escapes as a refusal still reads like one. */
const LEAKED_BUG =
  /undefined|NaN|Infinity|Cannot read|is not a function|out of range|Invalid (typed )?array|call stack/i;
const LINKS_FOLLOWED = 3;

/** Numbers say which seed is damaged and how, so any round can be run again alone. */
export async function runRound({ url, folder, seeds }: Stage, number: number): Promise<Round> {
  const seed = seeds[number % seeds.length]!;
  const bytes = damaged(seed.bytes, seededRandom(number));
  const [name, title] = [seed.name, seed.title].map((own) => `${number}-${own}`) as [
    string,
    string,
  ];
  writeFileSync(join(folder, title), seeds.find((one) => one.name === seed.title)!.bytes);
  writeFileSync(join(folder, name), bytes);
  const round = { name, bytes, faults: [] as string[], refusals: [] as string[], slowestMs: 0 };

  const get = async (path: string): Promise<Buffer | undefined> => {
    const startedMs = performance.now();
    try {
      const response = await fetch(url + path, { signal: AbortSignal.timeout(60_000) });
      const body = Buffer.from(await response.arrayBuffer());
      if (response.ok) return body;
      const { error } = JSON.parse(String(body)) as { error: string };
      const isClear = response.status < 500 && !LEAKED_BUG.test(error);
      round[isClear ? 'refusals' : 'faults'].push(isClear ? error : `${path}: ${error}`);
    } catch (error) {
      round.faults.push(`${path}: ${String(error)}`);
    } finally {
      round.slowestMs = Math.max(round.slowestMs, performance.now() - startedMs);
    }
    return undefined;
  };
  const follow = async (base: string, leaf: string): Promise<void> => {
    const body = await get(base + leaf);
    if (!body || !/\.(m3u8|mpd|vtt)$/.test(leaf)) return;
    const text = String(body);
    const isBroken = leaf.endsWith('.vtt')
      ? text
          .split('\n')
          .some((line) => line.includes('-->') && !/^[\d:.]+ --> [\d:.]+( |$)/.test(line))
      : /[=:"](NaN|-?Infinity|undefined|-\d)/.test(text.replace(/(NAME=|# |<!--|<Label>).*/g, ''));
    if (isBroken) round.faults.push(`${leaf} is malformed`);
    if (!leaf.endsWith('.m3u8')) return;
    const links = text.match(/[\da-f]{12}-[\w.-]+/g) ?? [];
    const isMain = leaf === 'index.m3u8';
    const chosen = isMain ? links : [...links.slice(0, LINKS_FOLLOWED), ...links.slice(-1)];
    await Promise.all([...new Set(chosen)].map((link) => follow(base, link)));
  };

  for (const route of ['seek', 'timeline', 'moments'])
    await get(`/api/${route}?video=${title}&t=1.5`);
  if (!(await get(`/media/${name}`))?.equals(bytes)) round.faults.push('its bytes were not served');
  await get(`/api/preview?video=${title}&t=1.5`);
  await follow(`/hls/${title}/`, 'index.m3u8');
  await follow(`/dash/${title}/`, 'manifest.mpd');
  for (const own of [name, title]) rmSync(join(folder, own), { force: true });
  return round;
}
