// The contestants. Each starts empty, as processes of its own.
import { execFileSync } from 'node:child_process';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startNginxCache } from '../nginx.js';
import { startListening, type Running } from '../processes.js';
import type { Container } from './library.js';

export interface CacheOptions {
  readonly dist: string;
  readonly nodeFlags?: string;
  readonly nodes?: number;
  readonly cacheSize: number;
}

interface Setup extends CacheOptions {
  readonly origin: string;
  readonly folder: string;
  readonly container: Container;
}

/** With its default buffers, nginx reads the origin 4 KB at a time. */
const NGINX_TUNING = 'proxy_buffer_size 64k; proxy_buffers 16 64k;';
/** What a build whose `cluster` lacks `--nodes` runs. */
const FIXED_NODES = 3;

function commandOf(main: string, nodes: number | undefined): string[] {
  if (!nodes) return ['serve'];
  const help = execFileSync(process.execPath, [main, 'cluster', '--help'], { encoding: 'utf8' });
  if (help.includes('--nodes')) return ['cluster', '--nodes', String(nodes)];
  if (nodes === FIXED_NODES) return ['cluster'];
  throw new Error(`The cluster of ${main} always has ${FIXED_NODES} nodes.`);
}

export const CACHES = {
  seekcache({ dist, nodeFlags, nodes, cacheSize, origin, folder }: Setup): Promise<Running> {
    const main = resolve(dist, 'src/cli/main.js');
    // Each node has --cache-size.
    const size = String(Math.round(cacheSize / (nodes ?? 1)));
    return startListening(process.execPath, [
      ...(nodeFlags?.match(/\S+/g) ?? []),
      ...[main, ...commandOf(main, nodes)],
      ...['--origin', origin, '--port', '0', '--data', folder, '--cache-size', size],
    ]);
  },
  nginx({ nodes = 1, cacheSize, origin, folder, container }: Setup): Promise<Running> {
    const options = { origin, folder, cacheBytes: cacheSize, workers: nodes, tuning: NGINX_TUNING };
    return startNginxCache(container === 'hls' ? options : { ...options, slice: '1m' });
  },
  bare({ cacheSize, origin, folder }: Setup): Promise<Running> {
    const script = fileURLToPath(new URL('bare-cache.js', import.meta.url));
    return startListening(process.execPath, [script, origin, join(folder, 'ring'), `${cacheSize}`]);
  },
};

export type CacheName = keyof typeof CACHES;
