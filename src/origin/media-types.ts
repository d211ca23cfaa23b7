// Tells media from the rest of a site, where a name does not.
import { lookup } from 'mime-types';
import { hasMediaExtension } from './names.js';

const MEDIA_TYPE = /^(video\/|audio\/|application\/(mp4|ogg|dash\+xml|[\w.-]*mpegurl)\b)/i;
const VAGUE_TYPE =
  /^((application|binary)\/(x-)?(octet-stream|(force-)?download|unknown|binary))\b/i;
const PAGE_PART = /^(image\/|font\/|text\/(html|css|javascript)|application\/(pdf|wasm|json))/;
/** MP4, Matroska, HLS and DASH. */
const MEDIA_START = /^(.{4}(ftyp|styp|moov|moof)|.Eß£|(ï»¿)?(#EXTM3U|(<\?xml.*)?<MPD\b))/s;

export function isMediaType(type: string): boolean {
  return MEDIA_TYPE.test(type);
}

/** What a server says of a file whose kind it does not know. */
export function isVagueType(type: string): boolean {
  return VAGUE_TYPE.test(type);
}

/** Whether the extension alone shows that it is no media. A script's does not. */
export function isPagePart(path: string): boolean {
  return !hasMediaExtension(path) && /\.\w+$/.test(path) && PAGE_PART.test(lookup(path) || '');
}

/** `head` is the start of the body. */
export function showsMedia(type: string | undefined, head: Buffer): boolean {
  return isMediaType(type ?? '') || MEDIA_START.test(head.toString('latin1', 0, 1024));
}
