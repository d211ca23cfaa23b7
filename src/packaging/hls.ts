// HLS playlists, by RFC 8216. Parts and gaps are from the draft of its second edition.
import type { Track } from '../frames/sample-table.js';
import { meanRate, peakRate, type Stretch } from './bit-rates.js';
import type { AudioDescription } from './descriptions.js';
import { gapMicrosOf, listedParts, listedSegments, type Detail } from './hls-segments.js';
import { PART_SECONDS, type Presentation, type Rendition } from './presentation.js';
import { KEYFRAMES, type Links } from './resource-names.js';

type Sound = Rendition<AudioDescription>;

const OPENING = ['#EXTM3U', '#EXT-X-VERSION:6'];
const AAC = /^mp4a\.40\.(2|5|29)$/;
/** Other sound, such as MP3 or AC-3, makes hls.js in Chromium refuse the pictures as well. */
const WIDELY_PLAYED = /^(aac|opus|flac)$/;

function textOf(lines: readonly string[]): string {
  return `${lines.join('\n')}\n`;
}

function tag(name: string, attributes: Record<string, string | number | undefined>): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return `#EXT-X-${name}:${given.map((pair) => pair.join('=')).join(',')}`;
}

function quoted(text: string | undefined): string | undefined {
  return text && `"${text}"`;
}

/** All of a stream's playlists must state the same. */
function targetSecondsOf({ video, audio }: Presentation): number {
  return video.figure('target', () => {
    const longestMicros = [video, ...audio]
      .flatMap((rendition) => listedSegments(rendition))
      .reduce((longest, { micros }) => Math.max(longest, micros), 1e6);
    return Math.round(longestMicros / 1e6);
  });
}

/** Zero if it varies by more than rounding. */
function frameRateOf({ decodeTicks, timescale, sizes }: Track): number {
  const steps = sizes.length - 1;
  const meanTicks = (decodeTicks[steps]! - decodeTicks[0]!) / steps;
  for (let i = 0; i < steps; i++) {
    if (Math.abs(decodeTicks[i + 1]! - decodeTicks[i]! - meanTicks) > 0.1 * meanTicks) return 0;
  }
  return meanTicks > 0 ? timescale / meanTicks : 0;
}

function stretchesOf(rendition: Rendition, detail: Detail): Stretch[] {
  const parts = rendition.description.kind === 'audio' ? listedParts(rendition, detail) : undefined;
  return listedSegments(rendition, parts).flatMap(({ run, micros }) => {
    if (!run) return [];
    const sent = detail === 'keyframes' ? { first: run.first, end: run.first + 1 } : run;
    return { bits: rendition.bitsOf(sent), seconds: micros / 1e6 };
  });
}

/** One group for each codec, because a player shuns a variant with any codec that it lacks. */
function groupsOf(audio: readonly Sound[]): Map<string | undefined, Sound[]> {
  const groups = new Map<string | undefined, Sound[]>();
  for (const sound of audio) {
    const id = sound.description.codec.replace(AAC, 'aac');
    groups.set(id, [...(groups.get(id) ?? []), sound]);
  }
  if (![...groups.keys()].some((id) => WIDELY_PLAYED.test(id!))) groups.set(undefined, []);
  return groups;
}

/** Named by place and language, so that the same sound in another codec has the same name. */
function alternatesOf(id: string | undefined, group: readonly Sound[], links: Links): string[] {
  return group.map(({ name, description: { language, entry } }, i) => {
    const isFirstInLanguage = group.findIndex((r) => r.description.language === language) === i;
    return tag('MEDIA', {
      TYPE: 'AUDIO',
      'GROUP-ID': quoted(id),
      NAME: quoted(`Audio ${i + 1}${language ? ` (${language})` : ''}`),
      LANGUAGE: quoted(language),
      DEFAULT: i === 0 ? 'YES' : 'NO',
      AUTOSELECT: isFirstInLanguage ? 'YES' : 'NO',
      CHANNELS: quoted(String(entry.channels)),
      URI: quoted(links.playlist(name)),
    });
  });
}

export function mainPlaylist(presentation: Presentation, links: Links, detail: Detail): string {
  const { video, audio, leftOut, isIndependent } = presentation;
  const { codec, entry } = video.description;
  const { width, height, pixelShape = [1, 1] } = entry;
  const RESOLUTION = `${Math.round((width * pixelShape[0]) / pixelShape[1])}x${height}`;
  const lines = [...OPENING, ...leftOut.map((sentence) => `# ${sentence}`)];
  if (isIndependent) lines.push('#EXT-X-INDEPENDENT-SEGMENTS');
  // hls.js never gets going if it begins in a gap.
  const late = [video, ...audio.slice(0, 1)].filter((rendition) => gapMicrosOf(rendition) > 0);
  if (late.length > 0) {
    const starts = late.map(({ timeline: t }) => t.shownTicks(t.first) / t.timescale);
    lines.push(tag('START', { 'TIME-OFFSET': (Math.max(...starts) + 0.001).toFixed(3) }));
  }

  const targetSeconds = targetSecondsOf(presentation);
  const frameRate = video.figure('frame rate', () => frameRateOf(video.timeline.track));
  const rateOf = (rendition: Rendition, kind: 'peak' | 'mean', listed = detail): number =>
    rendition.figure(`${kind} of ${listed}`, () => {
      const segments = stretchesOf(rendition, listed);
      return kind === 'peak' ? peakRate(segments, targetSeconds) : meanRate(segments);
    });
  for (const [id, group] of groupsOf(audio)) {
    const total = (kind: 'peak' | 'mean'): number =>
      rateOf(video, kind) + Math.max(0, ...group.map((sound) => rateOf(sound, kind)));
    const codecs = new Set([codec, ...group.map(({ description }) => description.codec)]);
    lines.push(
      ...alternatesOf(id, group, links),
      tag('STREAM-INF', {
        BANDWIDTH: total('peak'),
        'AVERAGE-BANDWIDTH': total('mean'),
        CODECS: quoted([...codecs].join(',')),
        RESOLUTION,
        'FRAME-RATE': frameRate > 0 ? frameRate.toFixed(3) : undefined,
        AUDIO: quoted(id),
      }),
      links.playlist(video.name),
    );
  }
  lines.push(
    tag('I-FRAME-STREAM-INF', {
      BANDWIDTH: rateOf(video, 'peak', 'keyframes'),
      CODECS: quoted(codec),
      RESOLUTION,
      URI: quoted(links.playlist(KEYFRAMES)),
    }),
  );
  return textOf(lines);
}

export function mediaPlaylist(
  presentation: Presentation,
  rendition: Rendition,
  links: Links,
  detail: Detail,
): string {
  const name = detail === 'keyframes' ? KEYFRAMES : rendition.name;
  const parts = listedParts(rendition, detail);
  // Any part of sound can stand as a segment, and hls.js loses track of parts of sound at its start.
  const [asSegments, asParts] =
    rendition.description.kind === 'audio' ? [parts] : [undefined, parts];
  const lines = [
    ...OPENING,
    `#EXT-X-TARGETDURATION:${targetSecondsOf(presentation)}`,
    '#EXT-X-PLAYLIST-TYPE:VOD',
  ];
  if (detail === 'keyframes') lines.push('#EXT-X-I-FRAMES-ONLY');
  if (asParts) {
    lines.push(
      tag('SERVER-CONTROL', { 'PART-HOLD-BACK': Math.ceil(3 * PART_SECONDS) }),
      tag('PART-INF', { 'PART-TARGET': PART_SECONDS }),
    );
  }
  lines.push(tag('MAP', { URI: quoted(links.init(name)) }));
  for (const { run, micros, number, part } of listedSegments(rendition, asSegments)) {
    for (const [i, piece] of (run && asParts?.[number]?.entries()) ?? []) {
      lines.push(
        tag('PART', {
          DURATION: Math.min(PART_SECONDS, Number(rendition.secondsOf(piece).toFixed(6))),
          URI: quoted(links.segment(name, number, i)),
          INDEPENDENT: rendition.isStart(piece.first) ? 'YES' : undefined,
        }),
      );
    }
    if (!run) lines.push('#EXT-X-GAP');
    lines.push(
      `#EXTINF:${micros / 1e6},`,
      run ? links.segment(name, number, part) : links.gap(name),
    );
  }
  return textOf([...lines, '#EXT-X-ENDLIST']);
}
