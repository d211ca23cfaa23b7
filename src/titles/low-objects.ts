// Where the cache keeps its own low renditions. Each is one sparse object in the ordinary store, with a
// slot for each segment of its original. No address leads to it, so only its original's lookup finds it.
import type { Cache } from '../cache/cache.js';
import type { Place, Segment, Track } from '../cache/ladder.js';
import type { Link } from '../cache/link.js';
import type { Wanted } from '../cache/policy.js';
import type { Outlasts, PrefetchResult } from '../cache/prefetcher.js';
import { ladderWith } from '../cache/stream-start.js';
import type { ByteRange } from '../frames/byte-range.js';
import { lowNameOf, type CachedFile, type LowLayout } from '../proxy/cached-file.js';
import type { CachedFiles } from '../proxy/cached-files.js';
import type { BlockStore } from '../storage/block-store.js';
import type { History } from '../storage/history.js';
import type { Origin } from '../upstream/origin.js';

export interface LowObjectsParts {
  readonly cache: Cache;
  readonly store: Pick<BlockStore, 'put' | 'read' | 'drop' | 'hasRoom'>;
  readonly history: Pick<History, 'of'>;
  readonly origin: Pick<Origin, 'link'>;
  files(): Pick<CachedFiles, 'load' | 'create' | 'discard' | 'outdated' | 'save'>;
}

/** What makes the stretches that the policy asks for. */
export interface LowMaker {
  mayFetch(low: LowTrack, stretch: number): boolean;
  prefetch(low: LowTrack, stretch: number, outlasts: Outlasts): Promise<PrefetchResult>;
}

/** A slot has room for a stretch above the usual rate, and for the encoder's buffer and the headers. */
const SLOT = { rate: 1.3, extraSeconds: 1.5 };
const LENGTH_BYTES = 4;

function slotStart({ starts, bytesPerSecond }: LowLayout, stretch: number): number {
  const seconds = SLOT.rate * (starts[stretch]! - starts[0]!) + SLOT.extraSeconds * stretch;
  return Math.round(seconds * bytesPerSecond);
}

/** The stretches of one low rendition, with pictures and sound in each. */
export class LowTrack implements Track {
  readonly starts: Float64Array;
  readonly layout: LowLayout;
  readonly place: Place;
  /** The bytes of the original that it takes to make one of its own again. */
  readonly remakeFactor: number;

  constructor(
    readonly file: CachedFile,
    link: Link,
    private readonly objects: LowObjects,
  ) {
    this.layout = file.metadata.low!;
    const starts = (this.starts = Float64Array.from(this.layout.starts));
    this.remakeFactor = this.layout.original.bytesPerSecond / this.layout.bytesPerSecond;
    const ladder = ladderWith(this, { name: file.name, link }, this.layout, this.layout.original);
    const segments = { track: this, first: 0, count: starts.length - 1, rangeOf: this.slotOf };
    this.place = { ladder, segments };
  }

  readonly slotOf = (stretch: number): ByteRange => ({
    start: slotStart(this.layout, stretch),
    end: slotStart(this.layout, stretch + 1),
  });

  /** The share of the title that can be played. */
  get share(): number {
    let missing = 0;
    for (let i = 0; i + 1 < this.starts.length; i++) if (!this.has(i)) missing += this.secondsOf(i);
    if (this.file.present.totalBytes === 0) return 0;
    return 1 - missing / (this.starts.at(-1)! - this.starts[0]!);
  }

  has(stretch: number): boolean {
    const start = slotStart(this.layout, stretch);
    return this.file.present.firstGapFrom(start) > start;
  }

  secondsOf(stretch: number): number {
    return this.starts[stretch + 1]! - this.starts[stretch]!;
  }

  bytesOf(stretch: number): number {
    const estimate = Math.ceil(this.layout.bytesPerSecond * this.secondsOf(stretch));
    return this.file.present.bytesWithin(this.slotOf(stretch)) || estimate;
  }

  missingBytesOf(stretch: number): number {
    return this.has(stretch) ? 0 : this.bytesOf(stretch);
  }

  checkWaitMsOf(): number {
    return 0;
  }

  isFetchable(stretch: number): boolean {
    return this.objects.maker?.mayFetch(this, stretch) ?? false;
  }

  prefetch(stretch: number, outlasts: Outlasts): Promise<PrefetchResult> {
    return this.objects.maker!.prefetch(this, stretch, outlasts);
  }

  /** Its range has the length of what the origin will send, which the prefetch budget goes by. */
  readonly jobFor = (segment: Segment): Wanted => {
    const end = Math.ceil(this.layout.original.bytesPerSecond * this.secondsOf(segment.number));
    return { video: this.file.video, range: { start: 0, end }, segment };
  };
}

export class LowObjects {
  maker: LowMaker | undefined;
  readonly #tracks = new WeakMap<CachedFile, LowTrack>();

  constructor(private readonly parts: LowObjectsParts) {}

  /** The low rendition of that version of a file. One of another version goes. */
  async find(original: CachedFile, version: string): Promise<LowTrack | undefined> {
    // One viewer's own copy of a title has no claim on what was made from everybody's.
    if (!original.stored) return undefined;
    const files = this.parts.files();
    const file = original.isDiscarded ? undefined : await files.load(lowNameOf(original.name));
    if (file && file.metadata.low?.version !== version) files.discard(file);
    return file && this.#tracks.get(file);
  }

  /** It begins empty. Undefined if the cache can take no more files. */
  async open(original: CachedFile, layout: LowLayout): Promise<LowTrack | undefined> {
    const found = await this.find(original, layout.version);
    if (found || original.isDiscarded || !original.stored) return found;
    const files = this.parts.files();
    const { location, checkedMs } = original.metadata;
    const info = { sizeBytes: slotStart(layout, layout.starts.length - 1), etag: '"low"' };
    const metadata = { info, location, checkedMs, isGuarded: true, addresses: {} } as const;
    const { file } = files.create(
      lowNameOf(original.name),
      { ...metadata, low: layout },
      true,
      (own) => ({
        ...original.source!,
        file: own,
      }),
    );
    original.metadata.hasLow = true;
    files.save(original);
    return this.#tracks.get(file);
  }

  /** Offers a stretch to the policy. Returns whether it stayed. */
  put({ file, slotOf }: LowTrack, stretch: number, bytes: Uint8Array): boolean {
    const { cache, store } = this.parts;
    const data = Buffer.concat([Buffer.alloc(LENGTH_BYTES), bytes]);
    data.writeUInt32BE(data.length);
    const { start, end } = slotOf(stretch);
    const range = { start, end: start + data.length };
    if (file.isDiscarded || !store.hasRoom || range.end > end) return false;
    if (file.present.bytesWithin({ start, end }) > 0)
      return file.present.firstGapFrom(start) > start;
    cache.admit(file.video, range);
    if (file.video.held.has(range)) store.put(file.stored!, range, [{ start, data }]);
    return file.present.has(range);
  }

  /** What is left of a stretch after a crash or damage to the disk is removed. */
  async read({ file, slotOf }: LowTrack, stretch: number): Promise<Buffer | undefined> {
    const { store } = this.parts;
    const slot = slotOf(stretch);
    const chunks: Buffer[] = [];
    for (
      let { start } = slot, chunk;
      (chunk = await store.read(file.stored!, { ...slot, start }));
    ) {
      chunks.push(chunk);
      start += chunk.length;
    }
    const data = Buffer.concat(chunks);
    if (data.length >= LENGTH_BYTES && data.readUInt32BE() === data.length)
      return data.subarray(LENGTH_BYTES);
    if (file.present.bytesWithin(slot) > 0) {
      store.drop(file.stored!, slot);
      this.parts.files().outdated.add(file);
    }
    return undefined;
  }

  /** The object is about to join the core, perhaps anew and on another link. */
  enter(file: CachedFile): Place | undefined {
    const { cache, history, origin } = this.parts;
    const { name } = file.metadata.low!.original;
    this.leave(file);
    if (!file.stored || !cache.policy.ladders) return undefined;
    const track = new LowTrack(file, origin.link(name), this);
    this.#tracks.set(file, track);
    // Whoever seeks in the title with the script may do so with the stream player.
    const past = history.of(name).filter(({ isExact }) => !isExact);
    cache.policy.ladders.add(track.place.ladder, past, undefined, track.jobFor);
    return track.place;
  }

  leave(file: CachedFile): void {
    const track = this.#tracks.get(file);
    if (track) this.parts.cache.policy.ladders!.forget(track.place.ladder);
    this.#tracks.delete(file);
  }
}
