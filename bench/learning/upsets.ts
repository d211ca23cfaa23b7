// Things that happen to a running cache, and what each does to the seeks that follow.
import type { Link } from '../../src/cache/link.js';
import { type Policy, type PolicyFactory } from '../../src/cache/policy.js';
import type { Video } from '../../src/cache/video.js';
import { SERVER_MODEL } from '../../src/replay/sim/model.js';
import { simulate } from '../../src/replay/sim/simulate.js';
import {
  copyOf,
  libraryBytes,
  type LibraryVideo,
  type Seek,
  type Workload,
} from '../../src/replay/workload/workload.js';

export interface Upset {
  readonly isRestart?: boolean;
  /** The link until then. */
  readonly formerLink?: Link;
  /** What one client reads of each video in turn: where, and for how long. */
  pass?(durationSeconds: number): { positionSeconds: number; watchSeconds: number }[];
}

const FRAMES = 20;

export const UPSETS: Record<string, Upset> = {
  Restart: { isRestart: true },
  'The link slows': { formerLink: { roundTripMs: 150, bytesPerSecond: 2_000_000 } },
  'The link speeds up': { formerLink: { roundTripMs: 600, bytesPerSecond: 500_000 } },
  Backup: { pass: (duration) => [{ positionSeconds: 0, watchSeconds: duration }] },
  Crawler: { pass: () => [{ positionSeconds: 0, watchSeconds: 4 }] },
  Thumbnailer: {
    pass: (duration) =>
      Array.from({ length: FRAMES }, (_, i) => ({
        positionSeconds: (i * duration) / FRAMES,
        watchSeconds: 0.1,
      })),
  },
};

export interface Trial {
  readonly workload: Workload;
  readonly policy: PolicyFactory;
  readonly cacheShare: number;
  /** The upset comes after this many seeks, and `seeksAfter` are measured. */
  readonly seeksBefore: number;
  readonly seeksAfter: number;
}

/** Long enough for every viewer to have left. */
const PAUSE_SECONDS = 60;
/** What a pass is given for each of its requests, beside the time that it reads for. */
const REQUEST_SECONDS = 2;

/** The seek cost after an upset, and after an equally long pause without it. */
export function seekCostsMs(trial: Trial, upset: Upset): { upset: number; calm: number } {
  const { workload, seeksBefore, seeksAfter } = trial;
  const before = workload.seeks.slice(0, seeksBefore).map(copyOf);
  const idleSeconds = Math.max(...before.map((seek) => seek.timeSeconds + seek.watchSeconds));
  const pass = passOver(workload.videos, upset, idleSeconds + PAUSE_SECONDS);
  const last = pass.at(-1);
  const resumeSeconds = (last ? last.timeSeconds + last.watchSeconds : idleSeconds) + PAUSE_SECONDS;
  const shiftSeconds = resumeSeconds - workload.seeks[seeksBefore]!.timeSeconds;
  const after = workload.seeks
    .slice(seeksBefore, seeksBefore + seeksAfter)
    .map((seek) => ({ ...copyOf(seek), timeSeconds: seek.timeSeconds + shiftSeconds }));
  return {
    upset: costMs(trial, [...before, ...pass], after, upset),
    calm: costMs(trial, before, after, {}),
  };
}

function passOver(videos: readonly LibraryVideo[], { pass }: Upset, timeSeconds: number): Seek[] {
  return videos.flatMap((video) =>
    (pass?.(video.index.durationSeconds) ?? []).map((read) => {
      const seek = { ...read, timeSeconds, video, session: 'pass' };
      timeSeconds += read.watchSeconds + REQUEST_SECONDS;
      return seek;
    }),
  );
}

function costMs(trial: Trial, before: Seek[], after: Seek[], upset: Upset): number {
  const { videos } = trial.workload;
  const link = { ...(upset.formerLink ?? SERVER_MODEL.link) };
  const seeks = [...before, ...after];
  const policy = interrupted(trial.policy, trial.seeksBefore, () => {
    Object.assign(link, SERVER_MODEL.link);
    return upset.isRestart === true;
  });
  return simulate({
    workload: { videos, seeks },
    model: { ...SERVER_MODEL, link, warmUpShare: (before.length + 0.5) / seeks.length },
    capacityBytes: Math.round(trial.cacheShare * libraryBytes({ videos })),
    policy,
    seed: 1,
  }).seekCostMs;
}

/** After so many viewings it asks `mustRestart`. A new policy gets only what the old one saved. */
function interrupted(
  create: PolicyFactory,
  count: number,
  mustRestart: () => boolean,
): PolicyFactory {
  return (context) => {
    const videos: Video[] = [];
    const watched = (policy: Policy): Policy => {
      const [add, onStart, onStop] = [
        policy.add.bind(policy),
        policy.onStart?.bind(policy),
        policy.onStop?.bind(policy),
      ];
      return Object.assign<Policy, Partial<Policy>>(policy, {
        add(video, past) {
          videos.push(video);
          add(video, past);
        },
        onStart(viewing) {
          // A pass is made by a program that does not ask where to start.
          if (viewing.session === 'pass') Object.assign(viewing, { isExact: true });
          onStart?.(viewing);
        },
        onStop(viewing, watchedSeconds) {
          onStop?.(viewing, watchedSeconds);
          if (--count !== 0 || !mustRestart()) return;
          const next = create(context);
          next.restoreLearnt?.(structuredClone(policy.saveLearnt!()!));
          for (const video of videos)
            next.add(video, [], structuredClone(policy.saveLearnt!(video)));
          current = watched(next);
        },
      });
    };
    let current = watched(create(context));
    const memberOf = (key: keyof Policy): unknown => {
      const member = current[key];
      return typeof member === 'function' ? member.bind(current) : member;
    };
    return new Proxy(current, { get: (_, key: keyof Policy) => memberOf(key) });
  };
}
