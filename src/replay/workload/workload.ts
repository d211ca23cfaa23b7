import type { Link } from '../../cache/link.js';
import type { SampleTable } from '../../frames/sample-table.js';

export interface LibraryVideo {
  readonly name: string;
  readonly index: SampleTable;
  /** An origin of its own. Only for `instant` delivery, where no link is shared. */
  readonly link?: Link;
}

/** One stretch of playback: a row of a trace. Opening a video counts as a seek. */
export interface Seek {
  readonly timeSeconds: number;
  readonly session: string;
  readonly video: LibraryVideo;
  readonly positionSeconds: number;
  /** Counted from the position, and never past the video's end. */
  readonly watchSeconds: number;
  /** Which group of viewers it comes from, counting from 0. */
  readonly community?: number;
}

export interface Workload {
  readonly videos: readonly LibraryVideo[];
  /** In order of time, from 0. */
  readonly seeks: readonly Seek[];
  /** What foresight is told in place of `seeks`: popularity, and not the very requests. */
  readonly expected?: readonly Seek[];
}

/** A plain object with the same fields. A spread would miss those of a table's row. */
export function copyOf(seek: Seek): Seek {
  const { timeSeconds, session, video, positionSeconds, watchSeconds, community } = seek;
  return { timeSeconds, session, video, positionSeconds, watchSeconds, community };
}

export function libraryBytes({ videos }: Pick<Workload, 'videos'>): number {
  return videos.reduce((sum, video) => sum + video.index.sizeBytes, 0);
}

/** Traces round their times, so one viewing may seem to run this far into the next. */
const OVERLAP_SECONDS = 1;

export interface Succession {
  /** For each seek, the one that its viewer makes next, or -1. It waits for this one to end. */
  readonly next: Int32Array;
  /** 1 where the viewer does not have the video open yet, and reads its header first. */
  readonly opens: Uint8Array;
}

/** Viewings of one session that overlap are taken to be different people behind one address. */
export function successionOf(seeks: readonly Seek[]): Succession {
  const next = new Int32Array(seeks.length).fill(-1);
  const opens = new Uint8Array(seeks.length).fill(1);
  const latest = new Map<string, number>();
  seeks.forEach((seek, number) => {
    const previous = latest.get(seek.session);
    latest.set(seek.session, number);
    if (previous === undefined) return;
    const { timeSeconds, watchSeconds, video } = seeks[previous]!;
    if (timeSeconds + watchSeconds <= seek.timeSeconds + OVERLAP_SECONDS) next[previous] = number;
    if (video === seek.video) opens[number] = 0;
  });
  return { next, opens };
}
