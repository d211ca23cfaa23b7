import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { Viewing } from '../cache/video.js';
import type { CachedFile } from '../proxy/cached-file.js';
import { unscannedIn, type ClusterLearner } from '../titles/cluster-learner.js';
import type { ReadOptions } from '../proxy/reader.js';
import type { Fills } from '../proxy/fills.js';
import type { IndexCache } from '../titles/index-cache.js';
import type { Readers } from '../proxy/readers.js';
import type { Viewings } from '../titles/viewings.js';
import type { Client } from '../titles/watch.js';
import type { ByteRange } from '../frames/byte-range.js';
import { isScanned } from '../frames/cluster-index.js';
import type { SampleTable } from '../frames/sample-table.js';
import { meanBytesPerSecond } from '../frames/seek-map.js';
import { changedError, readAll } from '../upstream/origin.js';
import { describeTracks } from './descriptions.js';
import type { Fragment, Piece } from './fragments.js';
import type { Read } from './matroska/blocks.js';
import {
  clusterPresentationOf,
  Sound,
  type ClusterListing,
  type ClusterPresentation,
} from './matroska/presentation.js';
import { notReadYet, readThrough } from './matroska/read-through.js';
import { clusterSegment, type ClusterSegment } from './matroska/segments.js';
import { OutageWatch } from './outage-watch.js';
import { presentationOf, type Presentation } from './presentation.js';
import type { Rendition, Run } from './rendition.js';
import { ReadAhead } from './read-ahead.js';
import { readPieces } from './read-pieces.js';
import { KEYFRAMES } from './resource-names.js';
import type { Listing } from './stream.js';
import type { Overload } from '../proxy/overload.js';
import { SeekcacheError } from '../common/errors.js';

export interface PackagerParts {
  readonly indexes: Pick<IndexCache, 'loadTable'>;
  readonly readers: Readers;
  readonly overload: Overload;
  readonly viewings: Pick<Viewings, 'watch'>;
  readonly fills: Fills;
  readonly learner: Pick<ClusterLearner, 'flush'>;
  readonly log: Logger;
}

/** One client's request for a stretch of one rendition. */
export interface Playing<Track extends Listing = Rendition> {
  readonly file: CachedFile;
  readonly rendition: Track;
  readonly client: Client;
  readonly options: ReadOptions;
}

/** How far past a request the origin is read, beyond two round trips. */
const AHEAD_SECONDS = 2;
/** A two-hour film's takes about 2.5 MB, for as long as somebody streams it. */
const PRESENTATIONS = { maxSize: 1024 ** 3, ttl: 60_000 };
const FRAGMENTS_IN_READ = 6;
const MAX_SPAN_BYTES = 256 * 1024 * 1024;

/** Reads cached files as streams. */
export class Packager {
  readonly #presentations = new LRUCache<CachedFile, Presentation>({
    ...PRESENTATIONS,
    updateAgeOnGet: true,
    ttlAutopurge: true,
    sizeCalculation: ({ video, audio }) =>
      [video, ...audio].reduce((n, one) => n + one.sizeBytes, 0),
  });
  /** A Matroska file's changes as its index learns, and so leaves memory with that. */
  readonly #clusterPresentations = new WeakMap<SampleTable, ClusterPresentation>();
  readonly #reported = new WeakSet<CachedFile>();
  readonly #readAheads = new WeakMap<CachedFile, Map<string, ReadAhead>>();
  readonly #outages = new OutageWatch();

  constructor(private readonly parts: PackagerParts) {}

  /** The file must be indexed. One that cannot be streamed is refused with the cause. */
  async presentation(
    file: CachedFile,
    options: ReadOptions = {},
  ): Promise<Presentation | ClusterPresentation> {
    const known = this.#presentations.get(file);
    if (known) return known;
    let index = await this.table(file);
    if (lacksStarts(index)) {
      // A file that is refused anyway is not worth reading.
      clusterPresentationOf(file.name, index.clusters!);
      // What was learnt before a restart may have had no room in the catalog.
      file.metadata.unscanned ??= unscannedIn(index);
      if (file.stored)
        await readThrough((range) => this.parts.readers.read(file, range, options), index);
      await this.parts.learner.flush(file);
      index = await this.table(file);
      if (lacksStarts(index)) throw notReadYet(file, index);
    }
    let presentation = this.#presentations.get(file) ?? this.#clusterPresentations.get(index);
    if (presentation) return presentation;
    if (index.clusters) {
      presentation = clusterPresentationOf(file.name, index.clusters);
      this.#clusterPresentations.set(index, presentation);
    } else {
      presentation = presentationOf(index, describeTracks(file.name, index));
      this.#presentations.set(file, presentation);
    }
    for (const sentence of this.#reported.has(file) ? [] : presentation.leftOut)
      this.parts.log.warn({ video: file.name }, sentence);
    this.#reported.add(file);
    return presentation;
  }

  /** Whether it is an MP4 whose presentation is at hand. */
  isStreaming(file: CachedFile): boolean {
    return this.#presentations.has(file);
  }

  table(file: CachedFile): Promise<SampleTable> {
    return this.parts.indexes.loadTable(file);
  }

  /**
   * The reads of one response. Without validators they must all come from one answer of the origin,
   * so `span` is read whole. A read beyond it widens the span, which must then hold what it held.
   */
  reader(file: CachedFile, options: ReadOptions, span?: ByteRange): Read {
    const read: Read = (range) => this.parts.readers.readUnmixed(file, range, options);
    if (file.isOneVersion) return read;
    let held: Promise<ByteRange & { data: Buffer }> | undefined;
    const widen = async (range: ByteRange, before: typeof held): NonNullable<typeof held> => {
      const old = await before;
      const known = old ?? span ?? range;
      const [start, end] = [Math.min(known.start, range.start), Math.max(known.end, range.end)];
      if (end - start === old?.data.length) return old;
      if (end - start > MAX_SPAN_BYTES) throw tooScattered(file);
      const data = await readAll(read({ start, end }));
      if (old && !old.data.equals(data.subarray(old.start - start, old.end - start)))
        throw changedError(file.name);
      return { start, end, data };
    };
    return async function* (range) {
      const { start, data } = await (held = widen(range, held));
      yield data.subarray(range.start - start, range.end - start);
    };
  }

  /** The bytes of some pieces, read for their own sake: they count as no viewing. */
  read(file: CachedFile, pieces: readonly Piece[], options: ReadOptions): AsyncGenerator<Buffer> {
    return readPieces(pieces, file.present, this.reader(file, options));
  }

  /** The bytes of fragments that are being watched. The origin is asked for what follows them. */
  async *play(
    playing: Playing,
    video: Rendition,
    run: Run,
    fragments: Iterable<Fragment>,
  ): AsyncGenerator<Buffer> {
    const { file, rendition, client, options } = playing;
    const isVideo = rendition === video;
    // Sound can be stored anywhere, so it joins the viewing of the pictures that it goes with.
    const frame = isVideo ? run.first : video.sampleAt(rendition.decodeSeconds(run.first));
    const watch = this.parts.viewings.watch(file, client, video.rangeOf(frame).start, {
      isPart: true,
      isSound: !isVideo,
    });
    const span = {
      start: rendition.rangeOf(run.first).start,
      end: rendition.rangeOf(run.end - 1).end,
    };
    const read = this.reader(file, isVideo ? { ...options, watch } : options, span);
    try {
      for (const { run, pieces } of joined(fragments)) {
        if (!options.onlyIfCached) this.#readAhead(playing, run, watch.viewing);
        yield* readPieces(pieces, file.present, read);
      }
    } finally {
      watch.end();
    }
  }

  /** The same for a segment of a Matroska file. */
  async *playClusters(
    playing: Playing<ClusterListing>,
    wanted: ClusterSegment,
  ): AsyncGenerator<Buffer> {
    const { file, rendition, client, options } = playing;
    if (wanted.rendition === KEYFRAMES)
      return yield* clusterSegment(this.reader(file, options), wanted);
    const { cuts } = rendition;
    const { start, end } = cuts.bytes(wanted.segment);
    const watch = this.parts.viewings.watch(file, client, start, {
      isPart: true,
      isSound: rendition instanceof Sound,
    });
    try {
      const aheadBytes = aheadSecondsOf(file) * meanBytesPerSecond(file.video.map());
      const window = { start, end: Math.min(file.sizeBytes, Math.ceil(end + aheadBytes)) };
      this.#moveAhead(playing, window, watch.viewing);
      const own = rendition instanceof Sound ? options : { ...options, watch };
      yield* clusterSegment(this.reader(file, own, { start, end }), wanted);
    } finally {
      watch.end();
    }
  }

  /** Whether some of these samples are not cached, and the origin does not give them. */
  async isCutOff(playing: Playing, run: Run): Promise<boolean> {
    const { file, rendition, options } = playing;
    for (let sample = run.first; sample < run.end; sample++) {
      const [gap] = file.present.gaps(rendition.rangeOf(sample));
      if (!gap || hasArrived(file, gap)) continue;
      this.#readAhead(playing, { first: sample, end: sample + 1 });
      const lastByte = { start: gap.end - 1, end: gap.end };
      const probe = readAll(this.parts.readers.read(file, lastByte, { via: options.via }));
      return this.#outages.isDown(file.video.link, probe);
    }
    return false;
  }

  #readAhead(playing: Playing, run: Run, viewing?: Viewing): void {
    const { file, rendition } = playing;
    const last = rendition.sampleAt(rendition.decodeSeconds(run.end) + aheadSecondsOf(file));
    const window = { start: rendition.rangeOf(run.first).start, end: rendition.rangeOf(last).end };
    this.#moveAhead(playing, window, viewing);
  }

  #moveAhead(playing: Playing<Listing>, window: ByteRange, viewing: Viewing | undefined): void {
    const { file, rendition, client, options } = playing;
    if (!file.stored || !file.isOneVersion) return;
    const byViewer = this.#readAheads.get(file) ?? new Map<string, ReadAhead>();
    const key = `${rendition.name} ${client.address} ${client.agent}`;
    const ahead = byViewer.get(key) ?? new ReadAhead(this.parts, file, () => byViewer.delete(key));
    this.#readAheads.set(file, byViewer.set(key, ahead));
    ahead.viewing = viewing ?? ahead.viewing;
    ahead.moveTo(window, options.via);
  }
}

/** Several at a time, since each read has a cost of its own. */
function* joined(fragments: Iterable<Fragment>): Generator<Fragment> {
  const some: Fragment[] = [];
  const take = (): Fragment => ({
    run: { first: some[0]!.run.first, end: some.at(-1)!.run.end },
    pieces: some.splice(0).flatMap(({ pieces }) => pieces),
  });
  for (const fragment of fragments) if (some.push(fragment) === FRAGMENTS_IN_READ) yield take();
  if (some.length > 0) yield take();
}

function aheadSecondsOf({ video }: CachedFile): number {
  return AHEAD_SECONDS + (2 * video.link.roundTripMs) / 1000;
}

function tooScattered({ name }: CachedFile): SeekcacheError {
  const cause = 'the origin gives it no ETag or date by which to join several answers';
  return new SeekcacheError(
    'unsupported',
    `That part of ${name} spans over 256 MiB, and ${cause}.`,
  );
}

function lacksStarts({ clusters }: SampleTable): boolean {
  return clusters?.cuesFault !== undefined && !isScanned(clusters);
}

/** Bytes that came before the origin failed say nothing about it. */
function hasArrived(file: CachedFile, { end }: ByteRange): boolean {
  return [...file.fills].some((fill) => fill.start < end && end <= fill.arrived);
}
