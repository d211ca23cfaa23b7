// Sites answer with a login page or an error page, and status 200, where a video was asked for.
import { hasMediaExtension, splitName } from './names.js';
import type { FileInfo } from './origin.js';

/** How much of an answer is looked at. */
export const SNIFF_BYTES = 1024;

const TEXT_TYPE = /^(text\/|application\/([\w.-]+\+)?(json|xml)\b)/i;
const HTML = /^\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)*<(!doctype html|html|head|body|script|meta)\b/is;
const ERROR_DOCUMENT = /^\s*(<\?xml|<error\b|\{\s*")/i;

/** Media that is text, and what its start holds. */
const TEXT_MEDIA: readonly (readonly [name: RegExp, start: RegExp])[] = [
  [/\.m3u8?$/i, /^\s*#/],
  [/\.mpd$/i, /^\s*<(?!error\b|\?xml[^>]*>\s*<error\b)/i],
  [/\.(vtt|srt|ttml|dfxp|ass|ssa)$/i, /^\s*(?!\{\s*"|(<\?xml[^>]*>\s*)?<error\b)/i],
];

export function hasTextType({ contentType = '' }: FileInfo): boolean {
  return TEXT_TYPE.test(contentType);
}

/** Whether a page in this file's place is a fault. It is none if the file may itself be a page. */
export function mustBeMedia(name: string, known: FileInfo | undefined): boolean {
  if (hasMediaExtension(splitName(name).path)) return true;
  return known?.contentType !== undefined && !hasTextType(known);
}

/** The type alone proves nothing, since a script that forgets it sends a video as `text/html`. */
export function isPage(name: string, info: FileInfo, head: Buffer): boolean {
  const start = head.subarray(0, SNIFF_BYTES);
  if (info.contentEncoding && /html/i.test(info.contentType ?? '')) return true;
  if (start.some((byte) => byte < 9)) return false;
  const text = start.toString().replace(/^\uFEFF/, '');
  if (HTML.test(text)) return true;
  const expected = TEXT_MEDIA.find(([extension]) => extension.test(splitName(name).path))?.[1];
  if (expected) return !expected.test(text);
  return !text.startsWith('#EXTM3U') && (hasTextType(info) || ERROR_DOCUMENT.test(text));
}
