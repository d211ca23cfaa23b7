// The text tracks of a Matroska file. Their blocks lie among the pictures.
import type { ClusterSubtitles } from '../../frames/cluster-index.js';
import { unlessFlawed } from '../../ingest/limits.js';
import { contentsOf, type Wanted } from '../../ingest/matroska/blocks.js';
import { cueAt, type Cue } from '../../ingest/matroska/cues.js';
import { Element, headerAt, ID, LONGEST_HEADER_BYTES } from '../../ingest/matroska/ebml.js';
import { readAll } from '../../upstream/origin.js';
import { decodeText } from '../../tables/decode-text.js';
import { languageTagOf } from '../descriptions.js';
import { blocksFrom, checkEncoding, restored, type Read } from '../matroska/blocks.js';
import type { Cuts } from '../matroska/cuts.js';
import { unsupported } from '../sample-entry.js';
import { assReader } from './ass.js';
import { subRipWording, webVttWording, type TextCue, type Wording } from './cues.js';
import {
  inTurns,
  MAX_SAMPLE_BYTES,
  MAX_SEGMENT_CUES,
  PICTURES,
  type TextTrack,
} from './text-track.js';

function readerOf({ codecId, codecPrivate }: ClusterSubtitles): ((text: string) => Wording) | void {
  if (/^S_TEXT\/(UTF8|ASCII)$/.test(codecId)) return subRipWording;
  if (codecId === 'S_TEXT/WEBVTT') return webVttWording;
  if (/^D_WEBVTT\/(SUBTITLES|CAPTIONS|DESCRIPTIONS)$/.test(codecId)) {
    return (text) => {
      const [, settings, ...lines] = text.split(/\r?\n/);
      return webVttWording(lines.join('\n'), settings);
    };
  }
  if (!/^S_(TEXT\/)?(ASS|SSA)$/.test(codecId)) return;
  const wordingOf = assReader(Buffer.from(codecPrivate).toString());
  return (text) => {
    // Eight fields come before the text, and the third is the style.
    const fields = text.split(',');
    return wordingOf(fields.slice(8).join(), fields[2]);
  };
}

/** Where the Cues do not list a track, a cue that began longer ago than this is missed by a seek. */
const LOOK_BACK_SECONDS = 10;
/** A block is stored at most this much after the pictures of its moment. */
const LAG_SECONDS = 1;
const UNSTATED_SECONDS = 4;
const USUAL_BLOCK_BYTES = 1024;
/** With more, reading the clusters through takes fewer requests. */
const MAX_LISTED_READS = 32;

class MatroskaText implements TextTrack {
  readonly name: string;
  readonly language: string | undefined;
  readonly label: string | undefined;
  readonly isForced: boolean;
  readonly isForDeaf: boolean;
  readonly #isOwn: Wanted = ({ track }) => track === this.track.number;

  constructor(
    private readonly cuts: Cuts,
    private readonly track: ClusterSubtitles,
    private readonly wordingOf: (text: string) => Wording,
    number: number,
  ) {
    this.name = `subtitles${number}`;
    this.language = languageTagOf(track.language);
    this.label = track.name;
    this.isForced = track.isForced;
    this.isForDeaf = track.isForDeaf || track.codecId === 'D_WEBVTT/CAPTIONS';
  }

  async cuesBetween(read: Read, from: number, to: number): Promise<TextCue[]> {
    const { cues } = this.track;
    if (!cues?.durations.some(Boolean)) return this.#scan(read, from - LOOK_BACK_SECONDS, to);
    const listed: Cue[] = [];
    for (let i = 0; cues.seconds[i]! < to; i++) {
      if (cues.seconds[i]! + (cues.durations[i] || UNSTATED_SECONDS) > from)
        listed.push(cueAt(cues, i));
    }
    if (listed.length <= MAX_LISTED_READS) {
      const found = await inTurns(listed.map((cue) => () => this.#listed(read, cue)));
      if (found.every((cue) => cue !== undefined)) return found;
    }
    return this.#scan(read, Math.max(listed[0]!.seconds, from - LOOK_BACK_SECONDS), to);
  }

  #cueOf(frame: Buffer, startSeconds: number, durationTicks: number | undefined): TextCue {
    const seconds = (durationTicks ?? 0) * this.cuts.clusters.tickSeconds;
    const text = decodeText(restored(frame, this.track).subarray(0, MAX_SAMPLE_BYTES));
    const endSeconds = startSeconds + (seconds || (this.track.frameSeconds ?? UNSTATED_SECONDS));
    return { startSeconds, endSeconds, ...this.wordingOf(text) };
  }

  /** Reads just the block that a cue point names. Undefined if it is not there. */
  async #listed(read: Read, { seconds, cluster, place }: Cue): Promise<TextCue | undefined> {
    const { media } = this.cuts.clusters;
    if (cluster < media.start || cluster + place >= media.end) return undefined;
    const bytesAt = (start: number, length: number): Promise<Buffer> =>
      readAll(read({ start, end: Math.min(media.end, start + length) }));
    const [opening, near] = await Promise.all([
      bytesAt(cluster, LONGEST_HEADER_BYTES),
      bytesAt(cluster + place, USUAL_BLOCK_BYTES),
    ]);
    const outer = headerAt(opening, 0);
    if (typeof outer !== 'object' || outer.id !== ID.cluster) return undefined;
    const header = headerAt(near, outer.headerBytes);
    if (typeof header !== 'object' || header.bodyBytes > MAX_SAMPLE_BYTES) return undefined;
    if (header.id !== ID.blockGroup && header.id !== ID.simpleBlock) return undefined;
    const start = outer.headerBytes + header.headerBytes;
    const end = start + header.bodyBytes;
    const bytes = end <= near.length ? near : await bytesAt(cluster + place, end);
    const element = new Element(header.id, bytes.subarray(start, end));
    const block = unlessFlawed(() => contentsOf(element, this.#isOwn));
    return block?.frames[0] && this.#cueOf(block.frames[0], seconds, block.durationTicks);
  }

  async #scan(read: Read, from: number, to: number): Promise<TextCue[]> {
    const { cuts } = this;
    const expected = cuts.bytes(cuts.segmentAt(to - 1e-3), cuts.segmentAt(from - LAG_SECONDS));
    const cues: TextCue[] = [];
    for await (const blocks of blocksFrom(read, cuts.clusters, expected, this.#isOwn)) {
      for (const block of blocks) {
        const seconds = block.ticks * cuts.clusters.tickSeconds;
        const [frame] = block.frames;
        if (frame) cues.push(this.#cueOf(frame, seconds, block.durationTicks));
        const isPast = block.track === cuts.clusters.video.number && seconds > to + LAG_SECONDS;
        if (isPast || cues.length >= MAX_SEGMENT_CUES) return cues;
      }
    }
    return cues;
  }
}

export function matroskaTextTrack(cuts: Cuts, track: ClusterSubtitles, number: number): TextTrack {
  const { codecId } = track;
  const wordingOf = readerOf(track);
  if (/^S_(VOBSUB|HDMV\/PGS|DVBSUB|IMAGE)/.test(codecId)) throw unsupported(PICTURES);
  if (!wordingOf)
    throw unsupported(`its format, "${codecId.replace(/[^\w/]/g, '?').slice(0, 32)}", is not read`);
  checkEncoding(track);
  return new MatroskaText(cuts, track, wordingOf, number);
}
