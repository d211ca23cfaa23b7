// What ingest and inspect share.
import { originOf } from '../config/origin-of.js';
import type { Settings } from '../config/settings.js';
import type { Reading } from '../inputs/videos.js';

/** The settings that a layout depends on. */
export const LAYOUT_SETTINGS = [
  'data',
  'maxEarly',
  'segmentGops',
  'prefixGops',
  'roundTrip',
  'originRate',
] as const;

export function readingOf(settings: Settings): Reading {
  return { ...settings, open: (origin) => originOf({ ...settings, origin }) };
}
