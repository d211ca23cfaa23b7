// HLS playlists, by RFC 8216. Parts and gaps are from the draft of its second edition.
// hls-parser is not used: it lacks SUPPLEMENTAL-CODECS, and its time grows with the square of the parts.
import { meanRate, peakRate, type SegmentSize } from './bit-rates.js';
import { hlsCodecOf, supplementalCodecOf, videoRangeOf } from './codec-names.js';
import type { AudioDescription } from './descriptions.js';
import { gapMicrosOf, listedParts, listedSegments, type Detail } from './hls-segments.js';
import { PART_SECONDS } from './rendition.js';
import { KEYFRAMES, PACKED, trackNameOf, type Links, type Sibling } from './resource-names.js';
import { subtitleTicks, type Listing, type Stream, type SubtitleListing } from './stream.js';
import { audioNames, subtitleNames } from './track-names.js';

type Sound = Listing<AudioDescription>;

const OPENING = ['#EXTM3U', '#EXT-X-VERSION:6'];
const SUBTITLE_GROUP = 'subtitles';
const FOR_DEAF =
  'public.accessibility.transcribes-spoken-dialog,public.accessibility.describes-music-and-sound';
const MP3 = /^mp4a\.(6[9b]|40\.34)$/i;
const AAC = /^mp4a\.40\.(2|5|29)$/;
/** Other sound, such as AC-3, makes hls.js in Chromium refuse the pictures as well. */
const WIDELY_PLAYED = /^(aac|opus|flac)$/;

function textOf(lines: readonly string[]): string {
  return `${lines.join('\n')}\n`;
}

function tag(name: string, attributes: Record<string, string | number | undefined>): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return `#EXT-X-${name}:${given.map((pair) => pair.join('=')).join(',')}`;
}

/** HLS cannot escape `{$name}`, which is a variable. An unseen word joiner keeps it text. */
function quoted(text: string | undefined): string | undefined {
  return text && `"${text.replaceAll('{$', () => '{\u2060$')}"`;
}

function subtitleMicros({ video }: Stream): number[] {
  const at = (number: number): number =>
    Math.round((1e6 * subtitleTicks(video, number)) / video.timescale);
  return video.numbers().map((number) => at(number + 1) - at(number));
}

function longestSeconds(micros: readonly number[]): number {
  return Math.round(micros.reduce((longest, one) => Math.max(longest, one), 1e6) / 1e6);
}

/** All of a stream's playlists of pictures and sound must state the same. */
function targetSecondsOf({ video, audio }: Stream): number {
  return video.figure('target', () => {
    const segments = [video, ...audio].flatMap((listing) => listedSegments(listing));
    return longestSeconds(segments.map(({ micros }) => micros));
  });
}

function sizesOf(listing: Listing, detail: Detail): SegmentSize[] {
  const parts = listing.description.kind === 'audio' ? listedParts(listing, detail) : undefined;
  return listedSegments(listing, parts).flatMap(({ number, part, micros }) => {
    if (number === undefined) return [];
    const bits = parts?.[number]![part!]!.bits ?? listing.bits(number, detail === 'keyframes');
    return { bits, seconds: micros / 1e6 };
  });
}

/** One group for each codec, because a player shuns a variant with any codec that it lacks. */
function groupsOf(audio: readonly Sound[]): Map<string | undefined, Sound[]> {
  const groups = new Map<string | undefined, Sound[]>();
  for (const sound of audio) {
    const id = sound.description.codec.replace(AAC, 'aac');
    groups.set(id, [...(groups.get(id) ?? []), sound]);
  }
  if ([...groups.keys()].some((id) => WIDELY_PLAYED.test(id!))) return groups;
  const mp3 = audio.filter(({ description }) => MP3.test(description.codec));
  groups.set(mp3.length > 0 ? PACKED : undefined, mp3);
  return groups;
}

function alternatesOf(
  id: string | undefined,
  group: readonly Sound[],
  links: Links,
  suffix: string,
): string[] {
  const names = audioNames(group.map(({ description }) => description));
  return group.map(({ name, description: { language, entry } }, i) => {
    const isFirstInLanguage = group.findIndex((r) => r.description.language === language) === i;
    return tag('MEDIA', {
      TYPE: 'AUDIO',
      'GROUP-ID': quoted(id && id + suffix),
      NAME: quoted(names[i]),
      // Apple's rules ask for one, here and for subtitles.
      LANGUAGE: quoted(language ?? 'und'),
      DEFAULT: i === 0 ? 'YES' : 'NO',
      AUTOSELECT: isFirstInLanguage ? 'YES' : 'NO',
      CHANNELS: quoted(String(entry.channels)),
      URI: quoted(links.playlist(id === PACKED ? PACKED + name : name)),
    });
  });
}

function subtitleTagsOf(group: readonly SubtitleListing[], links: Links): string[] {
  const names = subtitleNames(group);
  return group.map(({ name, language, isForced, isForDeaf }, i) => {
    const first = group.findIndex(
      (one) =>
        one.language === language && !one.isForced === !isForced && !one.isForDeaf === !isForDeaf,
    );
    return tag('MEDIA', {
      TYPE: 'SUBTITLES',
      'GROUP-ID': quoted(SUBTITLE_GROUP),
      NAME: quoted(names[i]),
      LANGUAGE: quoted(language ?? 'und'),
      DEFAULT: 'NO',
      AUTOSELECT: first === i ? 'YES' : 'NO',
      FORCED: isForced && first === i ? 'YES' : 'NO',
      CHARACTERISTICS: isForDeaf ? quoted(FOR_DEAF) : undefined,
      URI: quoted(links.playlist(name)),
    });
  });
}

function rateOf(stream: Stream, listing: Listing, kind: 'peak' | 'mean', detail: Detail): number {
  return listing.figure(`${kind} of ${detail}`, () => {
    const segments = sizesOf(listing, detail);
    return kind === 'peak' ? peakRate(segments, targetSecondsOf(stream)) : meanRate(segments);
  });
}

function ratesOf(
  stream: Stream,
  group: readonly Sound[],
  detail: Detail,
): Record<'BANDWIDTH' | 'AVERAGE-BANDWIDTH', number> {
  const total = (kind: 'peak' | 'mean'): number =>
    rateOf(stream, stream.video, kind, detail) +
    Math.max(0, ...group.map((sound) => rateOf(stream, sound, kind, detail)));
  return { BANDWIDTH: Math.max(total('peak'), total('mean')), 'AVERAGE-BANDWIDTH': total('mean') };
}

/** That of its first variant. */
export function bandwidthOf(stream: Stream): number {
  const [group] = groupsOf(stream.audio).values();
  return ratesOf(stream, group!, 'parts').BANDWIDTH;
}

/** Each file has sound of its own, in groups told apart by `suffix`: a seek then reads one file. */
function variantsOf(
  { stream, links }: Sibling,
  detail: Detail,
  hasSubtitles: boolean,
  suffix: string,
): string[] {
  const { video, audio } = stream;
  const { codec, entry, frameRate } = video.description;
  const { width, height, pixelShape = [1, 1] } = entry;
  const range = videoRangeOf(entry);
  const picture = {
    'SUPPLEMENTAL-CODECS': quoted(supplementalCodecOf(entry)),
    RESOLUTION: `${Math.round((width * pixelShape[0]) / pixelShape[1])}x${height}`,
    'VIDEO-RANGE': range === 'SDR' ? undefined : range,
  };
  const lines: string[] = [];
  for (const [id, group] of groupsOf(audio)) {
    const codecs = new Set([codec, ...group.map((sound) => hlsCodecOf(sound.description.codec))]);
    lines.push(
      ...alternatesOf(id, group, links, suffix),
      tag('STREAM-INF', {
        ...ratesOf(stream, group, detail),
        // hls.js plays packed MP3, yet drops a group whose variant says that it is MP3.
        CODECS: id === PACKED ? undefined : quoted([...codecs].join(',')),
        ...picture,
        'FRAME-RATE': frameRate > 0 ? frameRate.toFixed(3) : undefined,
        AUDIO: quoted(id && id + suffix),
        SUBTITLES: hasSubtitles ? quoted(SUBTITLE_GROUP) : undefined,
      }),
      links.playlist(video.name),
    );
  }
  const [peak, mean] = [
    rateOf(stream, video, 'peak', 'keyframes'),
    rateOf(stream, video, 'mean', 'keyframes'),
  ];
  lines.push(
    tag('I-FRAME-STREAM-INF', {
      BANDWIDTH: Math.max(peak, mean),
      'AVERAGE-BANDWIDTH': mean,
      CODECS: quoted(codec),
      ...picture,
      URI: quoted(links.playlist(KEYFRAMES)),
    }),
  );
  return lines;
}

/** `siblings` are the same film at other sizes. */
export function mainPlaylist(
  stream: Stream,
  links: Links,
  detail: Detail,
  siblings: readonly Sibling[] = [],
): string {
  const { video, audio, subtitles, leftOut } = stream;
  const all = [{ stream, links }, ...siblings];
  const isIndependent = all.every((one) => one.stream.isIndependent);
  const lines = [...OPENING, ...leftOut.map((sentence) => `# ${sentence}`)];
  if (isIndependent) lines.push('#EXT-X-INDEPENDENT-SEGMENTS');
  // hls.js never gets going if it begins in a gap.
  const late = [video, ...audio.slice(0, 1)].filter((listing) => gapMicrosOf(listing) > 0);
  if (late.length > 0) {
    const starts = late.map((listing) => listing.shownTicks(0) / listing.timescale);
    lines.push(tag('START', { 'TIME-OFFSET': (Math.max(...starts) + 0.001).toFixed(3) }));
  }
  lines.push(...subtitleTagsOf(subtitles, links));
  for (const [i, one] of all.entries())
    lines.push(...variantsOf(one, detail, subtitles.length > 0, i > 0 ? `-${i}` : ''));
  return textOf(lines);
}

/** If one of a stream's playlists lists parts, all of them must say how far to hold back. */
function openingOf(stream: Stream, detail: Detail, targetSeconds: number): string[] {
  const { video } = stream;
  const hasParts = video.figure(`has ${detail}`, () => Number(!!listedParts(video, detail)));
  return [
    ...OPENING,
    `#EXT-X-TARGETDURATION:${targetSeconds}`,
    '#EXT-X-PLAYLIST-TYPE:VOD',
    ...(hasParts ? [tag('SERVER-CONTROL', { 'PART-HOLD-BACK': Math.ceil(3 * PART_SECONDS) })] : []),
  ];
}

export function mediaPlaylist(stream: Stream, name: string, links: Links, detail: Detail): string {
  const listing = stream.audio.find((sound) => sound.name === trackNameOf(name)) ?? stream.video;
  const parts = name === KEYFRAMES ? undefined : listedParts(listing, detail);
  // Any part of sound can stand as a segment, and hls.js loses track of parts of sound at its start.
  const [asSegments, asParts] = listing === stream.video ? [undefined, parts] : [parts];
  const isPacked = name.startsWith(PACKED);
  const lines = openingOf(stream, detail, targetSecondsOf(stream));
  if (name === KEYFRAMES) lines.push('#EXT-X-I-FRAMES-ONLY');
  if (asParts) lines.push(tag('PART-INF', { 'PART-TARGET': PART_SECONDS }));
  if (!isPacked) lines.push(tag('MAP', { URI: quoted(links.init(name)) }));
  for (const { micros, number, part } of listedSegments(listing, asSegments)) {
    if (number === undefined) {
      lines.push('#EXT-X-GAP', `#EXTINF:${micros / 1e6},`, links.gap(name));
      continue;
    }
    for (const [i, { seconds, isIndependent }] of asParts?.[number]!.entries() ?? []) {
      lines.push(
        tag('PART', {
          DURATION: Math.min(PART_SECONDS, Number(seconds.toFixed(6))),
          URI: quoted(links.segment(name, number, i)),
          INDEPENDENT: isIndependent ? 'YES' : undefined,
        }),
      );
    }
    lines.push(
      `#EXTINF:${micros / 1e6},`,
      links.segment(name, number, part, isPacked ? 'mp3' : 'm4s'),
    );
  }
  return textOf([...lines, '#EXT-X-ENDLIST']);
}

export function subtitlePlaylist(
  stream: Stream,
  name: string,
  links: Links,
  detail: Detail,
): string {
  const lengths = subtitleMicros(stream);
  const targetSeconds = Math.max(targetSecondsOf(stream), longestSeconds(lengths));
  const segments = lengths.flatMap((micros, number) => [
    `#EXTINF:${micros / 1e6},`,
    links.segment(name, number, undefined, 'vtt'),
  ]);
  return textOf([...openingOf(stream, detail, targetSeconds), ...segments, '#EXT-X-ENDLIST']);
}
