// Templates are expanded here and not by mpd-parser, which has no limit on what one expands to.
import { XMLParser } from 'fast-xml-parser';
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';
import { checkAddressLength, resolve, type Draft, type DraftSegment } from './draft.js';
import {
  checkCount,
  familyOf,
  hasPictures,
  MAX_TRACKS,
  type ListedTrack,
  type Reference,
  type SegmentRun,
  type Tracks,
} from './listing.js';

type Attributes = Readonly<Record<string, string | undefined>>;
type Element = { readonly $?: Attributes; readonly '#text'?: string };

interface Representation {
  readonly kind: 'video' | 'audio' | 'other';
  readonly attributes: Attributes;
  readonly bandwidth: number;
  readonly family: string;
  readonly run: SegmentRun;
  readonly headers: readonly Reference[];
}

interface Period {
  readonly startSeconds: number;
  readonly seconds: number;
  readonly isLive: boolean;
  readonly draft: Draft;
}

/** Segments of equal length. Times are exact, since they can be part of a name and exceed 2^53. */
interface Stretch {
  readonly time: bigint;
  readonly ticks: number;
  readonly count: number;
}

const TRANSFER = 'urn:mpeg:mpegB:cicp:TransferCharacteristics';
const RANGES: Attributes = { 16: 'PQ', 18: 'HLG' };
const MAX_BASES = 16;
const ADDRESS_ELEMENT = /^(Location|PatchLocation|ContentSteering|la_?url)$/i;
const ADDRESS_ATTRIBUTE = /^(href|sourceURL|url|uri|\w+Ur[il](Template)?)$/;

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  attributesGroupName: '$',
  removeNSPrefix: true,
  parseTagValue: false,
  // Without this, `&#38;` would stay in an address.
  htmlEntities: true,
  alwaysCreateTextNode: true,
  isArray: (_name, _path, _isLeaf, isAttribute) => !isAttribute,
});

const all = (parent: Element | undefined, name: string): Element[] =>
  (parent as Record<string, Element[]> | undefined)?.[name] ?? [];
const merged = (levels: readonly Element[]): Attributes =>
  Object.assign({}, ...levels.map((level) => level.$)) as Attributes;
/** The children of the innermost level that has any. */
const inherited = (levels: readonly Element[], name: string): Element[] =>
  levels.map((level) => all(level, name)).findLast((found) => found.length > 0) ?? [];

function secondsOf(duration: string | undefined): number | undefined {
  const found = /^P(?:0Y)?(?:0M)?(?:(\d+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$/.exec(
    duration ?? '',
  );
  if (!found) return undefined;
  return [86_400, 3600, 60, 1].reduce((sum, unit, i) => sum + unit * Number(found[i + 1] ?? 0), 0);
}

function rangeOf(text: string | undefined): ByteRange | undefined {
  const [, first, last] = /^(\d+)-(\d+)$/.exec(text ?? '') ?? [];
  return last ? { start: Number(first), end: Number(last) + 1 } : undefined;
}

function fill(template: string, values: Record<string, string | number | bigint>): string {
  checkAddressLength(template.length);
  return template.replace(/\$(\w*)(?:%0(\d\d?)d)?\$/g, (whole, name: string, width = '0') =>
    name ? String(values[name] ?? whole).padStart(Number(width), '0') : '$',
  );
}

export function readDash(text: string, address: string, draft: Draft): Tracks {
  // Entities of its own could expand without end, and no manifest needs them.
  if (text.includes('<!DOCTYPE')) throw notIndexable('it has a DOCTYPE');
  const [mpd] = all(parser.parse(text, true) as Element, 'MPD');
  if (!mpd) throw notIndexable('it has no <MPD>');
  const isLive = mpd.$?.type === 'dynamic';
  noteAddresses('MPD', mpd, address, draft);

  checkCount(all(mpd, 'Period').length, MAX_TRACKS, 'periods');
  let endSeconds = 0;
  const periods = all(mpd, 'Period').map((element, i, elements) => {
    const startSeconds = secondsOf(element.$?.start) ?? endSeconds;
    const next = elements[i + 1]?.$?.start ?? mpd.$?.mediaPresentationDuration;
    const seconds = secondsOf(element.$?.duration) ?? (secondsOf(next) ?? NaN) - startSeconds;
    endSeconds = startSeconds + seconds;
    const nestings = all(element, 'AdaptationSet').flatMap((set) =>
      all(set, 'Representation').map((own) => [mpd, element, set, own]),
    );
    checkCount(nestings.length, MAX_TRACKS, 'representations');
    const period = { startSeconds, seconds, isLive, draft };
    const representations = nestings.flatMap((levels) =>
      basesOf(levels, address).map((base, i) => representationOf(levels, base, i > 0, period)),
    );
    return { seconds, representations };
  });
  const byPeriod = periods.map(({ representations }) => representations);
  if (isLive) return { isLive, renditions: [], extras: byPeriod.flat().map(extraOf) };
  const main = periods.toSorted((a, b) => b.seconds - a.seconds)[0]?.representations ?? [];
  return joinPeriods(main, byPeriod);
}

/** Finds the addresses outside the segment information, in elements of any schema. */
function noteAddresses(
  name: string,
  element: Element,
  outerBase: string,
  draft: Draft,
  isKey = false,
): void {
  const { $: attributes = {}, '#text': text, ...children } = element;
  const base = resolve(all(element, 'BaseURL')[0]?.['#text'] ?? '', outerBase);
  const named = Object.entries(attributes).flatMap(([key, value]) =>
    ADDRESS_ATTRIBUTE.test(key) && key !== 'schemeIdUri' ? value : [],
  );
  if (ADDRESS_ELEMENT.test(name)) named.push(text);
  if (name === 'UTCTiming' && attributes.schemeIdUri?.includes(':http-'))
    named.push(...(attributes.value ?? '').split(/\s+/));
  for (const uri of named) {
    // What leads to another manifest is relative to this one, whatever BaseURL says.
    const isOwn = uri === attributes.href || (uri === text && !isKey);
    if (uri) noteTemplate(uri, isOwn ? draft.address : base, draft, isKey);
  }
  for (const [inner, elements] of Object.entries(children as Record<string, Element[]>)) {
    if (/^Segment(Base|List|Template)$/.test(inner) && !elements[0]?.$?.href) continue;
    for (const child of elements)
      noteAddresses(inner, child, base, draft, isKey || inner === 'ContentProtection');
  }
}

function noteTemplate(template: string, base: string, draft: Draft, isKey = false): void {
  const parts = template.split(/\$(?:Number|Time|SubNumber|RepresentationID)(?:%0\d+d)?\$/);
  if (parts.length > 1) draft.addPattern(parts[0]!, parts.at(-1)!, base, isKey);
  else draft.addFile(template, base, isKey);
}

/** A level with several BaseURLs offers the same files in several places. The first is preferred. */
function basesOf(levels: Element[], address: string): string[] {
  let bases = [address];
  for (const level of levels) {
    const own = all(level, 'BaseURL').map((element) => element['#text'] ?? '');
    if (own.length > 0)
      bases = [...new Set(bases.flatMap((outer) => own.map((uri) => resolve(uri, outer))))];
    checkCount(bases.length, MAX_BASES, 'BaseURLs for one representation');
  }
  return bases;
}

const extraOf = ({ run, headers }: Representation): ListedTrack => ({ runs: [run], headers });

/** A track goes on in each other period with the representation that is most like it. */
function joinPeriods(main: Representation[], periods: Representation[][]): Tracks {
  const unused = new Set(periods.flat());
  const trackOf = (own: Representation): ListedTrack => {
    const distance = (other: Representation): number =>
      (other === own ? -1 : Math.abs(other.bandwidth - own.bandwidth)) +
      (other.family === own.family && other.attributes.lang === own.attributes.lang ? 0 : 1e12);
    const parts = periods.flatMap((period) =>
      period
        .filter(({ kind }) => kind === own.kind)
        .sort((a, b) => distance(a) - distance(b))
        .slice(0, 1),
    );
    for (const part of parts) unused.delete(part);
    return {
      runs: parts.map(({ run }) => run),
      headers: parts.flatMap(({ headers }) => headers),
      bitsPerSecond: own.bandwidth,
    };
  };
  const ofKind = (kind: string): Representation[] => main.filter((own) => own.kind === kind);
  const isSoundOnly = ofKind('video').length === 0;
  const sounds = isSoundOnly ? [] : ofKind('audio').map((own) => trackOf(own));
  const renditions = ofKind(isSoundOnly ? 'audio' : 'video').map((own) => {
    const { bandwidth, family } = own;
    const height = Number(own.attributes.height) || 0;
    return { height, bandwidth, family, pictures: trackOf(own), sounds };
  });
  if (renditions.length === 0) throw notIndexable('it has no pictures and no sound');
  return { isLive: false, renditions, extras: [...unused].map(extraOf) };
}

function representationOf(
  levels: Element[],
  base: string,
  isAlternative: boolean,
  period: Period,
): Representation {
  const attributes = merged(levels.slice(2));
  const { codecs = '', mimeType = '', contentType = mimeType } = attributes;
  const properties = ['EssentialProperty', 'SupplementalProperty']
    .flatMap((name) => levels.flatMap((level) => all(level, name)))
    .map(({ $ }) => $ ?? {});
  const isTrick = properties.some(({ schemeIdUri }) => schemeIdUri?.endsWith('/trickmode'));
  const isVideo = contentType.startsWith('video') || hasPictures(codecs);
  const range = RANGES[properties.find(({ schemeIdUri }) => schemeIdUri === TRANSFER)?.value ?? ''];
  const kind = isVideo ? 'video' : /^audio/.test(contentType) ? 'audio' : 'other';
  return {
    kind: isTrick || isAlternative ? 'other' : kind,
    attributes,
    bandwidth: Math.max(0, Number(attributes.bandwidth) || 0),
    family: familyOf(codecs, range),
    ...segmentsOf(levels, attributes, base, period),
  };
}

function segmentsOf(
  levels: Element[],
  { id = '', bandwidth = '' }: Attributes,
  base: string,
  period: Period,
): Pick<Representation, 'run' | 'headers'> {
  const { startSeconds, draft } = period;
  const ways = levels.flatMap((level) =>
    ['SegmentBase', 'SegmentList', 'SegmentTemplate'].flatMap((name) => all(level, name)),
  );
  const given = merged(ways);
  checkAddressLength(id.length + bandwidth.length);
  const values = { RepresentationID: id, Bandwidth: bandwidth };
  const headers = given.initialization
    ? [draft.reference(fill(given.initialization, values), base)]
    : inherited(ways, 'Initialization').map(({ $ }) =>
        draft.reference($?.sourceURL ?? '', base, rangeOf($?.range)),
      );
  const listed = inherited(ways, 'SegmentURL');
  const beside = [
    ...[given.index, given.bitstreamSwitching].map((uri) => uri && fill(uri, values)),
    ...['RepresentationIndex', 'BitstreamSwitching']
      .flatMap((name) => inherited(ways, name))
      .map(({ $ }) => $?.sourceURL),
    ...listed.map(({ $ }) => $?.index),
  ];
  for (const uri of beside) if (uri) noteTemplate(uri, base, draft);

  if (!given.media && listed.length === 0) {
    const range = rangeOf(given.indexRange);
    const sidx = range && draft.reference('', base, range);
    if (sidx) return { run: { startSeconds, sidx }, headers: [...headers, sidx] };
    const segments = draft.listed([{ uri: '', seconds: period.seconds || 0 }], base);
    return { run: { startSeconds, segments }, headers };
  }
  if (given.media && period.isLive) {
    noteTemplate(fill(given.media, values), base, draft);
    return { run: { startSeconds }, headers };
  }
  const stretches = period.isLive
    ? [{ time: 0n, ticks: 0, count: listed.length }]
    : stretchesOf(given, inherited(ways, 'SegmentTimeline')[0], period);
  const first = Number(given.startNumber ?? 1);
  const count = Math.min(
    stretches.reduce((sum, stretch) => sum + stretch.count, 0),
    given.endNumber ? Math.max(0, Number(given.endNumber) - first + 1) : Infinity,
    given.media ? Infinity : listed.length,
  );
  const uriOf = (i: number, time: bigint): string =>
    listed[i]?.$?.media ?? fill(given.media ?? '', { ...values, Number: first + i, Time: time });
  const [timescale, offset] = clockOf(given);
  function* expand(): Generator<DraftSegment> {
    let i = 0;
    for (const { time: start, ticks, count: repeats } of stretches) {
      const end = Math.min(count, i + repeats);
      for (let time = start; i < end; i++, time += BigInt(Math.round(ticks))) {
        // What lies before or after the period is not played.
        const at = Number(time - offset);
        const played = Math.min(ticks, at + ticks, period.seconds * timescale - at || ticks);
        const seconds = Math.max(0, played) / timescale;
        yield { uri: uriOf(i, time), range: rangeOf(listed[i]?.$?.mediaRange), seconds };
      }
    }
  }
  // No name from a template is longer than the one with the highest number and the latest time.
  const latest = stretches.reduce((most, { time, ticks, count: repeats }) => {
    const end = time + BigInt(Math.round(ticks)) * BigInt(repeats);
    return end > most ? end : most;
  }, 0n);
  const longest = fill(given.media ?? '', { ...values, Number: first + count, Time: latest });
  checkAddressLength(longest.length);
  const listedBytes = listed.reduce((sum, { $ }) => sum + ($?.media?.length ?? 0), 0);
  const segments = draft.promised(count, listedBytes + count * longest.length, base, expand());
  return { run: { startSeconds, segments }, headers };
}

function clockOf(given: Attributes): [timescale: number, offsetTicks: bigint] {
  return [Number(given.timescale ?? 1), BigInt(given.presentationTimeOffset ?? 0)];
}

function stretchesOf(given: Attributes, timeline: Element | undefined, period: Period): Stretch[] {
  const [timescale, offset] = clockOf(given);
  const whole = { d: given.duration ?? String(period.seconds * timescale), r: '-1' };
  const entries = timeline ? all(timeline, 'S').map(({ $ }) => $ ?? {}) : [whole as Attributes];
  let end = timeline ? 0n : offset;
  return entries.map(({ t, d, r = '0' }, i) => {
    const [time, ticks, next] = [t ? BigInt(t) : end, Number(d), entries[i + 1]?.t];
    const spanTicks = next
      ? Number(BigInt(next) - time)
      : period.seconds * timescale - Number(time - offset);
    const count = Number(r) < 0 ? Math.ceil(spanTicks / ticks - 1e-6) : Number(r) + 1;
    if (!(ticks > 0 && ticks < Infinity && timescale > 0 && Number.isInteger(count) && count >= 0))
      throw notIndexable('the number or the length of its segments is not given');
    end = time + BigInt(Math.round(ticks)) * BigInt(count);
    return { time, ticks, count };
  });
}
