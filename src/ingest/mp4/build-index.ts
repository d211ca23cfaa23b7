import {
  type SampleTable,
  sampleEnd,
  shownSeconds,
  type Track,
} from '../../frames/sample-table.js';
import { estimateDistortion } from '../estimate-distortion.js';
import { gopStartsOf } from '../gop-starts.js';
import { checkLimit, damaged, notIndexable } from '../limits.js';
import {
  checkNesting,
  childrenNamed,
  find,
  need,
  parse,
  parseChild,
  parseIfPresent,
  type RawBox,
  uint32At,
} from './boxes.js';
import { type Placement, placementOf, videoShiftSeconds } from './edit-list.js';
import { addFragmentSamples, type FragmentTarget } from './fragment-samples.js';
import type { RawIndex } from './read-index.js';
import { isEncryptedEntry, pixelsOf, sampleEntriesOf } from './sample-entries.js';
import { type FileTotals, SampleList } from './sample-list.js';
import { addTableSamples } from './sample-tables.js';

interface TrackDraft extends FragmentTarget {
  readonly id: number;
  readonly isEnabled: boolean;
  readonly timescale: number;
  readonly entries: [RawBox, ...RawBox[]];
  readonly placement: Placement;
  readonly forStreams: Pick<Track, 'sampleEntries' | 'geometry' | 'languageCode'>;
}

export interface BuildJob {
  readonly raw: RawIndex;
  /** The video's true sync samples, where the file's own list has proved wrong. */
  readonly trustedSyncs?: Uint32Array;
}

const HANDLERS = { video: 0x76696465, audio: 0x736f756e };
const GEOMETRY_BYTES = 44;

function handlerOf(trak: RawBox): number | undefined {
  const hdlr = find(trak, 'mdia', 'hdlr');
  return hdlr && uint32At(hdlr, 8);
}

function draftOf(trak: RawBox, movieTimescale: number, totals: FileTotals): TrackDraft {
  const tkhd = parseChild(trak, 'tkhd');
  const mdia = need(trak, 'mdia');
  const stbl = need(need(mdia, 'minf'), 'stbl');
  const { timescale, language } = parseChild(mdia, 'mdhd');
  if (timescale === 0) throw damaged('a track has a timescale of zero');
  const isAudio = handlerOf(trak) === HANDLERS.audio;
  const list = new SampleList(totals);
  addTableSamples(list, stbl, isAudio);
  const edits = parseIfPresent(find(trak, 'edts'), 'elst')?.entries ?? [];
  const geometry = need(trak, 'tkhd').body.subarray(tkhd.version === 1 ? 52 : 40);
  return {
    id: tkhd.track_id,
    isEnabled: (tkhd.flags & 1) === 1,
    isAudio,
    timescale,
    list,
    entries: sampleEntriesOf(need(stbl, 'stsd').body),
    placement: placementOf(edits, movieTimescale || timescale, timescale),
    // Copies, so that the whole `moov` does not stay in memory.
    forStreams: {
      sampleEntries: new Uint8Array(need(stbl, 'stsd').body),
      geometry: new Uint8Array(geometry.subarray(0, GEOMETRY_BYTES)),
      languageCode: language,
    },
  };
}

function bodyOf({ bodies, bodyEnds }: RawIndex, box: number): Buffer {
  const start = bodyEnds[box - 1] ?? 0;
  return Buffer.from(bodies.buffer, start, bodyEnds[box]! - start);
}

/** The first video track, then each audio track that has samples. */
function readTracks(raw: RawIndex): [TrackDraft, ...TrackDraft[]] {
  const moov = { type: 'moov', body: bodyOf(raw, 0) };
  checkNesting(moov);
  if (find(moov, 'cmov')) throw notIndexable("the file's index is compressed ('cmov' box)");
  const traks = childrenNamed(moov, 'trak');
  checkLimit('tracks', traks.length);
  const videoTrak = traks.find((trak) => handlerOf(trak) === HANDLERS.video);
  if (!videoTrak) throw notIndexable('the file has no video track');
  const { timescale } = parseChild(moov, 'mvhd');
  const totals = { sizeBytes: raw.sizeBytes, samples: 0 };
  const video = draftOf(videoTrak, timescale, totals);
  const audio = traks
    .filter((trak) => handlerOf(trak) === HANDLERS.audio)
    .map((trak) => draftOf(trak, timescale, totals));

  const mvex = find(moov, 'mvex');
  const trexes = (mvex ? childrenNamed(mvex, 'trex') : []).map((box) => parse('trex', box));
  const trexById = new Map(trexes.map((trex) => [trex.track_id, trex]));
  const draftById = new Map([...audio, video].map((draft) => [draft.id, draft]));
  for (let box = 1; box < raw.boxStarts.length; box++) {
    const moof = { type: 'moof', body: bodyOf(raw, box) };
    checkNesting(moof);
    addFragmentSamples(draftById, trexById, moof, raw.boxStarts[box]!);
  }
  if (video.list.count === 0) throw notIndexable("the file's video track has no frames");
  const playable = audio.filter((draft) => draft.list.count > 0);
  return [video, ...playable.sort((a, b) => Number(b.isEnabled) - Number(a.isEnabled))];
}

function trackOf(draft: TrackDraft, isFragmented: boolean): Track {
  const { id, timescale, list, entries, placement, forStreams } = draft;
  const editEndTicks = Math.round((placement.shiftEndSeconds - placement.shiftSeconds) * timescale);
  return {
    id,
    codec: entries[0].type,
    timescale,
    shiftSeconds: placement.shiftSeconds,
    ...(placement.cutEndSeconds !== undefined && { hasCuts: true }),
    ...(!isFragmented && editEndTicks < Infinity && { editEndTicks }),
    ...forStreams,
    ...list.finish(),
  };
}

function mediaEndSeconds(track: Track): number {
  const { decodeTicks, timescale, sizes } = track;
  let last = sizes.length - 1;
  for (let i = last; track.compositionTicks && i >= 0; i--) {
    if (shownSeconds(track, i) > shownSeconds(track, last)) last = i;
  }
  const lastTicks = decodeTicks[sizes.length]! - decodeTicks[sizes.length - 1]!;
  return shownSeconds(track, last) + lastTicks / timescale;
}

/** The cache finds a byte's frame by binary search. */
function checkStoredInOrder(video: Track): void {
  for (let frame = 1; frame < video.sizes.length; frame++) {
    if (video.offsets[frame]! < sampleEnd(video, frame - 1)) {
      throw notIndexable(`the file's frames overlap or are stored out of order, at frame ${frame}`);
    }
  }
}

/** Expands a file's own index into ours. This is the heavy step, run in a worker thread. */
export function buildIndex({ raw, trustedSyncs }: BuildJob): SampleTable {
  const drafts = readTracks(raw);
  const isFragmented = raw.boxStarts.length > 1;
  const listed = trackOf(drafts[0], isFragmented);
  const video = {
    ...listed,
    shiftSeconds: videoShiftSeconds(listed, drafts[0].placement, isFragmented),
    ...(trustedSyncs && { syncSamples: trustedSyncs }),
  };
  const tracks = [video, ...drafts.slice(1).map((draft) => trackOf(draft, isFragmented))];
  checkStoredInOrder(video);
  // In a fragmented file, players take an edit's start but play on past its end.
  const ends = drafts.map(({ placement }, i) =>
    Math.min(mediaEndSeconds(tracks[i]!), isFragmented ? Infinity : placement.shiftEndSeconds),
  );
  const durationSeconds = Math.max(
    0,
    ...drafts.map(({ placement }, i) => placement.cutEndSeconds ?? ends[i]!),
  );
  checkLimit('hours', durationSeconds / 3600);
  const gopStarts = gopStartsOf(video, ends[0]!);
  return {
    kind: 'frames',
    sizeBytes: raw.sizeBytes,
    durationSeconds,
    video,
    audio: tracks.slice(1),
    gopStarts,
    distortion: estimateDistortion(video, gopStarts, pixelsOf(drafts[0].entries[0])),
    header: raw.header,
    ...(drafts.some(({ entries }) => entries.some(isEncryptedEntry)) && { isEncrypted: true }),
  };
}
