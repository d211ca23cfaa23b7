// A policy's reasons, in words.
import type { Worth } from '../../cache/appraisal.js';
import type { Piece } from '../../server/frame-view.js';
import { counted, formatBytes, formatClock } from './format.js';

export const formatValue = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 6 });

export const formatMoment = (seconds: number): string =>
  formatClock(seconds) + (Math.floor((seconds % 1) * 100 + 1e-6) / 100).toFixed(2).slice(1);

export function describeWorth({ measure, value, requests = 0, weight = 0 }: Worth): string {
  const times = `${counted(requests, 'request')} × ${formatValue(weight)}`;
  switch (measure) {
    case 'weighted-distortion':
      return `suffix, weighted distortion ${formatValue(value)} (${times})`;
    case 'weighted-waiting-time':
      return `prefix, weighted waiting time ${formatValue(value)} ms (${times} ms)`;
    case 'saved-ms-per-megabyte':
      return `saves ${formatValue(value)} ms of seek cost per MB`;
    case 'in-use':
      return 'held for now, because a viewer just had it or may skip to it';
  }
}

export function describePiece({ place, sizeBytes, worth }: Piece): string {
  const what = place?.type ? `${place.type}-frame` : formatBytes(sizeBytes);
  const where = place ? `at ${formatMoment(place.seconds)}` : 'of another video';
  const whole = place?.isHeader ? `${what} of the file's header` : `${what} ${where}`;
  return worth ? `${whole}: ${describeWorth(worth)}` : whole;
}
