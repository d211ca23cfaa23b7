// The library's thumbnails. Each is one keyframe as a tiny MP4, which the browser decodes.
import { create, find, setText } from './dom.js';
import { formatClock } from './format.js';

/** The player needs the rest of the six connections that a browser allows. */
const AT_ONCE = 2;
const WIDTH = 192;
/** A browser that cannot decode the picture may never say so. */
const DECODE_MS = 5000;
/** Before each try for a thumbnail. */
const PAUSES_MS = [0, 1000, 4000, 15_000];

async function paint(canvas: HTMLCanvasElement, still: Blob): Promise<void> {
  const video = create('video', { muted: true, preload: 'auto', src: URL.createObjectURL(still) });
  await new Promise((resolve) => {
    video.onloadeddata = video.onerror = resolve;
    setTimeout(resolve, DECODE_MS);
  });
  if (video.readyState >= video.HAVE_CURRENT_DATA && video.videoWidth > 0) {
    // Chromium may have no picture to draw until it has sought to one.
    await new Promise((resolve) => {
      video.onseeked = video.onerror = resolve;
      video.currentTime = 0;
      setTimeout(resolve, DECODE_MS);
    });
    canvas.width = WIDTH;
    canvas.height = Math.round((WIDTH * video.videoHeight) / video.videoWidth);
    canvas.getContext('2d')?.drawImage(video, 0, 0, canvas.width, canvas.height);
  }
  URL.revokeObjectURL(video.src);
  video.removeAttribute('src');
  video.load();
}

/** Returns false if the fault is the origin's or the link's, and so may pass. */
async function showPoster(video: string, row: Element, signal: AbortSignal): Promise<boolean> {
  const url = `api/timeline/poster?${new URLSearchParams({ video })}`;
  const response = await fetch(url, { signal, priority: 'low' });
  const still = await response.blob();
  const seconds = response.headers.get('Seekcache-Duration');
  if (seconds) setText('.length', formatClock(Number(seconds)), row);
  if (response.status === 200) await paint(find('canvas', row), still);
  return response.status < 502;
}

/** Fills in the rows' pictures and lengths, until `signal` says that other rows are shown. */
export async function showPosters(
  rows: ReadonlyMap<string, Element>,
  signal: AbortSignal,
): Promise<void> {
  const waiting = [...rows].map(([video, row]) => ({ video, row, tries: 0 }));
  const work = async (): Promise<void> => {
    while (!signal.aborted && waiting.length > 0) {
      const next = waiting.shift()!;
      await new Promise((resolve) => setTimeout(resolve, PAUSES_MS[next.tries++]));
      const isSettled = await showPoster(next.video, next.row, signal).catch(() => false);
      // In the end the name alone will do. Opening the video tells what is wrong with it.
      if (!isSettled && next.tries < PAUSES_MS.length) waiting.push(next);
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}
