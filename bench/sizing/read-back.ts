// Plays a trace against nginx, infers the viewings from nginx's log, and counts how many are right.
import { basename, dirname, join } from 'node:path';
import { Agent, request } from 'undici';
import { PLAYER_BLOCK_BYTES } from '../../src/cache/playback.js';
import { gopSeconds } from '../../src/frames/sample-table.js';
import { withFileSource } from '../../src/ingest/file-source.js';
import { indexSource } from '../../src/ingest/index-file.js';
import { openOrigin } from '../../src/upstream/open-origin.js';
import { readLogs } from '../../src/replay/logs/read-logs.js';
import { Playhead } from '../../src/replay/playhead.js';
import { workloadOf } from '../../src/replay/workload/seek-table.js';
import { readTrace, traceWorkload } from '../../src/replay/workload/trace.js';
import type { Seek } from '../../src/replay/workload/workload.js';
import { groupBy } from '../../src/stats/group-by.js';
import { indexOfFilm } from '../film.js';
import { removeNginx, startLoggingNginx } from '../nginx.js';

export interface ReadBack {
  readonly seeks: number;
  readonly inferred: number;
  /** Seeks with an inferred viewing of their own, in their session and within one GOP. */
  readonly found: number;
}

const MAX_WATCH_SECONDS = 60;

/** As a browser does: an open-ended range from the keyframe's block, and then it hangs up. */
async function play(url: string, seeks: readonly Seek[], viewer: number): Promise<void> {
  const dispatcher = new Agent();
  for (const [number, { video, positionSeconds, watchSeconds }] of seeks.entries()) {
    const { preliminaries, firstByte, lastByte } = new Playhead(video.index, {
      startSeconds: positionSeconds,
      endSeconds: positionSeconds + Math.min(watchSeconds, MAX_WATCH_SECONDS),
      isOpening: number === 0,
      blockBytes: PLAYER_BLOCK_BYTES,
      readAheadSeconds: 0,
    });
    for (const { start, end } of [...preliminaries, { start: firstByte, end: lastByte }]) {
      const headers = { range: `bytes=${start}-`, 'user-agent': `viewer ${viewer}` };
      let byte = start;
      for await (const chunk of (await request(url, { headers, dispatcher })).body) {
        if ((byte += (chunk as Buffer).length) >= end) break;
      }
    }
  }
  await dispatcher.destroy();
}

/** No time passes between seeks, so only their bytes tell them apart. The trace has one video. */
export async function readBack(tracePath: string, film: string): Promise<ReadBack> {
  const trace = readTrace(tracePath);
  const index = await indexOfFilm(film);
  const { seeks } = traceWorkload(trace, [{ name: trace.names[0]!, index }], film);
  const sessions = [...groupBy(seeks, (seek) => seek.session).values()];
  const nginx = await startLoggingNginx(dirname(film));
  try {
    for (const [viewer, own] of sessions.entries()) {
      await play(`${nginx.url}/${basename(film)}`, own, viewer);
    }
    await nginx.stop();
    const { table, viewings } = await readLogs([join(nginx.folder, 'access.log')], {
      origin: openOrigin(dirname(film)),
      index: () => withFileSource(film, indexSource),
      needsFrames: false,
      mostViewings: Infinity,
      warn: console.error,
      onProgress() {},
    });
    const inferred = groupBy(workloadOf(table).seeks, (seek) => seek.session);
    const withinSeconds = gopSeconds(index, 1);
    let found = 0;
    for (const [viewer, own] of sessions.entries()) {
      const left = (inferred.get(String(viewer + 1)) ?? []).map((seek) => seek.positionSeconds);
      for (const { positionSeconds } of own) {
        const match = left.findIndex((at) => Math.abs(at - positionSeconds) <= withinSeconds);
        if (match >= 0) found += left.splice(match, 1).length;
      }
    }
    return { seeks: seeks.length, inferred: viewings, found };
  } finally {
    await removeNginx(nginx);
  }
}
