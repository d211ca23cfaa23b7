import type { Download, PublicStudy } from '../../protocol.js';
import { byId } from './dom.js';
import { persistently, request } from './requests.js';
import { say } from './words.js';

export interface LocalClip {
  readonly url: string;
  readonly lowUrl?: string;
}

/** A download that breaks off goes on from where it stopped. */
async function download(
  { url, sizeBytes }: Download,
  onProgress: (bytes: number) => void,
): Promise<string> {
  let chunks: BlobPart[] = [];
  let bytes = 0;
  await persistently(say('retrying'), async (signal, heard) => {
    if (bytes === sizeBytes) return;
    const response = await request(url, {
      signal,
      headers: bytes ? { Range: `bytes=${bytes}-` } : {},
    });
    if (response.status !== 206) [chunks, bytes] = [[], 0];
    const reader = response.body!.getReader();
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      heard();
      chunks.push(part.value);
      onProgress((bytes += part.value.length));
    }
  });
  return URL.createObjectURL(new Blob(chunks, { type: 'video/mp4' }));
}

/** Loads every clip whole, so that no seek waits for the network. Gives local URLs by name. */
export async function loadClips({ clips }: PublicStudy): Promise<Map<string, LocalClip>> {
  const bar = byId<HTMLProgressElement>('loaded');
  bar.max = clips.reduce((sum, { sizeBytes, low }) => sum + sizeBytes + (low?.sizeBytes ?? 0), 0);
  let doneBytes = 0;
  const load = async (file: Download): Promise<string> => {
    const url = await download(file, (bytes) => (bar.value = doneBytes + bytes));
    doneBytes += file.sizeBytes;
    return url;
  };
  const local = new Map<string, LocalClip>();
  for (const clip of clips) {
    local.set(clip.name, { url: await load(clip), lowUrl: clip.low && (await load(clip.low)) });
  }
  return local;
}
