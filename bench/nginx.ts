// nginx as the peer to beat, and as a fast origin. Each has a folder of its own.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, scratchFolder, startListening, type Running } from './processes.js';

export interface NginxCacheOptions {
  /** Like http://127.0.0.1:8000. Its files appear under /media/, as they do in seekcache. */
  readonly origin: string;
  readonly cacheBytes: number;
  /** Without it, files are cached whole, which is best for segments. */
  readonly slice?: '256k' | '1m';
  /** How long an answer counts as fresh. */
  readonly validSeconds?: number;
  /** Pass the `folder` of a stopped one to restart it with its cache. */
  readonly folder?: string;
  readonly workers?: number;
  /** More directives for its `http` block. */
  readonly tuning?: string;
}

export interface RunningNginx extends Running {
  readonly folder: string;
}

export async function startNginx(
  folder: string,
  port: number,
  http: string,
  server: string,
  workers = 1,
): Promise<RunningNginx> {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  // No tcp_nopush: with `slice` it holds back the end of each small range.
  const config = `
    ${process.getuid?.() === 0 ? 'user root;' : ''}
    daemon off; worker_processes ${workers}; pid nginx.pid; error_log error.log crit;
    events { worker_connections 8192; multi_accept on; }
    http {
      ${temporary.map((name) => `${name}_temp_path ${name};`).join(' ')}
      access_log off; sendfile on; keepalive_requests 1000000;
      default_type video/mp4;
      ${http}
      server { listen 127.0.0.1:${port} backlog=4096 ${workers > 1 ? 'reuseport' : ''}; ${server} }
    }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const program = existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx';
  const args = ['-p', folder, '-c', 'nginx.conf', '-e', 'error.log'];
  return { ...(await startListening(program, args, port)), folder };
}

/** Serves a folder. */
export async function startNginxOrigin(root: string, port?: number): Promise<RunningNginx> {
  return startNginx(scratchFolder(), port ?? (await freePort()), '', `root "${root}";`);
}

/** The same, with `access.log` in its folder: the combined format, the range and the time taken. */
export async function startLoggingNginx(root: string): Promise<RunningNginx> {
  const http = `log_format ranges '$remote_addr - $remote_user [$time_local] "$request" $status '
    '$body_bytes_sent "$http_referer" "$http_user_agent" "$http_range" $request_time';`;
  const server = `root "${root}"; access_log access.log ranges;`;
  return startNginx(scratchFolder(), await freePort(), http, server);
}

export async function startNginxCache(options: NginxCacheOptions): Promise<RunningNginx> {
  const { origin, cacheBytes, slice, validSeconds = 86_400, folder = scratchFolder() } = options;
  const http = `
    proxy_cache_path cache levels=1:2 keys_zone=videos:64m max_size=${Math.round(cacheBytes)}
      inactive=30d use_temp_path=off manager_files=2000 manager_sleep=10ms;
    open_file_cache max=4000; ${options.tuning ?? ''}
    upstream origin { server ${new URL(origin).host}; keepalive 64; keepalive_requests 1000000; }`;
  const server = `
    location /media/ {
      ${slice ? `slice ${slice}; proxy_set_header Range $slice_range;` : 'proxy_cache_background_update on;'}
      proxy_pass http://origin/;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_cache videos;
      proxy_cache_key $uri$slice_range;
      proxy_cache_valid 200 206 ${validSeconds}s;
      proxy_cache_lock on;
      proxy_cache_revalidate on;
      proxy_cache_use_stale error timeout updating http_500 http_502 http_503 http_504;
    }`;
  return startNginx(folder, await freePort(), http, server, options.workers);
}

/** Stops it and frees its disk. */
export async function removeNginx(nginx: RunningNginx): Promise<void> {
  await nginx.stop();
  rmSync(nginx.folder, { recursive: true, force: true, maxRetries: 5 });
}
