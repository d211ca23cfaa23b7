// Tells media from the rest of a site, by what the origin answers.
import { lookup } from 'mime-types';
import { hasMediaExtension } from './names.js';

const MEDIA_TYPE = /^(video\/|audio\/|application\/(mp4|ogg|dash\+xml|[\w.-]*mpegurl)\b)/i;
const VAGUE_TYPE =
  /^((application|binary)\/(x-)?(octet-stream|(force-)?download|unknown|binary))\b/i;
const PAGE_PART = /^(image\/|font\/|text\/(html|css|javascript)|application\/(pdf|wasm|json))/;
/** MP4, Matroska, MPEG-TS, HLS and DASH. */
const MEDIA_START =
  /^(.{4}(ftyp|styp|moov|moof|sidx)|.Eß£|(G.{187}){3}|(ï»¿)?(#EXTM3U|(<\?xml.*)?<MPD\b))/s;
const KEY_BYTES = 16;
/** Compressed, a key is no longer than this. */
export const MAX_KEY_BYTES = 48;

export function isMediaType(type: string): boolean {
  return MEDIA_TYPE.test(type);
}

/** What a server says of a file whose kind it does not know. */
export function isVagueType(type: string | undefined): boolean {
  return !type || VAGUE_TYPE.test(type);
}

/** Whether the extension is that of a page or one of its parts. A script's is not. */
export function isPagePart(path: string): boolean {
  return !hasMediaExtension(path) && /\.\w+$/.test(path) && PAGE_PART.test(lookup(path) || '');
}

/** `head` is the start of the body. */
export function showsMedia(type: string | undefined, head: Buffer): boolean {
  return isMediaType(type ?? '') || MEDIA_START.test(head.toString('latin1', 0, 1024));
}

/** An AES-128 key has no mark but its size, and is sent with any type. */
export function mayBeKey(sizeBytes: number, isEncoded: boolean, head: Buffer): boolean {
  if (isEncoded) return sizeBytes <= MAX_KEY_BYTES;
  return sizeBytes === KEY_BYTES && !/^\{"[ -~]*\}\s*$/.test(head.toString('latin1'));
}
