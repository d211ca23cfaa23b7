// Has the cache fetch the start that a viewer points at, before they seek to it.

export interface Hints {
  point(this: void, seconds: number | null): void;
  onSeek(seconds: number): void;
}

interface Cache {
  /** Whether a seek to this moment would need nothing from the origin. */
  isReady(seconds: number): boolean;
  send(seconds: number, isCancelled: boolean): void;
}

/** A pointer that is only passing stays on one spot for less than this. */
const REST_MS = 80;
/** A hand trembles, and one start serves moments this close together. */
const SAME_START_SECONDS = 1;
/**
 * A start is a few seconds of video. One unused start for each minute played keeps them under a tenth
 * of what the viewer takes from the origin.
 */
const UNUSED = { most: 3, earnedInSeconds: 60 };

export function pointerHints(
  video: HTMLVideoElement,
  bar: Element | null | undefined,
  signal: AbortSignal,
  cache: Cache,
): Hints {
  let pointed = NaN;
  let sent = NaN;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let credit = UNUSED.most;
  let lastSeconds = 0;
  const isNear = (a: number, b: number): boolean => Math.abs(a - b) < SAME_START_SECONDS;

  function send(): void {
    if (signal.aborted || sent >= 0 || !(pointed >= 0) || cache.isReady(pointed)) return;
    credit = Math.max(0, credit - 1);
    cache.send((sent = pointed), false);
  }

  function point(given: number | null): void {
    const seconds = Number.isFinite(given) ? given! : NaN;
    if (isNear(seconds, pointed)) return;
    clearTimeout(timer);
    if (sent >= 0) cache.send(sent, true);
    [pointed, sent] = [seconds, NaN];
    if (credit >= 1) timer = setTimeout(send, REST_MS);
  }

  function onPointer(event: Event): void {
    const { left, width } = bar!.getBoundingClientRect();
    const { type, clientX, buttons } = event as PointerEvent;
    const share = Math.max(0, Math.min(1, (clientX - left) / width));
    // A finger leaves as it lifts, just before its seek.
    if (type === 'pointerleave' && (event as PointerEvent).pointerType === 'touch') return;
    point(type === 'pointerleave' ? null : share * video.duration);
    // A press is nearly always a seek, so it needs neither a rest nor credit.
    if (type === 'pointerdown' && buttons === 1) send();
  }

  function onPlayed(): void {
    const seconds = video.currentTime - lastSeconds;
    lastSeconds = video.currentTime;
    if (seconds > 0 && seconds < SAME_START_SECONDS)
      credit = Math.min(UNUSED.most, credit + seconds / UNUSED.earnedInSeconds);
  }

  for (const type of ['pointermove', 'pointerdown', 'pointerleave'])
    bar?.addEventListener(type, onPointer, { signal, capture: type !== 'pointerleave' });
  video.addEventListener('timeupdate', onPlayed, { signal });
  video.addEventListener('emptied', () => (pointed = sent = NaN), { signal });

  return {
    point,
    onSeek(seconds) {
      if (isNear(seconds, sent)) credit++;
      else if (sent >= 0) cache.send(sent, true);
      pointed = sent = NaN;
    },
  };
}
