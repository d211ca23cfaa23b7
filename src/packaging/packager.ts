import type { Logger } from 'pino';
import type { Viewing } from '../cache/video.js';
import type { CachedFile } from '../delivery/cached-file.js';
import type { ReadOptions } from '../delivery/reader.js';
import type { Fetcher } from '../delivery/fetcher.js';
import type { IndexCache } from '../delivery/index-cache.js';
import type { Readers } from '../delivery/readers.js';
import type { Client, Viewings } from '../delivery/viewings.js';
import type { ByteRange } from '../frames/byte-range.js';
import { sampleAt, type SampleTable } from '../frames/sample-table.js';
import { readAll } from '../origin/origin.js';
import { describeTracks } from './descriptions.js';
import { rangeOfSample, type Fragment, type Piece } from './fragments.js';
import { OutageWatch } from './outage-watch.js';
import { presentationOf, type Presentation, type Rendition, type Run } from './presentation.js';
import { ReadAhead } from './read-ahead.js';
import { readPieces } from './read-pieces.js';

export interface PackagerParts {
  readonly indexes: Pick<IndexCache, 'loadTable'>;
  readonly readers: Pick<Readers, 'read'>;
  readonly viewings: Pick<Viewings, 'watch'>;
  readonly fetcher: Fetcher;
  readonly log: Logger;
}

/** One client's request for a stretch of one rendition. */
export interface Playing {
  readonly file: CachedFile;
  readonly rendition: Rendition;
  readonly client: Client;
  readonly options: ReadOptions;
}

/** How far past a request the origin is read, beyond two round trips. */
const AHEAD_SECONDS = 2;

/** Reads cached files as streams. */
export class Packager {
  /** A presentation leaves memory with its index. */
  readonly #presentations = new WeakMap<SampleTable, Presentation>();
  readonly #readAheads = new WeakMap<CachedFile, Map<string, ReadAhead>>();
  readonly #outages = new OutageWatch();

  constructor(private readonly parts: PackagerParts) {}

  /** The file must be indexed. One that cannot be streamed is refused with the cause. */
  async presentation(file: CachedFile): Promise<Presentation> {
    const index = await this.parts.indexes.loadTable(file);
    let presentation = this.#presentations.get(index);
    if (!presentation) {
      presentation = presentationOf(index, describeTracks(file.name, index));
      this.#presentations.set(index, presentation);
      for (const sentence of presentation.leftOut) {
        this.parts.log.warn({ video: file.name }, sentence);
      }
    }
    return presentation;
  }

  /** The bytes of some pieces, read for their own sake: they count as no viewing. */
  read(file: CachedFile, pieces: readonly Piece[], options: ReadOptions): AsyncGenerator<Buffer> {
    return readPieces(pieces, file.present, (range) =>
      this.parts.readers.read(file, range, options),
    );
  }

  /** The bytes of fragments that are being watched. The origin is asked for what follows them. */
  async *play(playing: Playing, run: Run, fragments: Iterable<Fragment>): AsyncGenerator<Buffer> {
    const { file, rendition, client, options } = playing;
    const { video } = rendition.index;
    const isVideo = rendition.description.kind === 'video';
    // Sound can be stored anywhere, so it joins the viewing of the pictures that it goes with.
    const frame = isVideo
      ? run.first
      : sampleAt(video, rendition.timeline.decodeSeconds(run.first));
    const watch = this.parts.viewings.watch(file, client, video.offsets[frame]!, true);
    try {
      for (const fragment of fragments) {
        if (!options.onlyIfCached) this.#readAhead(playing, fragment.run, watch.viewing);
        yield* this.read(file, fragment.pieces, isVideo ? { ...options, watch } : options);
      }
    } finally {
      watch.end();
    }
  }

  /** Whether some of these samples are not cached, and the origin does not give them. */
  async isCutOff(playing: Playing, run: Run): Promise<boolean> {
    const { file, rendition, options } = playing;
    for (let sample = run.first; sample < run.end; sample++) {
      const [gap] = file.present.gaps(rangeOfSample(rendition, sample));
      if (!gap || hasArrived(file, gap)) continue;
      this.#readAhead(playing, { first: sample, end: sample + 1 });
      const lastByte = { start: gap.end - 1, end: gap.end };
      const probe = readAll(this.parts.readers.read(file, lastByte, { via: options.via }));
      return this.#outages.isDown(file.video.link, probe);
    }
    return false;
  }

  #readAhead({ file, rendition, client, options }: Playing, run: Run, viewing?: Viewing): void {
    if (!file.stored) return;
    const byViewer = this.#readAheads.get(file) ?? new Map<string, ReadAhead>();
    const key = `${rendition.name} ${client.address} ${client.agent}`;
    const ahead =
      byViewer.get(key) ?? new ReadAhead(this.parts.fetcher, file, () => byViewer.delete(key));
    this.#readAheads.set(file, byViewer.set(key, ahead));
    const { timeline } = rendition;
    const aheadSeconds = AHEAD_SECONDS + (2 * file.video.link.roundTripMs) / 1000;
    const last = timeline.sampleAt(timeline.decodeSeconds(run.end) + aheadSeconds);
    const { start } = rangeOfSample(rendition, run.first);
    ahead.viewing = viewing ?? ahead.viewing;
    ahead.moveTo({ start, end: rangeOfSample(rendition, last).end }, options.via);
  }
}

/** Bytes that came before the origin failed say nothing about it. */
function hasArrived(file: CachedFile, { end }: ByteRange): boolean {
  return [...file.fetches].some((fetch) => fetch.start < end && end <= fetch.arrived);
}
