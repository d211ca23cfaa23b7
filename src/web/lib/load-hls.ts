import type Hls from 'hls.js';

export type HlsClass = typeof Hls;

/** By a computed address, which the bundler leaves alone. The pages' scripts lie beside it. */
export async function loadHls(): Promise<HlsClass> {
  const address = new URL('hls-player.js', import.meta.url).href;
  return ((await import(address)) as { default: HlsClass }).default;
}
