// The text tracks of an MP4: 3GPP and QuickTime timed text, and WebVTT (ISO/IEC 14496-30).
import { sampleEnd, shownSeconds, type Track } from '../../frames/sample-table.js';
import { lastAtMost } from '../../frames/search.js';
import { unlessFlawed } from '../../ingest/limits.js';
import { childrenNamed, find } from '../../ingest/mp4/boxes.js';
import { readAll } from '../../upstream/origin.js';
import { decodeText } from '../../tables/decode-text.js';
import { labelsOf } from '../descriptions.js';
import { unsupported } from '../sample-entry.js';
import { escaped, MAX_CUE_LENGTH, webVttWording, type TextCue, type Wording } from './cues.js';
import { inTurns, MAX_SAMPLE_BYTES, PICTURES, type TextTrack } from './text-track.js';

const FACES = ['b', 'i', 'u'];
const STYLE_BYTES = 12;
/** A sample that only ends the one before has nothing but a length of zero, or an empty box. */
const EMPTY_BYTES: Record<string, number> = { tx3g: 2, text: 2, wvtt: 8 };
const FORCED_FLAG = 0x80;

/** A length, the text, and then boxes, of which one can give ranges of it a face. */
function timedTextOf(sample: Buffer): Wording[] {
  const end = 2 + sample.readUInt16BE();
  const letters = [...decodeText(sample.subarray(2, end)).slice(0, MAX_CUE_LENGTH)].map(escaped);
  const styles = unlessFlawed(() =>
    find({ type: 'text', body: sample.subarray(end) }, 'styl'),
  )?.body;
  for (let at = 2, done = 0; styles && at + STYLE_BYTES <= styles.length; at += STYLE_BYTES) {
    const first = styles.readUInt16BE(at);
    const last = Math.min(letters.length, styles.readUInt16BE(at + 2)) - 1;
    if (first < done || last < first) continue;
    for (const face of FACES.filter((_, bit) => styles[at + 6]! & (1 << bit))) {
      letters[first] = `<${face}>${letters[first]}`;
      letters[last] += `</${face}>`;
    }
    done = last + 1;
  }
  return [{ text: letters.join('') }];
}

function boxedWebVttOf(body: Buffer): Wording[] {
  return childrenNamed({ type: 'wvtt', body }, 'vttc').map((cue) =>
    webVttWording(String(find(cue, 'payl')?.body ?? ''), find(cue, 'sttg')?.body.toString()),
  );
}

/** When each part of an edit list is shown, and what it adds to the track's own times. */
function editsOf({ edits, shiftSeconds, timescale }: Track): [number, number, number][] {
  if (!edits) return [[0, Infinity, 0]];
  return edits.map(({ startSeconds, endSeconds, mediaTicks }) => [
    startSeconds,
    endSeconds,
    startSeconds - mediaTicks / timescale - shiftSeconds,
  ]);
}

export function mp4TextTrack(track: Track, number: number): TextTrack {
  const { codec = '', sizes, offsets, decodeTicks, timescale, sampleEntries } = track;
  const emptyBytes = EMPTY_BYTES[codec];
  if (codec === 'mp4s') throw unsupported(PICTURES);
  if (!emptyBytes) throw unsupported(`its format, "${codec.replace(/\W/g, '?')}", is not read`);
  const lastAt = (seconds: number): number =>
    lastAtMost(sizes.length, (i) => shownSeconds(track, i), seconds);
  return {
    name: `subtitles${number}`,
    ...labelsOf(track),
    isForced: codec === 'tx3g' && ((sampleEntries?.[24] ?? 0) & FORCED_FLAG) !== 0,
    cuesBetween(read, from, to) {
      const tasks: (() => Promise<TextCue[]>)[] = [];
      for (const [start, end, shift] of editsOf(track).filter(([a, b]) => a < to && b > from)) {
        const last = lastAt(Math.min(to, end) - shift);
        for (let i = Math.max(0, lastAt(Math.max(from, start) - shift)); i <= last; i++) {
          const own = shownSeconds(track, i) + shift;
          const startSeconds = Math.max(start, own);
          const endSeconds = Math.min(
            end,
            own + (decodeTicks[i + 1]! - decodeTicks[i]!) / timescale,
          );
          if (sizes[i]! <= emptyBytes || sizes[i]! > MAX_SAMPLE_BYTES || endSeconds <= from)
            continue;
          tasks.push(async () => {
            const sample = await readAll(read({ start: offsets[i]!, end: sampleEnd(track, i) }));
            const wordings = unlessFlawed(() =>
              (codec === 'wvtt' ? boxedWebVttOf : timedTextOf)(sample),
            );
            return (wordings ?? []).map((wording) => ({ startSeconds, endSeconds, ...wording }));
          });
        }
      }
      return inTurns(tasks).then((lists) => lists.flat());
    },
  };
}
