// Puts together what a Matroska file's head, its Cues and a look into a few clusters say.
import { joinRanges, type ByteRange } from '../../frames/byte-range.js';
import type { ClusterAudio, ClusterIndex, ClusterVideo, Cues } from '../../frames/cluster-index.js';
import { RangeSet } from '../../frames/range-set.js';
import type { ByteSource } from '../byte-source.js';
import { checkLimit, damaged, notIndexable, truncated, unlessFlawed } from '../limits.js';
import { kindOf } from '../sync-samples.js';
import { inWorker } from '../worker-pool.js';
import type { Outline } from './build-table.js';
import { cueAt, orderedCues, packCues, selectCues } from './cues.js';
import { ID, LONGEST_HEADER_BYTES, type Element } from './ebml.js';
import { lastTicksOf, probe, type Probe } from './probe.js';
import { readHead, Windows, type Head } from './read-head.js';
import { chaptersOf, tracksOf } from './tracks.js';

const INFO = { timestampScale: 0x2ad7b1, duration: 0x4489 };
const MAX_KEPT_ELEMENT_BYTES = 256 * 1024;
const STILL_CODECS = /^V_(MJPEG|MS\/VFW\/FOURCC|QUICKTIME|UNCOMPRESSED)$/;
const USUAL_FRAME_SECONDS = 1 / 30;
/** For a file that gives no hint of its length. */
const GUESSED_BYTES_PER_SECOND = 250_000;

/** The length is zero if the file does not state it. */
export function timingOf(info?: Element): { tickSeconds: number; durationSeconds: number } {
  const tickSeconds = (info?.uint(INFO.timestampScale) || 1e6) / 1e9;
  return { tickSeconds, durationSeconds: (info?.float(INFO.duration) ?? 0) * tickSeconds };
}

function usualStep(ticks: readonly number[][]): number | undefined {
  const steps = ticks.flatMap((run) =>
    run.toSorted((a, b) => a - b).flatMap((one, i, all) => one - all[i - 1]! || []),
  );
  return steps.sort((a, b) => a - b)[steps.length >> 1];
}

function probedVideo(video: ClusterVideo, probes: Probe[], tickSeconds: number): ClusterVideo {
  const head = probes.find(({ keyframeHead }) => keyframeHead)?.keyframeHead;
  const step = usualStep(
    probes.map(({ blocks }) => blocks.flatMap((b) => (b.track === video.number ? b.ticks : []))),
  );
  const frameSeconds = video.frameSeconds ?? (step && step * tickSeconds);
  return { ...video, frameSeconds, keyframeHead: head && new Uint8Array(head) };
}

function probedAudio(audio: ClusterAudio, probes: Probe[], tickSeconds: number): ClusterAudio {
  let [bytes, ticks] = [0, 0];
  for (const { blocks } of probes) {
    const own = blocks.filter(({ track }) => track === audio.number);
    for (const { start, end } of own.slice(0, -1)) bytes += end - start;
    ticks += (own.at(-1)?.ticks ?? 0) - (own[0]?.ticks ?? 0);
  }
  const first = probes[0]!.blocks.find(({ track }) => track === audio.number);
  return {
    ...audio,
    bytesPerSecond: ticks > 0 ? bytes / (ticks * tickSeconds) : undefined,
    firstSeconds: first && first.ticks * tickSeconds,
  };
}

function keyframeSizeOf(probes: Probe[], cues: Cues, end: number): ClusterIndex['keyframe'] {
  const sizes = probes.flatMap(({ keyframe }) => {
    if (!keyframe) return [];
    const next = cues.clusters.find((at, i) => at + cues.places[i]! >= keyframe.end) ?? end;
    const bytes = keyframe.end - keyframe.start;
    return { bytes, share: bytes / Math.max(bytes, next - keyframe.clusterStart) };
  });
  const most = (key: 'bytes' | 'share'): number => Math.max(0, ...sizes.map((size) => size[key]));
  return { bytes: most('bytes'), share: most('share') };
}

/** What follows the last cluster. Players read it before they seek. */
function tailOf({ places, firstCluster }: Head, end: number): number {
  const last = joinRanges(places, 4096).findLast(({ start }) => start < end);
  return last && last.start > firstCluster && last.end >= end - 4096 ? last.start : end;
}

/** Fonts can outweigh all of a film's prefixes, so large attachments are cached like media. */
function headerOf({ firstCluster, places }: Head, tail: ByteRange): ByteRange[] {
  const header = new RangeSet([{ start: 0, end: firstCluster }, ...places, tail]);
  for (const { id, start, end } of places) {
    const isLarge = end - start > MAX_KEPT_ELEMENT_BYTES;
    if (isLarge && (id === ID.attachments || id === ID.void)) {
      header.remove({ start: start + LONGEST_HEADER_BYTES, end });
    }
  }
  return [...header];
}

/** One near the end, since damage moves all that follows it, and another if four reads allow it. */
function cuesToProbe(cues: readonly number[], readCount: number): number[] {
  const shares = readCount <= 2 ? [0.45, 0.9] : [0.9];
  return [...new Set(shares.flatMap((share) => cues[Math.floor(share * cues.length)] ?? []))];
}

export async function readOutline(source: ByteSource, signal: AbortSignal): Promise<Outline> {
  const { sizeBytes } = source;
  const windows = new Windows(source);
  const head = await readHead(windows);
  const { elements, segmentStart, firstCluster, statedEnd } = head;
  const [info, entries, index] = [ID.info, ID.tracks, ID.cues].map((id) => elements.get(id));
  if (!entries) throw damaged('it has no list of tracks');
  const { tickSeconds } = timingOf(info);
  const tracks = tracksOf(entries);
  const listed =
    index &&
    (await inWorker(
      'parseCues',
      { body: new Uint8Array(index.body), segmentStart, tickSeconds },
      signal,
    ));
  // A cover picture can come first.
  const video =
    tracks.videos.find(({ number }) => (listed?.[number]?.seconds.length ?? 0) > 1) ??
    tracks.videos.find(({ codecId }) => !STILL_CODECS.test(codecId)) ??
    tracks.videos[0];
  if (!video) throw notIndexable('the file has no video track');

  const isCutOff = statedEnd > sizeBytes && statedEnd < Infinity;
  const end = Math.min(sizeBytes, statedEnd);
  const media: ByteRange = { start: firstCluster, end: tailOf(head, end) };
  const stated = listed?.[video.number] ?? packCues([]);
  const kept = orderedCues(stated, media);
  // The last cluster of a file that was cut off may lack its keyframe.
  if (isCutOff) kept.pop();
  const statedSeconds = isCutOff ? 0 : timingOf(info).durationSeconds;
  const isLengthKnown = statedSeconds > (stated.seconds[kept.at(-1) ?? -1] ?? 0);
  const [lastTicks, first, ...others] = await Promise.all([
    isLengthKnown ? undefined : lastTicksOf(windows, media),
    probe(windows, video, tickSeconds, { cluster: firstCluster }),
    ...cuesToProbe(kept, windows.readCount).map((i) =>
      probe(windows, video, tickSeconds, cueAt(stated, i)),
    ),
  ]);
  if (first.clusterSeconds === undefined) {
    throw isCutOff
      ? truncated('it ends in its first cluster')
      : damaged('its first cluster has no time');
  }

  const isWrong =
    (index && !listed) ||
    (!isCutOff && kept.length < stated.seconds.length / 2) ||
    others.some(({ isRight }) => !isRight);
  const cuesFault = isWrong ? 'its Cues are wrong' : kept.length ? undefined : 'it has no Cues';
  const probes = [first, ...(isWrong ? [] : others)];
  const earliest = cuesFault ? undefined : cueAt(stated, kept[0]!);
  const seconds = first.keyframe ? first.keyframe.ticks * tickSeconds : first.clusterSeconds;
  const lacksOpening =
    !earliest || (earliest.cluster > firstCluster && first.keyframe && seconds < earliest.seconds);
  const opening = { seconds, cluster: firstCluster, place: 0, duration: 0 };
  const cues = selectCues(stated, isWrong ? [] : kept, lacksOpening ? opening : undefined);
  const probed = probedVideo(video, probes, tickSeconds);
  const lastSeconds =
    lastTicks === undefined ? sizeBytes / GUESSED_BYTES_PER_SECOND : lastTicks * tickSeconds;
  const durationSeconds = Math.max(
    isLengthKnown ? statedSeconds : lastSeconds + (probed.frameSeconds ?? USUAL_FRAME_SECONDS),
    cues.seconds.at(-1)! + 0.001,
  );
  checkLimit('hours', durationSeconds / 3600);

  const chapters =
    elements.has(ID.chapters) && unlessFlawed(() => chaptersOf(elements.get(ID.chapters)!));
  const isOpen = ({ keyframe, keyframeHead }: Probe): boolean =>
    !!keyframeHead && kindOf(keyframeHead, keyframe!.end - keyframe!.start, false) === 'open';
  return {
    sizeBytes,
    header: headerOf(head, { start: media.end, end }),
    ...(chapters && chapters.length > 0 && { chapters }),
    ...(isCutOff && { flaw: truncated(`it has ${sizeBytes} of its ${statedEnd} bytes`).message }),
    clusters: {
      tickSeconds,
      durationSeconds,
      media,
      video: probed,
      audio: tracks.audio.map((audio) => probedAudio(audio, probes, tickSeconds)),
      subtitles: tracks.subtitles.map((one) => ({
        ...one,
        cues: isWrong ? undefined : listed?.[one.number],
      })),
      cues,
      cuesFault,
      hasOpenGops: video.codecId === 'V_MPEG4/ISO/AVC' && probes.slice(1).some(isOpen),
      keyframe: keyframeSizeOf(probes, cues, media.end),
      scanned: [],
    },
  };
}
