import { damaged } from '../limits.js';
import { childrenOf, type RawBox, uint32At } from './boxes.js';

/** The sample descriptions in the body of an `stsd` box. There is at least one. */
export function sampleEntriesOf(stsd: Buffer): [RawBox, ...RawBox[]] {
  const [first, ...rest] = childrenOf({ type: 'stsd', body: stsd.subarray(8) });
  if (!first) throw damaged('a track has no sample description');
  return [first, ...rest];
}

export function isEncryptedEntry({ type }: RawBox): boolean {
  return ['encv', 'enca', 'drmi', 'drms', 'aavd'].includes(type);
}

export function sizeOfPicture(videoEntry: RawBox): { width: number; height: number } {
  const size = uint32At(videoEntry, 24);
  return { width: size >>> 16, height: size & 0xffff };
}

export function pixelsOf(videoEntry: RawBox): number {
  const { width, height } = sizeOfPicture(videoEntry);
  return width * height;
}

const BITS_BY_CODEC: Record<string, number> = {
  ulaw: 8,
  alaw: 8,
  in24: 24,
  in32: 32,
  fl32: 32,
  fl64: 64,
  // 34 bytes hold 64 samples.
  ima4: 4.25,
};

/** QuickTime gives every audio sample a size of 1, and leaves the truth to the description. */
export function audioBytesPerSample(entry: RawBox): number {
  const version = uint32At(entry, 8) >>> 16;
  if (version === 1 || version === 2) {
    const samples = uint32At(entry, version === 1 ? 28 : 60);
    const bytes = uint32At(entry, version === 1 ? 36 : 56);
    if (samples > 0 && bytes > 0) return bytes / samples;
  }
  const shape = uint32At(entry, 16);
  return ((shape >>> 16) * (BITS_BY_CODEC[entry.type] ?? shape & 0xffff)) / 8;
}
