// How a Matroska file is cut into segments. The cuts follow from its Cues. What a segment holds is
// known only once it has been read, so sizes are estimates and there are no parts to list.
import type { ClusterAudio, ClusterIndex } from '../../frames/cluster-index.js';
import {
  describeAudio,
  describeVideo,
  orLeaveOut,
  orRefuse,
  type AudioDescription,
  type Description,
  type VideoDescription,
} from '../descriptions.js';
import { AUDIO_LEAD_SECONDS } from '../presentation.js';
import { BOX_BYTES } from '../rendition.js';
import { unsupported } from '../sample-entry.js';
import { Listing, type Stream } from '../stream.js';
import { matroskaTextTrack } from '../subtitles/matroska-text.js';
import type { TextTrack } from '../subtitles/text-track.js';
import { LATE_START_SECONDS } from '../timeline.js';
import { audioTraitsOf } from './audio-entry.js';
import { Cuts } from './cuts.js';
import { videoTraitsOf } from './video-entry.js';

/** Shorter than the parts of an MP4, because each waits for the next few frames' times. */
export const FRAGMENT_SECONDS = 0.2;
/** Muxers store the tracks' blocks of one moment at most about this far apart. */
export const INTERLEAVE_SECONDS = 5;
const VIDEO_TIMESCALE = 90_000;
/** How far decoding runs ahead of showing with the usual B-frames. */
const LEAD = { frames: 2, mostSeconds: 0.2 };
/** For sound that no look into the clusters happened to meet. */
const USUAL_BYTES_PER_CHANNEL_SECOND = 12_000;
const AUDIO_FRAMES_PER_SECOND = 50;

export abstract class ClusterListing<Kind extends Description = Description> extends Listing<Kind> {
  constructor(
    readonly cuts: Cuts,
    description: Kind,
    timescale: number,
  ) {
    super(description, timescale, cuts.starts.length);
  }

  parts(): undefined {
    return undefined;
  }

  protected secondsOf(segment: number): number {
    return this.cuts.seconds(segment + 1) - this.cuts.seconds(segment);
  }
}

function boxBytesPerSecond(samplesPerSecond: number): number {
  return BOX_BYTES.part / FRAGMENT_SECONDS + BOX_BYTES.sample * samplesPerSecond;
}

export class Pictures extends ClusterListing<VideoDescription> {
  readonly frameTicks: number;
  readonly leadTicks: number;

  constructor(cuts: Cuts, description: VideoDescription) {
    super(cuts, description, VIDEO_TIMESCALE);
    this.frameTicks = Math.ceil(VIDEO_TIMESCALE / (description.frameRate || 30));
    const mayReorder = cuts.clusters.video.codecId.startsWith('V_MPEG');
    const leadTicks = Math.min(LEAD.frames * this.frameTicks, LEAD.mostSeconds * VIDEO_TIMESCALE);
    this.leadTicks = mayReorder ? leadTicks : 0;
  }

  shownTicks(segment: number): number {
    return Math.max(0, Math.round(this.cuts.seconds(segment) * this.timescale));
  }

  startTicks(segment: number): number {
    if (segment >= this.segmentCount) return this.shownTicks(segment);
    const ticks = this.shownTicks(segment) - this.leadTicks;
    return segment === 0 && ticks <= LATE_START_SECONDS * this.timescale ? 0 : ticks;
  }

  bits(segment: number, isKeyframe = false): number {
    const { audio, keyframe } = this.cuts.clusters;
    const [own, next] = [this.cuts.starts[segment]!, this.cuts.bytes(segment).end];
    const [seconds, bytes] = [this.secondsOf(segment), Math.max(1, next - own.cluster - own.place)];
    if (isKeyframe) return 8 * Math.min(bytes, Math.max(keyframe.bytes, keyframe.share * bytes));
    const soundBytes = audio.reduce((sum, one) => sum + (one.bytesPerSecond ?? 0) * seconds, 0);
    const boxBytes = seconds * boxBytesPerSecond(this.description.frameRate);
    return 8 * (Math.max(bytes / 10, bytes - soundBytes) + boxBytes);
  }
}

export class Sound extends ClusterListing<AudioDescription> {
  constructor(
    cuts: Cuts,
    description: AudioDescription,
    readonly track: ClusterAudio,
  ) {
    super(cuts, description, Math.round(description.entry.sampleRate) || track.sampleRate);
    if (!(this.timescale >= 1000 && this.timescale <= 1e6)) {
      throw unsupported('its sample rate is damaged');
    }
  }

  startTicks(segment: number): number {
    const seconds = this.cuts.seconds(segment);
    if (segment === 0 && seconds <= LATE_START_SECONDS) return 0;
    const lead = segment < this.segmentCount ? AUDIO_LEAD_SECONDS : 0;
    return Math.round((seconds - lead) * this.timescale);
  }

  shownTicks(segment: number): number {
    return this.startTicks(segment);
  }

  bits(segment: number): number {
    const { bytesPerSecond, channels } = this.track;
    const rate = bytesPerSecond ?? channels * USUAL_BYTES_PER_CHANNEL_SECOND;
    return 8 * this.secondsOf(segment) * (rate + boxBytesPerSecond(AUDIO_FRAMES_PER_SECOND));
  }
}

export interface ClusterPresentation extends Stream {
  readonly video: Pictures;
  readonly audio: readonly Sound[];
  readonly subtitles: readonly TextTrack[];
}

export function describeClusterVideo(name: string, { video }: ClusterIndex): VideoDescription {
  const rate = video.frameSeconds ? 1 / video.frameSeconds : 0;
  return orRefuse(name, () => describeVideo(videoTraitsOf(video), rate <= 1000 ? rate : 0));
}

export function clusterPresentationOf(name: string, clusters: ClusterIndex): ClusterPresentation {
  const cuts = new Cuts(clusters);
  const leftOut: string[] = [];
  // HEVC's keyframes are mostly open, which only the frames after them would show.
  const mayBeOpen = clusters.hasOpenGops || clusters.video.codecId === 'V_MPEGH/ISO/HEVC';
  return {
    video: new Pictures(cuts, describeClusterVideo(name, clusters)),
    audio: orLeaveOut('Audio', clusters.audio, leftOut, (track, number) => {
      return new Sound(cuts, describeAudio(audioTraitsOf(track), number), track);
    }),
    subtitles: orLeaveOut('Subtitle', clusters.subtitles, leftOut, (track, number) =>
      matroskaTextTrack(cuts, track, number),
    ),
    leftOut,
    isIndependent: cuts.hidesOpenGops || !mayBeOpen,
  };
}
