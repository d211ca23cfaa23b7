import { setImmediate } from 'node:timers/promises';
import { Parser, type Manifest, type PlaylistItem } from 'm3u8-parser';
import { notIndexable } from '../limits.js';
import {
  checkCount,
  familyOf,
  hasPictures,
  MAX_SEGMENTS,
  MAX_TRACKS,
  resolve,
  type ListedRendition,
  type ListedTrack,
  type Listing,
  type Reference,
} from './listing.js';

/** Requests are let in between pieces of this length. */
const PIECE_LENGTH = 32 * 1024;
/** The parser reports only the keys that it could use itself. */
const KEY = /^#EXT-X-(?:SESSION-)?KEY:(?:[^\n]{0,500}?,)?\s?URI="([^"\n]+)"/gm;

export type Variables = Readonly<Record<string, string>>;

/** A media playlist may import the `variables` of the playlist that names it. */
export async function readHls(
  text: string,
  address: string,
  variables: Variables = {},
): Promise<Listing & { variables: Variables }> {
  const parser = new Parser({ uri: address, mainDefinitions: variables });
  for (let at = 0; at < text.length; at += PIECE_LENGTH) {
    if (at > 0) await setImmediate();
    parser.push(text.slice(at, at + PIECE_LENGTH));
  }
  parser.end();
  const { manifest } = parser;
  const defined = (manifest.definitions ?? {}) as Variables;
  const keys = new Set<string>();
  for (const [, uri] of text.matchAll(KEY)) {
    const filled = uri!.replace(/\{\$([\w-]+)\}/g, (all, name: string) => defined[name] ?? all);
    keys.add(resolve(filled, address));
  }
  const listing = manifest.playlists?.length
    ? multivariant(manifest, address)
    : await media(manifest, address);
  return { ...listing, keys: [...keys], variables: defined };
}

function multivariant(manifest: Manifest, address: string): Omit<Listing, 'keys'> {
  const tracks = new Map<string, ListedTrack>();
  const trackAt = (uri: string): ListedTrack => {
    const playlist = resolve(uri, address);
    if (!tracks.has(playlist))
      tracks.set(playlist, { runs: [{ startSeconds: 0, playlist }], headers: [] });
    checkCount(tracks.size, MAX_TRACKS, 'playlists');
    return tracks.get(playlist)!;
  };
  const groups = manifest.mediaGroups ?? {};
  const variants = manifest.playlists!;
  checkCount(variants.length, 5 * MAX_TRACKS, 'variants');
  const isShown = ({ attributes }: PlaylistItem): boolean =>
    !!attributes.RESOLUTION || !attributes.CODECS || hasPictures(attributes.CODECS);
  const renditions = (variants.some(isShown) ? variants.filter(isShown) : variants).map(
    ({ attributes, uri }): ListedRendition => {
      const pictures = trackAt(uri);
      const sounds = Object.values(groups.AUDIO?.[attributes.AUDIO ?? ''] ?? {})
        .sort((a, b) => Number(b.default) - Number(a.default))
        .flatMap((sound) => (sound.uri ? trackAt(sound.uri) : []));
      return {
        height: attributes.RESOLUTION?.height ?? 0,
        bandwidth: Math.max(0, Number(attributes.BANDWIDTH) || 0),
        family: familyOf(attributes.CODECS ?? '', attributes['VIDEO-RANGE'] as string | undefined),
        pictures,
        sounds: sounds.filter((sound) => sound !== pictures),
      };
    },
  );
  const alternates = Object.values(groups)
    .flatMap((kind) => Object.values(kind))
    .flatMap((group) => Object.values(group));
  for (const { uri } of [...variants, ...alternates, ...(manifest.iFramePlaylists ?? [])])
    if (uri) trackAt(uri);
  const played = new Set(renditions.flatMap(({ pictures, sounds }) => [pictures, ...sounds]));
  return { isLive: false, renditions, extras: [...tracks.values()].filter((t) => !played.has(t)) };
}

async function media(manifest: Manifest, address: string): Promise<Omit<Listing, 'keys'>> {
  if (!manifest.endList && manifest.playlistType !== 'VOD')
    return { isLive: true, renditions: [], extras: [] };
  if (manifest.segments.length === 0) throw notIndexable('it lists no segment');
  checkCount(manifest.segments.length, MAX_SEGMENTS, 'segments');
  const referenceOf = (uri: string, part?: { offset?: number; length: number }): Reference => {
    const start = part?.offset ?? 0;
    return { address: resolve(uri, address), range: part && { start, end: start + part.length } };
  };
  const headers = new Map<string, Reference>();
  const segments = [];
  for (const { uri, byterange, duration, map } of manifest.segments) {
    if (!(duration >= 0)) throw notIndexable(`${uri.slice(0, 100)} has no #EXTINF`);
    const key = map && `${map.uri} ${map.byterange?.offset}`;
    if (key && !headers.has(key)) headers.set(key, referenceOf(map.uri, map.byterange));
    if (segments.push({ ...referenceOf(uri, byterange), seconds: duration }) % 2000 === 0)
      await setImmediate();
  }
  const pictures = { runs: [{ startSeconds: 0, segments }], headers: [...headers.values()] };
  const rendition = { height: 0, bandwidth: 0, family: '', pictures, sounds: [] };
  return { isLive: false, renditions: [rendition], extras: [] };
}
