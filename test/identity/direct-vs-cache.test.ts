// Whatever viewers ask, they get through the cache what the origin would give them, or what it gave
// less than --revalidate ago. For a long run, or to repeat a failure:
//   SEEKCACHE_TEST_SEEDS=1-50 SEEKCACHE_TEST_STEPS=500 npx vitest run direct-vs-cache
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/stats/random.js';
import { startSite } from './site.js';
import {
  CLIPS,
  film,
  packaged,
  posterUrl,
  REVALIDATE_SECONDS,
  serve,
  streamUrl,
  type Settings,
} from './support.js';
import { outcome, range, Viewer, type Got } from './viewer.js';
import { FAMILIES, resourceAt, World, type Pick, type Resource, type State } from './world.js';

const [firstSeed = 1, lastSeed = firstSeed] = (process.env.SEEKCACHE_TEST_SEEDS ?? '1')
  .split('-')
  .map(Number);
const SEEDS = Array.from({ length: lastSeed - firstSeed + 1 }, (_, i) => firstSeed + i);
const STEPS_IN_FAMILY = 12;
const STEPS = Number(process.env.SEEKCACHE_TEST_STEPS ?? STEPS_IN_FAMILY * FAMILIES.length);

const MODES: Settings[] = [
  {},
  { atRoot: true },
  { authorize: 'origin' },
  { atRoot: true, authorize: 'origin' },
];

/** The margin is for a check that was answered just before a change, and noted just after it. */
const OLD_MS = 1000 * REVALIDATE_SECONDS + 100;

interface Visit {
  address: string;
  way: 'whole' | 'seek' | 'revisit' | 'resume' | 'play' | 'stream';
  session: string | undefined;
  language: string | undefined;
  offset: number;
}

/** An earlier answer, as a browser keeps it. */
type Kept = Got | undefined;

const viewerOf = ({ session, language }: Visit) =>
  new Viewer(session, language ? { 'accept-language': language } : {});

/** Only for such a path does a `video` parameter need no thought about its encoding. */
const hasPoster = (address: string) => /^(\/\w+)+\.mp4$/.test(address);

/** What the viewer ends up with, at the origin or at the cache. Every visit opens from the start. */
async function browse(base: string, visit: Visit, kept: Kept): Promise<string[]> {
  const { way, offset } = visit;
  const [viewer, url] = [viewerOf(visit), base + visit.address];
  const etag = kept?.headers.etag;
  if (way === 'play') return viewer.play(url);
  if (way === 'seek') {
    return [await viewer.see(url, range(0, 2000)), await viewer.see(url, range(offset))];
  }
  if (way === 'revisit' && etag) {
    const got = await viewer.get(url, { 'if-none-match': etag });
    return [outcome(got.status === 304 ? kept : got)];
  }
  if (way === 'resume' && etag) {
    const opened = await viewer.see(url, range(0, 2000));
    const got = await viewer.get(url, { ...range(offset), 'if-range': etag });
    const start = kept.body.subarray(0, got.status === 206 ? offset : 0);
    return [opened, outcome({ ...got, body: Buffer.concat([start, got.body]) })];
  }
  return [await viewer.see(url)];
}

const references = new Map<number, ReturnType<typeof packaged>>();

/** What `/hls/` and the poster should be, given the origin's own answer for the film. */
async function streamOf(got: Got, address: string): Promise<string[]> {
  if (got.status !== 200) return Array(hasPoster(address) ? 2 : 1).fill(outcome(got));
  const clip = got.body.readUInt32BE(12) % CLIPS;
  if (!references.has(clip)) references.set(clip, film(clip).then(packaged));
  const { stream, poster } = await references.get(clip)!;
  return hasPoster(address) ? [...stream, poster] : stream;
}

async function watchStream(own: string, visit: Visit) {
  const viewer = viewerOf(visit);
  const seen = await viewer.play(streamUrl(own, visit.address));
  if (hasPoster(visit.address)) seen.push(await viewer.see(posterUrl(own, visit.address)));
  return seen;
}

/** One origin, one cache, and all the states that the origin has been in. */
async function startRun(mode: Settings, pick: Pick) {
  const world = new World(pick);
  const history = [{ state: new Map() as State, endedMs: Infinity }];
  /** The first state that is allowed at an address, because it was written through the cache. */
  const writtenAt = new Map<string, number>();
  const kept = new Map<string, Got>();

  function change(resource: Resource, isWithdrawn: boolean) {
    const last = history.at(-1)!;
    const version = Math.abs(last.state.get(resource) ?? 0) + 1;
    const state = new Map(last.state).set(resource, isWithdrawn ? -version : version);
    last.endedMs = performance.now();
    history.push({ state, endedMs: Infinity });
  }

  const origin = await startSite((asked) => {
    if (/GET|HEAD/.test(asked.method)) return world.answer(history.at(-1)!.state, asked);
    const resource = resourceAt(asked.address);
    if (!resource) return undefined;
    change(resource, asked.method === 'DELETE');
    return { status: 204 };
  });
  // Viewers' own requests go to a twin, which can also answer as the origin did earlier.
  const twin = await startSite({});
  const seconds = REVALIDATE_SECONDS;
  const settings = { ...mode, origin: origin.url, revalidate: seconds, authorizeTtl: seconds };
  let cache = await serve(settings);

  const keyOf = ({ address, session, language }: Visit) => `${address} ${session} ${language}`;

  async function direct(state: State, visit: Visit) {
    twin.script = (asked) => world.answer(state, asked);
    if (visit.way !== 'stream') return browse(twin.url, visit, kept.get(keyOf(visit)));
    return streamOf(await viewerOf(visit).get(twin.url + visit.address), visit.address);
  }

  /** The origin's answers, the present one first. */
  async function allowed(visit: Visit, startedMs: number) {
    const resource = resourceAt(visit.address)!;
    const recent = history
      .slice(writtenAt.get(visit.address) ?? 0)
      .filter(({ endedMs }) => endedMs > startedMs - OLD_MS);
    const byVersion = new Map(recent.map(({ state }) => [state.get(resource), state]));
    const answers: string[][] = [];
    for (const state of [...byVersion.values()].reverse()) answers.push(await direct(state, visit));
    // A refusal may be remembered for --authorize-ttl, whatever the file's headers said.
    return answers.filter((seen, i) => !i || world.mayBeOld(resource) || /status/.test(seen[0]!));
  }

  return {
    world,
    change,
    async write(method: string, address: string) {
      const body = method === 'DELETE' ? undefined : Buffer.from('an upload');
      const { status } = await new Viewer('ann').send(method, cache.media + address, {}, body);
      writtenAt.set(address, history.length - 1);
      return status;
    },
    async restart() {
      await cache.close();
      cache = await serve({ ...settings, data: cache.data });
    },
    /** They happen at the same time. Returns those whose viewers got what they should not have. */
    async visit(visits: Visit[]) {
      const startedMs = performance.now();
      const results = await Promise.all(
        visits.map((visit) =>
          visit.way === 'stream'
            ? watchStream(cache.own, visit)
            : browse(cache.media, visit, kept.get(keyOf(visit))),
        ),
      );
      const wrong = [];
      for (const [i, visit] of visits.entries()) {
        const [got, answers] = [results[i]!, await allowed(visit, startedMs)];
        if (!isAllowed(got, answers, visit)) wrong.push({ visit, got, allowed: answers });
      }
      for (const visit of visits) {
        twin.script = (asked) => world.answer(history.at(-1)!.state, asked);
        const got = await viewerOf(visit).get(twin.url + visit.address);
        if (got.status === 200) kept.set(keyOf(visit), got);
      }
      return wrong;
    },
  };
}

function isAllowed(got: string[], answers: string[][], { way }: Visit) {
  if (answers.length === 1) return got.join() === answers[0]!.join();
  // While an old copy may be in use, each response is of either version. One that learns of the
  // change halfway fails, and so do the addresses in a stream of the old version.
  const failures = ['cut', 'status 502', ...(way === 'stream' ? ['status 404'] : [])];
  const possible = new Set([...answers.flat(), ...failures]);
  return got.length > 0 && got.every((seen) => possible.has(seen));
}

const describeVisit = ({ way, address, session = 'nobody', language = 'any', offset }: Visit) =>
  `${way} ${address} as ${session} in ${language}, offset ${offset}`;

function waysTo({ kind }: Resource, address: string): Visit['way'][] {
  if (kind === 'title') return ['play', 'play', 'whole', 'revisit'];
  const ways = ['whole', 'seek', 'revisit', 'resume'] as const;
  return address.includes('.mp4') ? [...ways, 'stream'] : [...ways];
}

describe.each(MODES.map((mode, index) => ({ mode, index })))('with $mode', ({ mode, index }) => {
  // Otherwise the origin is told nothing about the viewer.
  const knowsViewers = Boolean(mode.atRoot || mode.authorize);

  test.each(SEEDS)(
    'viewers get through the cache what they get from the origin (seed %i)',
    async (seed) => {
      const random = seededRandom(MODES.length * seed + index);
      const pick: Pick = (choices) => choices[Math.floor(random() * choices.length)]!;
      const run = await startRun(mode, pick);
      const steps: string[] = [];
      const story = () =>
        [
          `SEEKCACHE_TEST_SEEDS=${seed} SEEKCACHE_TEST_STEPS=${steps.length}, after these steps:`,
          ...steps,
          'The origin has:',
          ...family.map((resource) => run.world.describe(resource)),
          '',
        ].join('\n');

      // Faults show between neighbours, so the run stays with one family for a while.
      let family = FAMILIES[0]!;
      const randomVisit = (): Visit => {
        const resource = pick(family);
        const address = pick(resource.addresses);
        return {
          address,
          way: pick(waysTo(resource, address)),
          session: knowsViewers ? pick(['ann', 'ann', 'bob', 'bob', undefined]) : undefined,
          language: knowsViewers ? pick(['de', 'en']) : undefined,
          offset: 1 + Math.floor(random() * 11_000),
        };
      };

      while (steps.length < STEPS) {
        family = FAMILIES[Math.floor(steps.length / STEPS_IN_FAMILY) % FAMILIES.length]!;
        const [roll, resource] = [random(), pick(family)];
        const address = resource.addresses[0]!;
        if (roll < 0.02) {
          steps.push('restart');
          await run.restart();
        } else if (roll < 0.08 && mode.atRoot && resource.kind !== 'title') {
          const method = pick(['PUT', 'POST', 'DELETE']);
          steps.push(`${method} ${address}`);
          expect(await run.write(method, address), story()).toBe(204);
        } else if (roll < 0.14) {
          const isWithdrawn = resource.kind !== 'title' && random() < 0.2;
          const waitMs = random() < 0.2 ? OLD_MS : 0;
          steps.push(`${isWithdrawn ? 'withdraw' : 'replace'} ${address}, wait ${waitMs} ms`);
          run.change(resource, isWithdrawn);
          await sleep(waitMs);
        } else {
          const visits = Array.from({ length: pick([1, 1, 1, 3]) }, randomVisit);
          steps.push(visits.map(describeVisit).join(' | '));
          expect(await run.visit(visits), story()).toEqual([]);
        }
      }
    },
    60_000 + 500 * STEPS,
  );
});
