import { startChromium, startFirefox, startWebKit } from './browsers.js';
import { startMpv, startVlc } from './programs.js';

export const DRIVERS = {
  chromium: startChromium,
  firefox: startFirefox,
  webkit: startWebKit,
  mpv: startMpv,
  vlc: startVlc,
};

export type DriverName = keyof typeof DRIVERS;

/** The part of each one's User-Agent that tells it from the others. */
export const AGENTS: Record<DriverName, string> = {
  chromium: 'Chrome/156.0',
  firefox: 'Firefox/153.0',
  webkit: 'AppleWebKit/605.1.15',
  mpv: 'libmpv',
  vlc: 'VLC/3.0.24',
};
