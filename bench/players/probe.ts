// What a player reads for a seek, and needs in hand. An origin gives it the film up to a moment and
// then nothing, so the answers do not depend on how fast this machine is.
import { readFileSync } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import express from 'express';
import { playerOf } from '../../src/cache/players.js';
import { gopAt, sampleAt, sampleEnd, type SampleTable } from '../../src/frames/sample-table.js';
import { listen } from '../../src/http/listen.js';
import { indexOfFilm, makeFilm } from '../film.js';
import type { Row } from '../table.js';
import { pause, type Player } from './player.js';
import { DRIVERS, type DriverName } from './registry.js';

export interface Trial {
  /** How much it was given past the seek's position, and how much of that it played. */
  readonly givenSeconds: number;
  readonly playedSeconds: number;
  /** Where each of its requests began, in bytes from the keyframe. */
  readonly requests: readonly number[];
  readonly keyframeByte: number;
}

/** Playback has ended once it has stood still for this long. */
const STILL_MS = 1500;
const SPACING_SECONDS = 40;
const TICK_MS = 20;
const TRICKLE_BYTES = 8192;

function endOf(index: SampleTable, seconds: number): number {
  const ends = [index.video, ...index.audio].map((one) => sampleEnd(one, sampleAt(one, seconds)));
  return Math.max(...ends);
}

/** Each trial seeks one second into a GOP, further on in the film. */
export async function probe(
  player: Player,
  film: string,
  givenSeconds: readonly number[],
): Promise<{ headers: IncomingHttpHeaders; trials: Trial[] }> {
  const index = await indexOfFilm(film);
  const bytes = readFileSync(film);
  let [limit, starts, headers] = [endOf(index, 8), [] as number[], {} as IncomingHttpHeaders];
  const app = express().use((request, response) => {
    const [, first = 0, last] = /(\d+)-(\d*)/.exec(request.headers.range ?? '') ?? [];
    const [start, end] = [Number(first), Number(last || index.sizeBytes - 1)];
    starts.push(start);
    headers = request.headers;
    response.writeHead(request.headers.range ? 206 : 200, {
      'Accept-Ranges': 'bytes',
      'Content-Type': 'video/mp4',
      'Content-Length': end + 1 - start,
      'Content-Range': `bytes ${start}-${end}/${index.sizeBytes}`,
    });
    response.flushHeaders();
    const ownLimit = limit;
    let at = start;
    const timer = setInterval(() => {
      // A player that is stuck in a read does not seek, so a trial that is over gets a trickle.
      const until = Math.min(end + 1, limit === ownLimit ? limit : at + TRICKLE_BYTES);
      if (at < until) response.write(bytes.subarray(at, (at = until)));
      if (at > end) response.end();
    }, TICK_MS);
    response.on('close', () => clearInterval(timer));
  });
  const origin = await listen(app, '127.0.0.1', 0);
  const trials: Trial[] = [];
  try {
    const playback = await player.open(`${origin.url}/film.mp4`);
    for (const [i, given] of givenSeconds.entries()) {
      const seconds = (i + 1) * SPACING_SECONDS + 1;
      const keyframeByte = index.video.offsets[index.gopStarts[gopAt(index, seconds)]!]!;
      [limit, starts] = [endOf(index, seconds + given), []];
      await playback.goTo(seconds);
      let playedSeconds = -1;
      for (let now; await pause(STILL_MS), (now = await playback.playedSeconds()) > playedSeconds;)
        playedSeconds = now;
      const requests = starts.map((start) => start - keyframeByte);
      trials.push({ givenSeconds: given, playedSeconds, requests, keyframeByte });
    }
    await playback.close();
  } finally {
    origin.server.closeAllConnections();
    await origin.close();
  }
  return { headers, trials };
}

/** Less than this is the frame or two that a player shows before it freezes. */
export const STARTED_SECONDS = 0.15;
const STEPS_SECONDS = [0.2, 0.3, 0.4, 0.6, 0.8, 1, 1.2, 1.5, 2, 3];

/** One row of the table of profiles. */
export async function measureProfile(name: DriverName): Promise<Row> {
  const player = await DRIVERS[name]();
  const film = await makeFilm(600, 2);
  const { headers, trials } = await probe(player, film, STEPS_SECONDS).finally(player.close);
  const started = trials.slice(
    trials.findLastIndex((one) => one.playedSeconds < STARTED_SECONDS) + 1,
  );
  const left = started.map(({ givenSeconds, playedSeconds }) => givenSeconds - playedSeconds);
  const profile = playerOf(headers['user-agent'] ?? '');
  return {
    Player: name,
    'Taken for': `${profile.name} (${profile.startSeconds} s, ${profile.playingSeconds} s)`,
    'Starts with (s)': String(started[0]?.givenSeconds ?? 'more'),
    'Stops with (s)': left.map((seconds) => seconds.toFixed(1)).join(' '),
    'Most read before the keyframe (bytes)': -Math.min(
      ...trials.map((one) => one.requests[0] ?? 0),
    ),
  };
}
