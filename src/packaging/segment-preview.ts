// Previews of an origin's own HLS or DASH. Its segments may be MPEG-TS, which no browser shows, so
// ffmpeg copies a segment's first keyframe into an MP4. Nothing is encoded.
import { LRUCache } from 'lru-cache';
import { segmentAt, type Ladder } from '../cache/ladder.js';
import { SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { runFfmpeg } from '../ingest/ffmpeg.js';
import { Turns } from '../ingest/turns.js';
import type { Readers } from '../proxy/readers.js';
import type { Resolver } from '../proxy/resolver.js';
import type { FileTrack } from '../titles/ladders/file-track.js';
import { readAll } from '../upstream/origin.js';
import { NEAR_SECONDS, type Preview } from './preview.js';
import { parentOf } from '../upstream/listing/source.js';
import { splitName } from '../upstream/names.js';

export interface SegmentPreviewParts {
  readonly resolver: Pick<Resolver, 'open'>;
  readonly readers: Readers;
  readonly gate: { readonly isPersonal: boolean };
}

/** A keyframe lies within this much of its segment's start. */
const HEAD_BYTES = 1024 * 1024;
const TIME_LIMIT_MS = 10_000;
const DEMUXERS: Record<number, string> = { 0x47: 'mpegts', 0x1a: 'matroska' };

export class SegmentPreviews {
  readonly #turns = new Turns(1);
  readonly #stills = new LRUCache<string, Buffer>({
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: ({ length }) => length,
  });

  constructor(private readonly parts: SegmentPreviewParts) {}

  /** Of the nearest cached segment, in the lowest rendition that has it. Only `mayFetch` asks the origin. */
  async at(ladder: Ladder, seconds: number, mayFetch = false): Promise<Preview | undefined> {
    const tracks = ladder.renditions.map(({ pictures }) => pictures as FileTrack);
    const cached = tracks.flatMap((track) => {
      const [first, last] = [-1, 1].map((side) => segmentAt(track, seconds + side * NEAR_SECONDS));
      const numbers = Array.from({ length: last! - first! + 1 }, (_, i) => first! + i);
      return numbers.flatMap((number) => (track.missingBytesOf(number) ? [] : { track, number }));
    });
    const distance = ({ track, number }: (typeof cached)[number]): number =>
      Math.max(0, track.starts[number]! - seconds, seconds - track.starts[number + 1]!);
    const own = mayFetch
      ? { track: tracks[0]!, number: segmentAt(tracks[0]!, seconds) }
      : undefined;
    const { track, number } = cached.sort((a, b) => distance(a) - distance(b))[0] ?? own ?? {};
    if (!track || number === undefined) return undefined;
    // The viewer has been admitted to the playlist, which may name anybody's files.
    const folder = this.parts.gate.isPersonal ? parentOf(splitName(ladder.name).path) : '';
    const names = [track.nameOf(number), track.header?.name ?? folder];
    if (!names.every((name) => name.startsWith(folder))) return undefined;
    const mp4 = await this.#stillOf(track, number).catch((error: unknown) => {
      // It is encrypted, guarded or missing, or there is no ffmpeg.
      if (!(error instanceof SeekcacheError)) throw error;
    });
    return mp4 ? { seconds: track.starts[number]!, mp4 } : undefined;
  }

  async #stillOf(track: FileTrack, number: number): Promise<Buffer> {
    const header = track.header ? [await this.#open(track.header.name, track.header.range)] : [];
    const pieces = [...header, await this.#open(track.nameOf(number), track.rangeOf(number))];
    const key = pieces.map(({ id }) => id).join();
    return this.#turns.run(async () => {
      if (this.#stills.has(key)) return this.#stills.get(key)!;
      const bytes = Buffer.concat(await Promise.all(pieces.map(({ read }) => read())));
      const chunks: Buffer[] = [];
      await runFfmpeg({
        path: bytes,
        demuxer: DEMUXERS[bytes[0]!] ?? 'mov',
        outputOptions: [
          ...['-map', '0:v:0', '-frames:v', '1', '-c', 'copy', '-avoid_negative_ts', 'make_zero'],
          ...['-movflags', 'frag_keyframe+empty_moov', '-f', 'mp4'],
        ],
        output: (chunk) => chunks.push(chunk),
        signal: AbortSignal.timeout(TIME_LIMIT_MS),
      });
      const still = Buffer.concat(chunks);
      if (still.length === 0)
        throw new SeekcacheError('unsupported', 'The segment has no picture.');
      return (this.#stills.set(key, still), still);
    });
  }

  async #open(
    name: string,
    whole: ByteRange,
  ): Promise<{ id: string; read(this: void): Promise<Buffer> }> {
    const { resolver, readers } = this.parts;
    const range = { start: whole.start, end: Math.min(whole.end, whole.start + HEAD_BYTES) };
    const { file } = await resolver.open(name, { range, isBackground: true });
    // It is read without the viewer's login, so the origin must give it to all.
    if (!file.home || !file.stored) throw new SeekcacheError('forbidden', `${name} is not shared.`);
    const own = {
      start: Math.min(range.start, file.sizeBytes),
      end: Math.min(range.end, file.sizeBytes),
    };
    return {
      id: `${file.stored.id} ${own.start}`,
      read: () => readAll(readers.readUnmixed(file, own)),
    };
  }
}
