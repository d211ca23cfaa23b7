export { formatBytes } from '../../common/format-bytes.js';

export function formatClock(seconds: number): string {
  const whole = Math.floor(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const pad = (count: number): string => String(count).padStart(2, '0');
  return `${hours ? `${hours}:${pad(minutes)}` : minutes}:${pad(whole % 60)}`;
}

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en');
}

/** As in "1 seek" and "2 seeks". */
export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatMs(ms: number): string {
  return `${formatCount(ms)} ms`;
}

export function formatSeconds(seconds: number): string {
  return `${seconds.toFixed(1)} s`;
}

export function formatShare(share: number): string {
  return `${Math.round(100 * share)}%`;
}

export function describeStart(earlySeconds: number): string {
  return earlySeconds < 0.05 ? 'exact start' : `started ${formatSeconds(earlySeconds)} early`;
}
