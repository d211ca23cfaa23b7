// Which settings a running server can change.
import { isDeepStrictEqual } from 'node:util';
import { PER_ORIGIN, type SettingName, type Settings } from './settings.js';

/** Changing one of these opens the origins anew. */
export const ORIGIN_SETTINGS: readonly SettingName[] = [
  ...PER_ORIGIN,
  ...(['origins', 'parent', 'siblings', 'peerTimeout', 'linkSecret', 'password'] as const),
];

/** A setting that is not here needs a restart. */
const RELOADABLE: readonly SettingName[] = [
  ...ORIGIN_SETTINGS,
  ...(['cacheSize', 'maxEarly', 'model', 'outage', 'pace', 'subtitleLanguages'] as const),
  ...(['lowPrice', 'keepRendition', 'rewritePlaylists'] as const),
  ...(['revalidate', 'stale', 'grace', 'ignoreCacheControl'] as const),
  ...(['seekLimit', 'maxConnections', 'sendTimeout', 'drain', 'drainDelay'] as const),
  ...(['peers', 'groupToken', 'advertise'] as const),
  ...(['adminToken', 'cors', 'trustProxy', 'accessLog', 'logLevel'] as const),
];

export interface Reload {
  /** What runs afterwards. */
  readonly settings: Settings;
  readonly changed: readonly SettingName[];
  /** These differ too, and keep their old values. */
  readonly needRestart: readonly SettingName[];
}

export function planReload(running: Settings, wanted: Settings): Reload {
  const different = (Object.keys(wanted) as SettingName[]).filter(
    (name) => !isDeepStrictEqual(running[name], wanted[name]),
  );
  const changed = different.filter((name) => RELOADABLE.includes(name));
  return {
    settings: { ...running, ...Object.fromEntries(changed.map((name) => [name, wanted[name]])) },
    changed,
    needRestart: different.filter((name) => !changed.includes(name)),
  };
}
