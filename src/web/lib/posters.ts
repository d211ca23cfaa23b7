// The library's thumbnails. Each is one keyframe as a tiny MP4, which the browser decodes.
import { create, find, setText } from './dom.js';
import { formatClock } from './format.js';

/** The player needs the rest of the six connections that a browser allows. */
const AT_ONCE = 2;
const WIDTH = 192;
/** A browser that cannot decode the picture may never say so. */
const DECODE_MS = 5000;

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

/** Fills in the rows' pictures and lengths, until `signal` says that other rows are shown. */
export function showPosters(rows: ReadonlyMap<string, Element>, signal: AbortSignal): void {
  const waiting = [...rows];
  const work = async (): Promise<void> => {
    for (let next; !signal.aborted && (next = waiting.shift());) {
      const [video, row] = next;
      try {
        const url = `api/timeline/poster?${new URLSearchParams({ video })}`;
        const response = await fetch(url, { signal, priority: 'low' });
        const still = await response.blob();
        const seconds = response.headers.get('Seekcache-Duration');
        if (seconds) setText('.length', formatClock(Number(seconds)), row);
        if (response.status === 200) await paint(find('canvas', row), still);
      } catch {
        // The name alone will do. Opening the video tells what is wrong with it.
      }
    }
  };
  for (let i = 0; i < AT_ONCE; i++) void work();
}
