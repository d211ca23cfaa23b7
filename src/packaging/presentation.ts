// How a file is cut into segments and parts. The cuts follow from its index alone, so they are the
// same on every node and after every restart, whatever is cached.
import { gopAt, gopSeconds, type SampleTable } from '../frames/sample-table.js';
import { floorIndex } from '../frames/search.js';
import {
  orLeaveOut,
  type AudioDescription,
  type Descriptions,
  type VideoDescription,
} from './descriptions.js';
import { safeStartsOf } from './open-gops.js';
import { Rendition } from './rendition.js';
import { silenceOf } from './silence.js';
import { checkSegmentCount, type Stream } from './stream.js';
import { streamTableOf } from './stream-table.js';
import { mp4TextTrack } from './subtitles/mp4-text.js';
import type { TextTrack } from './subtitles/text-track.js';
import { Timeline } from './timeline.js';
import { detached } from '../frames/columns.js';

/** Sound is cut this far before its keyframe, so a seek there needs only one segment of each. */
export const AUDIO_LEAD_SECONDS = 0.05;
const MAX_AUDIO_SEGMENT_SECONDS = 10;

export interface Presentation extends Stream {
  readonly video: Rendition<VideoDescription>;
  readonly audio: readonly Rendition<AudioDescription>[];
  readonly subtitles: readonly TextTrack[];
}

/** The samples as a stream has them, and the frames at which it may begin. */
export function playedTableOf(table: SampleTable): SampleTable {
  const edited = streamTableOf(table);
  return { ...edited, gopStarts: safeStartsOf(edited) };
}

/** Every keyframe, or one for each second where they come faster: those that can get a prefix. */
function videoCuts(index: SampleTable, { first, end }: Timeline): number[] {
  const cuts = [];
  for (let gop = floorIndex(index.gopStarts, first); (index.gopStarts[gop] ?? end) < end;) {
    cuts.push(index.gopStarts[gop]!);
    const secondEnd = Math.floor(gopSeconds(index, gop) + 0.25) + 0.75;
    gop = Math.max(gop, gopAt(index, secondEnd)) + 1;
  }
  return cuts;
}

/** When each segment of pictures begins, and then when the last one ends. */
export function segmentSecondsOf(table: SampleTable): Float64Array {
  const index = playedTableOf(table);
  const pictures = new Timeline(index, index.video);
  const ticks = videoCuts(index, pictures).map((frame) => pictures.shownTicks(frame));
  return Float64Array.from([...ticks, pictures.endTicks], (at) => at / pictures.timescale);
}

function audioCuts(audio: Timeline, keyframeSeconds: readonly number[]): number[] {
  const cuts = [audio.first];
  const wanted = keyframeSeconds.map((seconds) => audio.sampleAt(seconds - AUDIO_LEAD_SECONDS));
  for (const next of [...wanted, audio.end]) {
    for (let last = cuts.at(-1)!; last < next; cuts.push(last)) {
      const limitSeconds = audio.decodeSeconds(last) + MAX_AUDIO_SEGMENT_SECONDS;
      const isLong = audio.decodeSeconds(next) > limitSeconds + 1;
      last = isLong ? Math.max(last + 1, audio.sampleAt(limitSeconds)) : next;
    }
  }
  return cuts.slice(0, -1);
}

export function presentationOf(table: SampleTable, descriptions: Descriptions): Presentation {
  const index = playedTableOf(table);
  const soundEnds = descriptions.audio.map(({ number }) => {
    const { endTicks, timescale } = new Timeline(index, index.audio[number - 1]!);
    return endTicks / timescale;
  });
  const pictures = new Timeline(index, index.video, { holdUntilSeconds: Math.max(...soundEnds) });
  const cuts = videoCuts(index, pictures);
  checkSegmentCount(cuts.length);
  const keyframeSeconds = cuts.map((frame) => pictures.shownTicks(frame) / pictures.timescale);
  const audio = descriptions.audio.flatMap((description) => {
    const track = index.audio[description.number - 1]!;
    const silence = silenceOf(description, track);
    const sound = new Timeline(index, track, { fill: silence && { ...silence, pictures } });
    if (sound.first >= sound.end) return [];
    const soundEndSeconds = sound.decodeSeconds(sound.end);
    const heard = keyframeSeconds.filter((seconds) => seconds < soundEndSeconds);
    return new Rendition(index, description, sound, audioCuts(sound, heard), silence);
  });
  const leftOut = [...descriptions.leftOut];
  return {
    video: new Rendition(index, descriptions.video, pictures, cuts),
    audio,
    subtitles: orLeaveOut('Subtitle', (table.subtitles ?? []).map(detached), leftOut, mp4TextTrack),
    leftOut,
    isIndependent: cuts.every((key) => pictures.shownTicks(key + 1) > pictures.shownTicks(key)),
  };
}
