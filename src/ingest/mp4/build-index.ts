import {
  type Chapter,
  type SampleTable,
  sampleEnd,
  shownSeconds,
  type Track,
} from '../../frames/sample-table.js';
import { estimateDistortion } from '../distortion.js';
import { gopStartsOf } from '../gop-starts.js';
import {
  checkLimit,
  damaged,
  flawIn,
  MAX_CHAPTERS,
  notIndexable,
  unlessFlawed,
} from '../limits.js';
import {
  checkNesting,
  childrenNamed,
  find,
  need,
  parse,
  parseChild,
  parseIfPresent,
  type RawBox,
} from './boxes.js';
import { type Placement, placementOf, videoShiftSeconds } from './edit-list.js';
import { addFragmentSamples, type FragmentTarget } from './fragment-samples.js';
import type { RawIndex } from './read-index.js';
import { isEncryptedEntry, pixelsOf, sampleEntriesOf } from './sample-entries.js';
import { type FileTotals, SampleList } from './sample-list.js';
import { addTableSamples } from './sample-tables.js';
import { isStill, listedChaptersOf, nameOf, type Role, rolesOf } from './track-roles.js';

interface TrackDraft extends FragmentTarget {
  readonly id: number;
  readonly isEnabled: boolean;
  readonly timescale: number;
  readonly entries: [RawBox, ...RawBox[]];
  readonly placement: Placement;
  readonly forStreams: Pick<Track, 'sampleEntries' | 'geometry' | 'languageCode' | 'name'>;
}

interface Drafts {
  readonly video: TrackDraft;
  readonly audio: TrackDraft[];
  readonly subtitles: TrackDraft[];
  readonly chapters: Chapter[];
  readonly flaw: string | undefined;
}

export interface BuildJob {
  readonly raw: RawIndex;
  /** The video's true sync samples, where the file's own list has proved wrong. */
  readonly trustedSyncs?: Uint32Array;
}

const GEOMETRY_BYTES = 44;
/** A file that is cut off sooner than this, within its first GOP, has nothing to play. */
const LEAST_WHOLE_SECONDS = 1;

function draftOf(trak: RawBox, role: Role, movieTimescale: number, totals: FileTotals): TrackDraft {
  const tkhd = parseChild(trak, 'tkhd');
  const mdia = need(trak, 'mdia');
  const stbl = need(need(mdia, 'minf'), 'stbl');
  const { timescale, language } = parseChild(mdia, 'mdhd');
  if (timescale === 0) throw damaged('a track has a timescale of zero');
  const isAudio = role === 'audio';
  const name = nameOf(trak);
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
      ...(name && { name }),
    },
  };
}

function bodyOf({ bodies, bodyEnds }: RawIndex, box: number): Buffer {
  const start = bodyEnds[box - 1] ?? 0;
  return Buffer.from(bodies.buffer, start, bodyEnds[box]! - start);
}

/** Returns the flaw in the last fragment, if it has one. A recorder may have died while writing it. */
function addFragments(raw: RawIndex, moov: RawBox, drafts: TrackDraft[]): string | undefined {
  const mvex = find(moov, 'mvex');
  const trexes = (mvex ? childrenNamed(mvex, 'trex') : []).map((box) => parse('trex', box));
  const trexById = new Map(trexes.map((trex) => [trex.track_id, trex]));
  const draftById = new Map(drafts.map((draft) => [draft.id, draft]));
  for (let box = 1; box < raw.boxStarts.length; box++) {
    const moof = { type: 'moof', body: bodyOf(raw, box) };
    try {
      checkNesting(moof);
      addFragmentSamples(draftById, trexById, moof, raw.boxStarts[box]!);
    } catch (error) {
      if (box < raw.boxStarts.length - 1) throw error;
      return flawIn(error);
    }
  }
  return undefined;
}

function chaptersOf(titles: TrackDraft | undefined): Chapter[] {
  const track = titles && trackOf(titles, false);
  return Array.from(track?.sizes.subarray(0, MAX_CHAPTERS) ?? [], (_, i) => ({
    seconds: Math.max(0, shownSeconds(track!, i)),
    label: `Chapter ${i + 1}`,
  }));
}

/** The first video track that moves, and the other tracks that have samples. */
function readTracks(raw: RawIndex): Drafts {
  const moov = { type: 'moov', body: bodyOf(raw, 0) };
  checkNesting(moov);
  if (find(moov, 'cmov')) throw notIndexable("the file's index is compressed ('cmov' box)");
  const traks = childrenNamed(moov, 'trak');
  checkLimit('tracks', traks.length);
  const roles = rolesOf(traks);
  const traksFor = (role: Role): RawBox[] => traks.filter((_, i) => roles[i] === role);
  const videoTraks = traksFor('video');
  if (videoTraks.length === 0) throw notIndexable('the file has no video track');
  const { timescale } = parseChild(moov, 'mvhd');
  const totals: FileTotals = { sizeBytes: raw.sizeBytes, samples: 0 };
  // Tables show which track moves. Fragments have to be read first.
  const moving = videoTraks.find((trak) => !isStill(trak)) ?? videoTraks[0]!;
  const videos = (raw.boxStarts.length > 1 ? videoTraks : [moving]).map((trak) =>
    draftOf(trak, 'video', timescale, totals),
  );
  const audio = traksFor('audio').map((trak) => draftOf(trak, 'audio', timescale, totals));
  const [subtitles, titles] = (['subtitles', 'chapters'] as const).map((role) =>
    traksFor(role).flatMap(
      (trak) => unlessFlawed(() => draftOf(trak, role, timescale, totals)) ?? [],
    ),
  );
  const lastFlaw = addFragments(raw, moov, [...subtitles!, ...audio, ...videos.toReversed()]);
  const flaw = totals.flaw ?? raw.flaw ?? lastFlaw;
  const video = videos.find(({ list }) => list.count > 1) ?? videos[0]!;
  if (video.list.count === 0) throw notIndexable(flaw ?? "the file's video track has no frames");
  const hasSamples = ({ list }: TrackDraft): boolean => list.count > 0;
  const listed = listedChaptersOf(moov);
  return {
    video,
    audio: audio.filter(hasSamples).sort((a, b) => Number(b.isEnabled) - Number(a.isEnabled)),
    subtitles: subtitles!.filter(hasSamples),
    chapters: listed.length > 0 ? listed : chaptersOf(titles![0]),
    flaw,
  };
}

function trackOf(draft: TrackDraft, isFragmented: boolean): Track {
  const { id, timescale, list, entries, placement, forStreams } = draft;
  const editEndTicks = Math.round((placement.shiftEndSeconds - placement.shiftSeconds) * timescale);
  return {
    id,
    codec: entries[0].type,
    timescale,
    shiftSeconds: placement.shiftSeconds,
    ...(placement.cutEndSeconds !== undefined && { hasCuts: true, edits: placement.edits }),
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
  const { subtitles, chapters, flaw, ...played } = readTracks(raw);
  const drafts = [played.video, ...played.audio] as const;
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
  if (flaw && gopStarts.length === 1 && ends[0]! - shownSeconds(video, 0) < LEAST_WHOLE_SECONDS) {
    throw notIndexable(flaw);
  }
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
    ...(subtitles.length > 0 && { subtitles: subtitles.map((draft) => trackOf(draft, true)) }),
    ...(chapters.length > 0 && { chapters }),
    ...(flaw && { flaw }),
  };
}
