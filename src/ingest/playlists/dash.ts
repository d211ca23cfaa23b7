// Templates are expanded here and not by mpd-parser, which has no limit on what one expands to.
import { XMLParser } from 'fast-xml-parser';
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';
import {
  checkCount,
  familyOf,
  hasPictures,
  MAX_SEGMENTS,
  MAX_TRACKS,
  resolve,
  type ListedSegment,
  type ListedTrack,
  type Listing,
  type Reference,
  type SegmentRun,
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
  /** Called with the number of segments that are about to be made. */
  spend(segments: number): void;
}

const TRANSFER = 'urn:mpeg:mpegB:cicp:TransferCharacteristics';
const RANGES: Attributes = { 16: 'PQ', 18: 'HLG' };

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  attributesGroupName: '$',
  removeNSPrefix: true,
  parseTagValue: false,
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
  return template.replace(/\$(\w*)(?:%0(\d\d?)d)?\$/g, (whole, name: string, width = '0') =>
    name ? String(values[name] ?? whole).padStart(Number(width), '0') : '$',
  );
}

export function readDash(text: string, address: string): Listing {
  // Entities of its own could expand without end, and no manifest needs them.
  if (text.includes('<!DOCTYPE')) throw notIndexable('it has a DOCTYPE');
  const [mpd] = all(parser.parse(text, true) as Element, 'MPD');
  if (!mpd) throw notIndexable('it has no <MPD>');
  if (mpd.$?.type === 'dynamic') return { isLive: true, renditions: [], extras: [], keys: [] };

  let [endSeconds, segmentCount] = [0, 0];
  const spend = (count: number): void =>
    checkCount((segmentCount += count), MAX_SEGMENTS, 'segments');
  const periods = all(mpd, 'Period').map((element, i, elements) => {
    const startSeconds = secondsOf(element.$?.start) ?? endSeconds;
    const next = elements[i + 1]?.$?.start ?? mpd.$?.mediaPresentationDuration;
    const seconds = secondsOf(element.$?.duration) ?? (secondsOf(next) ?? NaN) - startSeconds;
    endSeconds = startSeconds + seconds;
    const representations = all(element, 'AdaptationSet').flatMap((set) =>
      all(set, 'Representation').map((own) =>
        representationOf([mpd, element, set, own], address, { startSeconds, seconds, spend }),
      ),
    );
    checkCount(representations.length, MAX_TRACKS, 'representations');
    return { seconds, representations };
  });
  checkCount(periods.length, MAX_TRACKS, 'periods');
  const main = periods.toSorted((a, b) => b.seconds - a.seconds)[0]?.representations ?? [];
  return joinPeriods(
    main,
    periods.map(({ representations }) => representations),
  );
}

/** A track goes on in each other period with the representation that is most like it. */
function joinPeriods(main: Representation[], periods: Representation[][]): Listing {
  const unused = new Set(periods.flat());
  const trackOf = (own: Representation, among = periods): ListedTrack => {
    const distance = (other: Representation): number =>
      (other === own ? -1 : Math.abs(other.bandwidth - own.bandwidth)) +
      (other.family === own.family && other.attributes.lang === own.attributes.lang ? 0 : 1e12);
    const parts = among.flatMap((period) =>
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
  const extras = [...unused].map((own) => trackOf(own, [[own]]));
  return { isLive: false, renditions, extras, keys: [] };
}

function representationOf(levels: Element[], address: string, period: Period): Representation {
  const attributes = merged(levels.slice(2));
  const { codecs = '', mimeType = '', contentType = mimeType } = attributes;
  const properties = ['EssentialProperty', 'SupplementalProperty']
    .flatMap((name) => levels.flatMap((level) => all(level, name)))
    .map(({ $ }) => $ ?? {});
  const isTrick = properties.some(({ schemeIdUri }) => schemeIdUri?.endsWith('/trickmode'));
  const isVideo = contentType.startsWith('video') || hasPictures(codecs);
  const range = RANGES[properties.find(({ schemeIdUri }) => schemeIdUri === TRANSFER)?.value ?? ''];
  const base = levels.reduce(
    (outer, level) => resolve(all(level, 'BaseURL')[0]?.['#text'] ?? '', outer),
    address,
  );
  return {
    kind: isTrick ? 'other' : isVideo ? 'video' : /^audio/.test(contentType) ? 'audio' : 'other',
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
  const { startSeconds } = period;
  const ways = levels.flatMap((level) =>
    ['SegmentBase', 'SegmentList', 'SegmentTemplate'].flatMap((name) => all(level, name)),
  );
  const given = merged(ways);
  const values = { RepresentationID: id, Bandwidth: bandwidth };
  const headers = given.initialization
    ? [{ address: resolve(fill(given.initialization, values), base) }]
    : inherited(ways, 'Initialization').map(({ $ }) => ({
        address: resolve($?.sourceURL ?? '', base),
        range: rangeOf($?.range),
      }));
  const listed = inherited(ways, 'SegmentURL');
  if (!given.media && listed.length === 0) {
    const range = rangeOf(given.indexRange);
    const sidx = range && { address: base, range };
    if (sidx) return { run: { startSeconds, sidx }, headers: [...headers, sidx] };
    const whole = { address: base, seconds: period.seconds || 0 };
    return { run: { startSeconds, segments: [whole] }, headers };
  }
  const segments: ListedSegment[] = [];
  for (const { time, seconds } of timesOf(given, inherited(ways, 'SegmentTimeline')[0], period)) {
    const number = Number(given.startNumber ?? 1) + segments.length;
    const { $: url } = listed[segments.length] ?? {};
    if ((!given.media && !url) || number > Number(given.endNumber)) break;
    const uri = url?.media ?? fill(given.media ?? '', { ...values, Number: number, Time: time });
    segments.push({ address: resolve(uri, base), range: rangeOf(url?.mediaRange), seconds });
  }
  return { run: { startSeconds, segments }, headers };
}

/** Times are exact whole numbers, since they can be part of a name and exceed 2^53. */
function* timesOf(
  given: Attributes,
  timeline: Element | undefined,
  period: Period,
): Generator<{ time: bigint; seconds: number }> {
  const timescale = Number(given.timescale ?? 1);
  const offset = BigInt(given.presentationTimeOffset ?? 0);
  const whole = { d: given.duration ?? String(period.seconds * timescale), r: '-1' };
  const runs = timeline ? all(timeline, 'S').map(({ $ }) => $ ?? {}) : [whole as Attributes];
  let time = timeline ? 0n : offset;
  for (const [i, { t, d, r = '0' }] of runs.entries()) {
    if (t) time = BigInt(t);
    const ticks = Number(d);
    const next = runs[i + 1]?.t;
    const leftTicks = (): number => period.seconds * timescale - Number(time - offset);
    const spanTicks = next ? Number(BigInt(next) - time) : leftTicks();
    const count = Number(r) < 0 ? Math.ceil(spanTicks / ticks - 1e-6) : Number(r) + 1;
    if (!(ticks > 0 && timescale > 0 && count >= 0))
      throw notIndexable('the number or the length of its segments is not given');
    period.spend(count);
    for (let made = 0; made < count; made++, time += BigInt(Math.round(ticks))) {
      // What lies before or after the period is not played.
      const played = Math.min(ticks, Number(time - offset) + ticks, leftTicks() || ticks);
      yield { time, seconds: Math.max(0, played) / timescale };
    }
  }
}
