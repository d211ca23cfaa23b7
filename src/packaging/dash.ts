// A static DASH manifest (ISO/IEC 23009-1) over the same segments as HLS.
import { familyOf } from '../ingest/playlists/listing.js';
import { steadyRate } from './bit-rates.js';
import { videoRangeOf } from './codec-names.js';
import { TRANSFERS } from './colour.js';
import type { AudioDescription, VideoDescription } from './descriptions.js';
import { PART_SECONDS } from './rendition.js';
import type { Links, Sibling } from './resource-names.js';
import { subtitleTicks, type Listing, type Stream, type SubtitleListing } from './stream.js';
import { plainLabel } from './track-names.js';

type Attributes = Record<string, string | number | boolean | undefined>;

const BUFFER_SECONDS = 2;
/** Subtitles are too small to matter, but a figure is required. */
const SUBTITLE_BANDWIDTH = 1000;

function escaped(text: string): string {
  return text.replace(/[&<>"]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

function element(name: string, attributes: Attributes, children: string[] = []): string[] {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  const opening = [name, ...given.map(([key, value]) => `${key}="${escaped(String(value))}"`)];
  if (children.length === 0) return [`<${opening.join(' ')}/>`];
  return [`<${opening.join(' ')}>`, ...children.map((line) => ` ${line}`), `</${name}>`];
}

function textElement(name: string, text: string | undefined): string[] {
  return text ? [`<${name}>${escaped(text)}</${name}>`] : [];
}

function role(value: string): string[] {
  return element('Role', { schemeIdUri: 'urn:mpeg:dash:role:2011', value });
}

/** Rates such as 29.97 are stated as the fractions that they stand for. */
function frameRateText(rate: number): string | undefined {
  const whole = Math.round(rate);
  if (Math.abs(rate - whole / 1.001) < Math.min(0.01, Math.abs(rate - whole))) {
    return `${1000 * whole}/1001`;
  }
  if (Math.abs(rate - whole) < 0.01) return whole > 0 ? String(whole) : undefined;
  return `${Math.round(1000 * rate)}/1000`;
}

function ratioText(a: number, b: number): string {
  let [divisor, rest] = [a, b];
  while (rest > 0) [divisor, rest] = [rest, divisor % rest];
  return `${a / (divisor || 1)}:${b / (divisor || 1)}`;
}

function segmentTemplate(
  listing: Listing,
  attributes: Attributes,
  ticksOf = (number: number): number => listing.shownTicks(number),
): string[] {
  const runs: { t: number | undefined; d: number; r: number }[] = [];
  for (const number of listing.numbers()) {
    const d = ticksOf(number + 1) - ticksOf(number);
    const last = runs.at(-1);
    if (last?.d === d) last.r++;
    else runs.push({ t: last ? undefined : ticksOf(number), d, r: 0 });
  }
  const entries = runs.flatMap((run) => element('S', { ...run, r: run.r || undefined }));
  const all = { timescale: listing.timescale, ...attributes, startNumber: 0 };
  return element('SegmentTemplate', all, element('SegmentTimeline', {}, entries));
}

function bandwidthOf(listing: Listing): number {
  const segments = listing.numbers().map((number) => {
    const ticks = listing.startTicks(number + 1) - listing.startTicks(number);
    const parts = listing.parts(number);
    if (parts) return parts;
    // Without its parts, a segment's bits are taken to be spread evenly.
    const count = Math.min(1000, Math.ceil(ticks / listing.timescale / 0.5)) || 1;
    const part = { bits: listing.bits(number) / count, seconds: ticks / listing.timescale / count };
    return new Array<typeof part>(count).fill(part);
  });
  return steadyRate(segments, BUFFER_SECONDS);
}

function representation(
  listing: Listing,
  links: Links,
  attributes: Attributes,
  children: string[] = [],
): string[] {
  const { name, description } = listing;
  const segments = segmentTemplate(listing, {
    initialization: links.init(name),
    media: links.segment(name, '$Number$'),
    // Tells dash.js to use each part of a segment as it comes, rather than wait for all of them.
    availabilityTimeComplete: false,
    // Shaka does the same only for an offset above 0. In a static manifest it means nothing else.
    availabilityTimeOffset: PART_SECONDS,
  });
  const bandwidth = listing.figure('bandwidth', () => bandwidthOf(listing));
  const common = { id: name, codecs: description.codec, bandwidth };
  return element('Representation', { ...common, ...attributes }, [...children, ...segments]);
}

type AdaptationSet = [Attributes, children: string[]];

function videoSet(video: Listing<VideoDescription>, links: Links, sap: number): AdaptationSet {
  const { entry, frameRate } = video.description;
  const { width, height, pixelShape: [wide, high] = [1, 1] } = entry;
  const transfer = { SDR: undefined, PQ: TRANSFERS.pq, HLG: TRANSFERS.hlg }[videoRangeOf(entry)];
  const colour = { schemeIdUri: 'urn:mpeg:mpegB:cicp:TransferCharacteristics', value: transfer };
  const picture = { width, height, sar: `${wide}:${high}`, frameRate: frameRateText(frameRate) };
  const par = ratioText(width * wide, height * high);
  return [
    { contentType: 'video', mimeType: 'video/mp4', par, startWithSAP: sap, selectionPriority: 2 },
    [
      ...(transfer ? element('SupplementalProperty', colour) : []),
      ...role('main'),
      ...representation(video, links, picture),
    ],
  ];
}

function audioSet(audio: Listing<AudioDescription>, links: Links, isMain: boolean): AdaptationSet {
  const { language: lang = 'und', label, entry } = audio.description;
  const channels = element('AudioChannelConfiguration', {
    schemeIdUri: 'urn:mpeg:dash:23003:3:audio_channel_configuration:2011',
    value: entry.channels,
  });
  const audioSamplingRate = Math.round(entry.sampleRate) || audio.timescale;
  const selectionPriority = isMain ? 2 : 1;
  return [
    { contentType: 'audio', mimeType: 'audio/mp4', lang, startWithSAP: 1, selectionPriority },
    [
      ...textElement('Label', plainLabel(label)),
      ...role(isMain ? 'main' : 'alternate'),
      ...representation(audio, links, { audioSamplingRate }, channels),
    ],
  ];
}

function textSet(subtitles: SubtitleListing, links: Links, video: Listing): AdaptationSet {
  const { name, language: lang = 'und', label, isForced, isForDeaf, isAtHand } = subtitles;
  const media = links.segment(name, '$Number$', undefined, 'vtt');
  const address = isAtHand
    ? textElement('BaseURL', links.whole(name))
    : segmentTemplate(video, { media }, (number) => subtitleTicks(video, number));
  return [
    { contentType: 'text', mimeType: 'text/vtt', lang },
    [
      ...textElement('Label', plainLabel(label)),
      ...role(isForced ? 'forced-subtitle' : isForDeaf ? 'caption' : 'subtitle'),
      ...element('Representation', { id: name, bandwidth: SUBTITLE_BANDWIDTH }, address),
    ],
  ];
}

function isSameCut(a: Listing, b: Listing): boolean {
  const apart = (number: number): number =>
    Math.abs(a.shownTicks(number) / a.timescale - b.shownTicks(number) / b.timescale);
  return a.segmentCount === b.segmentCount && a.numbers().every((number) => apart(number) < 1e-3);
}

/** The representations of siblings join the set of the first that players can switch from. */
function joined(
  sets: readonly (readonly [family: string, AdaptationSet, sibling: number])[],
): AdaptationSet[] {
  const byFamily = new Map<string, AdaptationSet>();
  for (const [family, [attributes, children], i] of sets) {
    const first = children.findIndex((line) => line.startsWith('<Representation'));
    const own = children.map((line, at) =>
      at === first && i > 0 ? line.replace(/ id="[^"]*/, `$&-${i}`) : line,
    );
    const set = byFamily.get(family);
    if (set) set[1].push(...own.slice(first));
    else byFamily.set(family, [attributes, own]);
  }
  return [...byFamily.values()];
}

/** `siblings` are the same film at other sizes. */
export function manifest(stream: Stream, links: Links, siblings: readonly Sibling[] = []): string {
  const { video, audio, subtitles, leftOut } = stream;
  const all = [{ stream, links }, ...siblings];
  const sap = all.every((one) => one.stream.isIndependent) ? 1 : 3;
  const pictures = all.map((one, sibling) => {
    const { codec, entry } = one.stream.video.description;
    const set = videoSet(one.stream.video, one.links, sap);
    return [familyOf(codec, videoRangeOf(entry)), set, sibling] as const;
  });
  const sounds = all.flatMap((one, sibling) =>
    one.stream.audio.map((sound, i) => {
      const { codec, language, entry } = sound.description;
      const family = `${i} ${familyOf(codec)} ${language} ${entry.channels}`;
      return [family, audioSet(sound, one.links, i === 0), sibling] as const;
    }),
  );
  const isAligned = siblings.every((one) => isSameCut(one.stream.video, video));
  const sets = [
    ...joined(pictures),
    ...joined(sounds),
    ...subtitles.map((one) => textSet(one, links, video)),
  ].flatMap(([attributes, children], id) =>
    element('AdaptationSet', { id, ...attributes, segmentAlignment: isAligned }, children),
  );
  const seconds = Math.max(...[video, ...audio].map(({ endSeconds }) => endSeconds));
  const attributes = {
    xmlns: 'urn:mpeg:dash:schema:mpd:2011',
    profiles: 'urn:mpeg:dash:profile:isoff-live:2011',
    type: 'static',
    mediaPresentationDuration: `PT${seconds.toFixed(3)}S`,
    minBufferTime: `PT${BUFFER_SECONDS}S`,
  };
  const notes = leftOut.map((sentence) => `<!-- ${sentence.replace(/-+/g, '-')} -->`);
  const period = element('Period', { id: 0, start: 'PT0S' }, sets);
  const lines = ['<?xml version="1.0" encoding="UTF-8"?>', ...element('MPD', attributes, period)];
  return `${[...lines, ...notes].join('\n')}\n`;
}
