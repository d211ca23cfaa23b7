// The headers of a file, and the framing of several ranges.
import { randomUUID } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import { lookup } from 'mime-types';
import type { Binding, CachedFile } from '../proxy/cached-file.js';
import { totalLength, type ByteRange } from '../frames/byte-range.js';
import { isMediaType, isVagueType } from '../upstream/media-types.js';
import { splitName } from '../upstream/names.js';

export function headersOf({ file, shown, checkedMs }: Binding): OutgoingHttpHeaders {
  const { info } = file.metadata;
  const { contentDisposition } = shown ?? info;
  const ageSeconds = (info.ageSeconds ?? 0) + Math.max(0, Date.now() - checkedMs) / 1000;
  const headers: OutgoingHttpHeaders = { 'Accept-Ranges': 'bytes', Age: Math.floor(ageSeconds) };
  if (info.etag) headers.ETag = info.etag;
  if (info.lastModified) headers['Last-Modified'] = info.lastModified;
  if (info.cacheControl) headers['Cache-Control'] = info.cacheControl;
  if (info.vary) headers.Vary = info.vary.join(', ');
  if (info.contentEncoding) headers['Content-Encoding'] = info.contentEncoding;
  if (contentDisposition) headers['Content-Disposition'] = contentDisposition;
  const type = typeOf(file);
  headers['Content-Type'] = type;
  // A page from the origin must not run as a page of this server.
  if (!/^(video|audio)\/[\w.-]+$/.test(type)) headers['Content-Security-Policy'] = 'sandbox';
  return headers;
}

/** The origin's own, unless that says nothing of media: some players go by the type alone. */
function typeOf({ name, metadata, isIndexed }: CachedFile): string {
  const given = metadata.info.contentType;
  if (given && (isMediaType(given) || !(isIndexed || isVagueType(given)))) return given;
  const named = lookup(splitName(name).path) || '';
  const byName = named === 'application/mp4' ? 'video/mp4' : named;
  if (isMediaType(byName) || byName === 'text/vtt') return byName;
  return metadata.mediaType ?? given ?? (byName || 'application/octet-stream');
}

/** Sets the headers that describe the body, and returns its parts: ranges, and the text between. */
export function frame(
  headers: OutgoingHttpHeaders,
  file: CachedFile,
  ranges: readonly ByteRange[],
  isPartial: boolean,
): (ByteRange | Buffer)[] {
  const contentRange = ({ start, end }: ByteRange): string =>
    `bytes ${start}-${end - 1}/${file.sizeBytes}`;
  headers['Content-Length'] = totalLength(ranges);
  if (ranges.length === 1) {
    if (isPartial) headers['Content-Range'] = contentRange(ranges[0]!);
    return [...ranges];
  }
  const boundary = randomUUID();
  const type = String(headers['Content-Type']);
  const heads = ranges.map((range, i) => {
    const fields = `Content-Type: ${type}\r\nContent-Range: ${contentRange(range)}`;
    return Buffer.from(`${i ? '\r\n' : ''}--${boundary}\r\n${fields}\r\n\r\n`, 'latin1');
  });
  const tail = Buffer.from(`\r\n--${boundary}--\r\n`);
  headers['Content-Type'] = `multipart/byteranges; boundary=${boundary}`;
  headers['Content-Length'] += Buffer.concat([...heads, tail]).length;
  return [...ranges.flatMap((range, i) => [heads[i]!, range]), tail];
}

/** A part's head waits for its first bytes, so that an early failure still gets a status. */
export async function* multipart(
  parts: readonly (ByteRange | Buffer)[],
  read: (range: ByteRange) => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const waiting: Buffer[] = [];
  for (const part of parts) {
    if (Buffer.isBuffer(part)) waiting.push(part);
    else for await (const chunk of read(part)) yield* [...waiting.splice(0), chunk];
  }
  yield* waiting;
}
