// The version of a file in a folder. Size and modification time miss a replacement that keeps both.
// The change time catches it, but also moves for a chmod or a new hard link. So it only says when
// to look at the bytes again.
import { createHash } from 'node:crypto';
import { constants, type BigIntStats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import type { ByteRange } from '../frames/byte-range.js';
import type { FileInfo, ReadOptions } from './origin.js';

const WHOLE_FILE_BYTES = 8 * 1024 * 1024;
const WINDOWS = 17;
const WINDOW_BYTES = 32 * 1024;
const MAX_COMPARED_BYTES = 64 * 1024 * 1024;
const MAX_COMPARED_RANGES = 1024;
const CHUNK_BYTES = 256 * 1024;

export class FileVersions {
  /** For readers that know nothing of the file yet, or nothing recent. */
  readonly #latest = new LRUCache<string, FileInfo>(atMost(10_000));

  /** `file` is a real path. The ETag stays `known`'s for as long as the bytes do. */
  async describe(file: string, stats: BigIntStats, options: ReadOptions): Promise<FileInfo> {
    const stamp = stampOf(stats);
    const { known = this.#latest.get(file), evidence } = options;
    if (known?.stamp === stamp) return { ...known };
    const handle = await open(file, constants.O_RDONLY | constants.O_NOFOLLOW);
    try {
      const sizeBytes = Number(stats.size);
      const sums = await Promise.all(windowsOf(sizeBytes).map((w) => checksumOf(handle, w)));
      const fingerprint = tagOf(`${sizeBytes} ${stats.mtimeNs} ${sums.join()}`);
      const lastModified = stats.mtime.toUTCString();
      const hasCachedBytes = async (ifUnknown: boolean): Promise<boolean> => {
        const { samples = [] } = (await evidence?.(MAX_COMPARED_BYTES, MAX_COMPARED_RANGES)) ?? {};
        for (const sample of samples) {
          if ((await checksumOf(handle, sample)) !== sample.checksum) return false;
        }
        return samples.length > 0 || ifUnknown;
      };
      let etag = fingerprint;
      if (known?.fingerprint === fingerprint) {
        // The windows may miss an edit. The ETag must then change all the same.
        const isSame = sizeBytes <= WHOLE_FILE_BYTES || (await hasCachedBytes(true));
        etag = isSame ? known.etag! : tagOf(stamp);
      } else if (known?.etag && !known.stamp) {
        // Stored in the first format, whose ETag was made of the stamp's own three numbers.
        const isAlike = known.sizeBytes === sizeBytes && known.lastModified === lastModified;
        const isSame = known.etag === tagOf(stamp) || (isAlike && (await hasCachedBytes(false)));
        if (isSame) etag = known.etag;
      }
      const info = { sizeBytes, etag, lastModified, stamp, fingerprint };
      this.#latest.set(file, info);
      return info;
    } finally {
      await handle.close();
    }
  }
}

export function stampOf(stats: BigIntStats): string {
  return `${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}`;
}

function tagOf(text: string): string {
  return `"${createHash('sha256').update(text).digest('hex').slice(0, 20)}"`;
}

/** All of a small file. Of a large one its head, its tail and places between. */
function windowsOf(sizeBytes: number): ByteRange[] {
  if (sizeBytes <= WHOLE_FILE_BYTES) return [{ start: 0, end: sizeBytes }];
  return Array.from({ length: WINDOWS }, (_, i) => {
    const start = Math.floor(((sizeBytes - WINDOW_BYTES) * i) / (WINDOWS - 1));
    return { start, end: start + WINDOW_BYTES };
  });
}

async function checksumOf(handle: FileHandle, { start, end }: ByteRange): Promise<number> {
  const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - start));
  let checksum = 0;
  for (let at = start; at < end;) {
    const { bytesRead } = await handle.read(chunk, 0, Math.min(chunk.length, end - at), at);
    if (bytesRead === 0) break;
    checksum = crc32(chunk.subarray(0, bytesRead), checksum);
    at += bytesRead;
  }
  return checksum;
}
