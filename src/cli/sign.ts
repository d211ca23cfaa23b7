import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { cleanPath, encodePath } from '../upstream/clean-path.js';
import { splitName } from '../upstream/names.js';
import { signLink } from '../auth/signed-links.js';
import { addressOf, settingsIn } from './operate.js';
import { addSettings } from './setting-options.js';

const UNIT_SECONDS: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86_400 };

/** When a link that is valid this long ends, in Unix time. */
export function expiryOf(valid: string): number {
  const [, amount, unit = ''] = /^(\d{1,9}(?:\.\d+)?) *([smhd]?)$/.exec(valid) ?? [];
  const validSeconds = Number(amount) * UNIT_SECONDS[unit]!;
  if (!validSeconds) throw new SeekcacheError('bad-input', 'Write --valid like 30m, 6h or 7d.');
  return Math.ceil(Date.now() / 1000 + validSeconds);
}

export function register(program: Command): void {
  const command = program
    .command('sign')
    .description('Make an expiring link to a video of a private library')
    .argument('<video>', 'Its path below the origin')
    .option('--valid <time>', 'How long it works, like 90s, 30m, 6h or 7d', '6h')
    .option('--server <url>', 'Where viewers reach the cache. By default --host and --port')
    .option('--json', 'Print the HLS and DASH links too, as JSON');
  addSettings(command, ['linkSecret', 'atRoot', 'config', 'host', 'port']).action(
    (path: string, options: { valid: string; server?: string; json?: boolean }) => {
      const settings = settingsIn(options);
      if (!settings.linkSecret) {
        throw new SeekcacheError('bad-input', 'Set SEEKCACHE_LINK_SECRET, as the server has it.');
      }
      const video = cleanPath(path);
      const proof = signLink(settings.linkSecret, video, expiryOf(options.valid));
      const query = new URLSearchParams({ ...proof }).toString();
      const server = (options.server ?? addressOf(settings)).replace(/\/+$/, '');
      const { path: file, query: own } = splitName(video);
      const link = (route: string, leaf = ''): string =>
        `${server}${route}/${encodePath(file)}${leaf}?${own && `${own}&`}${query}`;
      const home = settings.atRoot ? '/_seekcache' : '';
      const media = link(settings.atRoot ? '' : '/media');
      const [hls, dash] = [
        link(`${home}/hls`, '/index.m3u8'),
        link(`${home}/dash`, '/manifest.mpd'),
      ];
      const report = { video, expires: Number(proof.expires), query, media, hls, dash };
      console.log(options.json ? JSON.stringify(report, null, 2) : media);
    },
  );
}
