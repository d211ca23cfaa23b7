// One viewer, who seeks, watches, seeks again, and comes back when a refusal says to.
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../../src/stats/random.js';
import { Connection, headerOf, type Answer, type OnBody } from './connection.js';
import { FILM_SECONDS, type Keyframe, type Library } from './library.js';
import { Playhead } from './playhead.js';

/** What all the viewers of a run add to. */
export class Tally {
  mediaBytes = 0;
  /** These two are of admitted viewers. */
  playedSeconds = 0;
  presentSeconds = 0;
  neverAdmitted = 0;
  readonly refused = new Set<Viewer>();
  readonly refusalsMs: number[] = [];
  readonly openingsMs: number[] = [];
  readonly seeksMs: number[] = [];
  /** By cause. A 503 to an admitted viewer is one. */
  readonly failures = new Map<string, number>();

  fail(cause: string): void {
    this.failures.set(cause, (this.failures.get(cause) ?? 0) + 1);
  }
}

/** Loads a film from a keyframe on, until the playhead is over. */
export type Load = (viewer: Viewer, playhead: Playhead, from: Keyframe) => Promise<void>;

export interface Venue {
  readonly port: number;
  readonly library: Library;
  readonly tally: Tally;
}

const WATCH_SECONDS = { mean: 30, most: 300 };
/** No viewer reaches the end of a film. */
const LAST_TARGET_SECONDS = FILM_SECONDS - 2 * WATCH_SECONDS.most;
const RETRY_SECONDS = 1;

export class Viewer {
  readonly #connections: Connection[] = [];
  #state: 'new' | 'refused' | 'admitted' = 'new';
  #hasLeft = false;
  #endWatch = (): void => {};

  constructor(
    readonly venue: Venue,
    private readonly number: number,
    readonly film: number,
  ) {}

  async watch(load: Load, seed: number): Promise<void> {
    const random = seededRandom(seed * 1e6 + this.number);
    const { tally, library } = this.venue;
    const targets = library.keyframes.length * (LAST_TARGET_SECONDS / FILM_SECONDS);
    for (let waitsMs = tally.openingsMs; !this.#hasLeft; waitsMs = tally.seeksMs) {
      const from = library.keyframes[Math.floor(random() * targets)]!;
      const seconds = Math.min(WATCH_SECONDS.most, -WATCH_SECONDS.mean * Math.log(1 - random()));
      const playhead = await this.play(load, from, seconds);
      if (this.#state === 'refused') {
        tally.neverAdmitted++;
        break;
      }
      const presentMs = performance.now() - playhead.soughtMs;
      tally.playedSeconds += playhead.playedSeconds();
      tally.presentSeconds += presentMs / 1000;
      // To leave out the waits that never ended would flatter the slowest cache.
      waitsMs.push(playhead.waitMs ?? presentMs);
    }
  }

  /** One seek. It lasts until `seconds` after playback begins, or until the viewer leaves. */
  async play(load: Load, from: Keyframe, seconds: number): Promise<Playhead> {
    let timer: NodeJS.Timeout | undefined;
    const playhead = new Playhead(() => (timer = setTimeout(this.#endWatch, 1000 * seconds)));
    await new Promise<void>((resolve, reject) => {
      this.#endWatch = () => {
        playhead.isOver = true;
        clearTimeout(timer);
        for (const connection of this.#connections) connection.cancel();
        resolve();
      };
      if (this.#hasLeft) this.#endWatch();
      load(this, playhead, from).catch(reject);
    });
    return playhead;
  }

  leave(): void {
    this.#hasLeft = true;
    this.#endWatch();
    for (const connection of this.#connections) connection.close();
  }

  /** The first byte of media admits a viewer. */
  received(bytes: number): void {
    this.#state = 'admitted';
    this.venue.tally.mediaBytes += bytes;
  }

  /** One try, on the track's own connection. If it fails, this gives nothing, when the next is due. */
  async get(
    playhead: Playhead,
    request: { track: number; path: string; headers?: string },
    onBody: OnBody,
  ): Promise<Answer | undefined> {
    const { track, path, headers = '' } = request;
    const { port, tally } = this.venue;
    // Caches tell viewers apart by address, and all of 127/8 is loopback.
    const address = `127.1.${this.number >> 8}.${this.number & 255}`;
    const connection = (this.#connections[track] ??= new Connection(port, address));
    const expected = headers.startsWith('Range') ? 206 : 200;
    const sentMs = performance.now();
    let retrySeconds = RETRY_SECONDS;
    try {
      const answer = await connection.get(
        path,
        `${headers}User-Agent: Mozilla/5.0 Chrome/140.0\r\n`,
        (bytes, head) => (head.status === expected ? onBody(bytes, head) : undefined),
      );
      if (answer.status === expected) return answer;
      retrySeconds = Number(headerOf(answer, 'retry-after')) || RETRY_SECONDS;
      if (answer.status === 503 && this.#state !== 'admitted') {
        this.#state = 'refused';
        tally.refused.add(this);
        tally.refusalsMs.push(performance.now() - sentMs);
      } else tally.fail(`status ${answer.status}`);
    } catch (error) {
      if (playhead.isOver) return undefined;
      tally.fail((error as NodeJS.ErrnoException).code ?? (error as Error).message);
    }
    await sleep(1000 * retrySeconds, undefined, { ref: false });
    if (this.#state === 'refused') playhead.soughtMs = performance.now();
    return undefined;
  }
}
