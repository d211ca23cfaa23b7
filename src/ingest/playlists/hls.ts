// The libraries for HLS report only the tags that they know, and only the keys that they could use.
// A cache has to know every address, so the lines are read here.
import type { ByteRange } from '../../frames/byte-range.js';
import { notIndexable } from '../limits.js';
import { checkAddressLength, type Draft, type DraftSegment } from './draft.js';
import {
  checkCount,
  familyOf,
  hasPictures,
  MAX_SEGMENTS,
  MAX_TRACKS,
  type ListedRendition,
  type ListedTrack,
  type Reference,
  type Tracks,
  type Variables,
} from './listing.js';

type Attributes = Readonly<Record<string, string | undefined>>;

const ATTRIBUTE = /(?:^|,)\s*([\w-]+)=(?:"([^"]*)"|([^,]*))/g;
const ADDRESS_ATTRIBUTE = /(^|-)UR[IL]$|^X-ASSET-LIST$/;
const VARIABLE = /\{\$([\w-]+)\}/g;

/** A media playlist may import `outer`, the variables of the playlist that names it. */
export function readHls(text: string, draft: Draft, outer: Variables = {}): Tracks {
  const { address } = draft;
  const defined = new Map<string, string>();
  const filled = (value: string): string => {
    let addedLength = 0;
    return value.replace(VARIABLE, (whole, name: string) => {
      const own = defined.get(name) ?? whole;
      checkAddressLength((addedLength += own.length));
      draft.spend(own.length);
      return own;
    });
  };
  const [variants, alternates]: [Attributes[], Attributes[]] = [[], []];
  const segments: DraftSegment[] = [];
  const headers = new Map<string, Reference>();
  let [hasEnded, targetSeconds, rangeEnd] = [false, NaN, 0];
  /** What the tags so far say of the next URI line. */
  let next: { variant?: Attributes; seconds?: number; range?: ByteRange } = {};

  for (const [line] of text.matchAll(/\S[^\r\n]*/g)) {
    if (!line.startsWith('#')) {
      const uri = filled(line.trimEnd());
      const { variant, range, seconds = targetSeconds } = next;
      next = {};
      if (variant) checkCount(variants.push({ ...variant, URI: uri }), 5 * MAX_TRACKS, 'variants');
      else if (variants.length > 0) draft.addFile(uri, address);
      else if (!(seconds >= 0)) throw notIndexable(`${uri.slice(0, 100)} has no #EXTINF`);
      else checkCount(segments.push({ uri, range, seconds }), MAX_SEGMENTS, 'segments');
      continue;
    }
    const [, tag, value = ''] = /^#EXT(?:-X)?-?([\w-]+):?(.*)/.exec(line.trimEnd()) ?? [];
    if (tag === 'INF') next.seconds = Number.parseFloat(value);
    else if (tag === 'BYTERANGE') rangeEnd = (next.range = rangeOf(value, rangeEnd)).end;
    else if (tag === 'TARGETDURATION') targetSeconds = Number.parseFloat(value);
    else if (tag === 'ENDLIST' || (tag === 'PLAYLIST-TYPE' && value === 'VOD')) hasEnded = true;
    else if (tag) {
      const attributes: Attributes = Object.fromEntries(
        [...value.matchAll(ATTRIBUTE)].map(([, name, quoted, bare]) => [
          name,
          filled(quoted ?? bare!),
        ]),
      );
      const { URI: uri, BYTERANGE: part } = attributes;
      const isPlaylist = tag === 'MEDIA' || tag.endsWith('STREAM-INF');
      if (tag === 'DEFINE') define(attributes, address, outer, defined);
      else if (tag === 'STREAM-INF') next.variant = attributes;
      else if (isPlaylist) checkCount(alternates.push(attributes), 5 * MAX_TRACKS, 'playlists');
      else if (tag === 'MAP' && uri && !headers.has(`${uri} ${part}`)) {
        const range = part ? rangeOf(part, 0) : undefined;
        headers.set(`${uri} ${part}`, draft.reference(uri, address, range));
      }
      const isKey = /(^|-)KEY$|^FAXS-CM$/.test(tag) || attributes.TYPE === 'KEY';
      const isPlaced = tag === 'MAP' || (isPlaylist && tag !== 'STREAM-INF');
      for (const [name, own] of Object.entries(attributes)) {
        if (own && ADDRESS_ATTRIBUTE.test(name) && !(isPlaced && name === 'URI'))
          draft.addFile(own, address, isKey);
      }
    }
  }

  const variables = Object.fromEntries(defined);
  if (variants.length > 0 || (alternates.length > 0 && segments.length === 0))
    return { ...multivariant(variants, alternates, draft), variables };
  for (const { URI: uri } of alternates) if (uri) draft.addFile(uri, address);
  const runs = [{ startSeconds: 0, segments: draft.listed(segments, address) }];
  const pictures = { runs, headers: [...headers.values()] };
  if (!hasEnded) return { isLive: true, renditions: [], extras: [pictures], variables };
  if (segments.length === 0) throw notIndexable('it lists no segment');
  const rendition = { height: 0, bandwidth: 0, family: '', pictures, sounds: [] };
  return { isLive: false, renditions: [rendition], extras: [], variables };
}

function rangeOf(text: string, usualStart: number): ByteRange {
  const [, length, offset] = /^\s*(\d+)(?:@(\d+))?/.exec(text) ?? [];
  if (!length) throw notIndexable(`"${text.slice(0, 100)}" is not a byte range`);
  const start = offset ? Number(offset) : usualStart;
  return { start, end: start + Number(length) };
}

function define(
  { NAME, VALUE, IMPORT, QUERYPARAM }: Attributes,
  address: string,
  outer: Variables,
  defined: Map<string, string>,
): void {
  const value = QUERYPARAM
    ? new URL(address).searchParams.get(QUERYPARAM)
    : IMPORT
      ? outer[IMPORT]
      : VALUE;
  const name = QUERYPARAM ?? IMPORT ?? NAME;
  if (name && typeof value === 'string') defined.set(name, value);
  checkCount(defined.size, 5 * MAX_TRACKS, 'variables');
}

function multivariant(variants: Attributes[], alternates: Attributes[], draft: Draft): Tracks {
  if (variants.length === 0) throw notIndexable('it has no #EXT-X-STREAM-INF');
  const tracks = new Map<string, ListedTrack>();
  const trackOf = new Map<Attributes, ListedTrack>();
  for (const entry of [...variants, ...alternates].filter(({ URI }) => URI)) {
    const { address: playlist } = draft.reference(entry.URI!, draft.address);
    if (!tracks.has(playlist))
      tracks.set(playlist, { runs: [{ startSeconds: 0, playlist }], headers: [] });
    checkCount(tracks.size, MAX_TRACKS, 'playlists');
    trackOf.set(entry, tracks.get(playlist)!);
  }
  const sounds = alternates
    .filter(({ TYPE }) => TYPE === 'AUDIO')
    .sort((a, b) => Number(b.DEFAULT === 'YES') - Number(a.DEFAULT === 'YES'));
  const isShown = ({ RESOLUTION, CODECS }: Attributes): boolean =>
    !!RESOLUTION || !CODECS || hasPictures(CODECS);
  const renditions = (variants.some(isShown) ? variants.filter(isShown) : variants).map(
    (variant): ListedRendition => {
      const pictures = trackOf.get(variant)!;
      const own = sounds.filter((sound) => sound['GROUP-ID'] === variant.AUDIO);
      return {
        height: Number(variant.RESOLUTION?.split(/x/i)[1]) || 0,
        bandwidth: Math.max(0, Number(variant.BANDWIDTH) || 0),
        family: familyOf(variant.CODECS ?? '', variant['VIDEO-RANGE']),
        pictures,
        sounds: [...new Set(own.flatMap((sound) => trackOf.get(sound) ?? []))].filter(
          (sound) => sound !== pictures,
        ),
      };
    },
  );
  const played = new Set(renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]));
  return { isLive: false, renditions, extras: [...tracks.values()].filter((t) => !played.has(t)) };
}
