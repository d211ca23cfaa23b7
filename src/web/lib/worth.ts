// A policy's reasons, in words.
import type { Worth } from '../../cache/appraisal.js';
import type { Piece } from '../../http/frame-view.js';
import { counted, formatBytes, formatClock } from './format.js';

export const formatValue = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 6 });

export const formatMoment = (seconds: number): string =>
  formatClock(seconds) + (Math.floor((seconds % 1) * 100 + 1e-6) / 100).toFixed(2).slice(1);

const UNITS: Record<Worth['measure'], string> = {
  'weighted-distortion': 'weighted distortion',
  'weighted-waiting-time': 'ms of weighted waiting time',
  'saved-ms-per-megabyte': 'ms saved per MB',
  'in-use': 'ms saved per MB',
};

export const unitOf = ({ measure }: Worth): string => UNITS[measure];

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
  let whole = `${what} of another video`;
  if (place?.isHeader) whole = `${what} of ${place.video ?? 'the file'}'s header`;
  else if (place?.video) whole = `${what} of ${place.video} at ${formatClock(place.seconds)}`;
  else if (place) whole = `${what} at ${formatMoment(place.seconds)}`;
  return worth ? `${whole}: ${describeWorth(worth)}` : whole;
}
