// The contestants. Each starts empty, as processes of its own.
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startNginxCache } from '../nginx.js';
import { startListening, type Running } from '../processes.js';
import type { STYLES } from './styles.js';

export interface CacheOptions {
  readonly style: keyof typeof STYLES;
  readonly dist: string;
  readonly nodeFlags?: string;
  readonly nodes?: number;
  readonly cacheSize: number;
}

interface Setup extends CacheOptions {
  readonly origin: string;
  readonly folder: string;
}

/** The best found for each. By default nginx reads the origin into buffers of 4 KB. */
const NGINX_TUNING = 'proxy_buffer_size 64k; proxy_buffers 3 64k; sendfile_max_chunk 256k;';
/** For an open range it fetches slices far ahead of the reader, and holds the buffers of each. */
const NGINX_OPEN_TUNING = 'limit_rate 1m;';

export const CACHES = {
  seekcache({ dist, nodeFlags, nodes, cacheSize, origin, folder }: Setup): Promise<Running> {
    const main = resolve(dist, 'src/cli/main.js');
    // Each node has --cache-size.
    const size = String(Math.round(cacheSize / (nodes ?? 1)));
    return startListening(process.execPath, [
      ...(nodeFlags?.match(/\S+/g) ?? []),
      ...[main, ...(nodes ? ['cluster', '--nodes', String(nodes)] : ['serve'])],
      ...['--origin', origin, '--port', '0', '--data', folder, '--cache-size', size],
    ]);
  },
  nginx({ nodes = 1, cacheSize, origin, folder, style }: Setup): Promise<Running> {
    return startNginxCache({
      ...{ origin, folder, cacheBytes: cacheSize, workers: nodes },
      ...(style !== 'origin-hls' && { slice: '1m' }),
      tuning: style === 'open' ? NGINX_OPEN_TUNING : NGINX_TUNING,
    });
  },
  bare({ cacheSize, origin, folder }: Setup): Promise<Running> {
    const script = fileURLToPath(new URL('bare-cache.js', import.meta.url));
    return startListening(process.execPath, [script, origin, join(folder, 'ring'), `${cacheSize}`]);
  },
};

export type CacheName = keyof typeof CACHES;
