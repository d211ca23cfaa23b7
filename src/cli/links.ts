// sign and strm.
import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { signedLinks, writeStrmFiles } from '../control/links.js';
import { targetIn, type OperateOptions } from './operate.js';
import { addSettings } from './setting-options.js';

type Options = OperateOptions & { readonly valid: string; readonly folder?: string };

const UNIT_SECONDS: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86_400 };

/** When a link that is valid this long ends, in Unix time. */
function expiryOf(valid: string): number {
  const [, amount, unit = ''] = /^(\d{1,9}(?:\.\d+)?) *([smhd]?)$/.exec(valid) ?? [];
  const validSeconds = Number(amount) * UNIT_SECONDS[unit]!;
  if (!validSeconds) throw new SeekcacheError('bad-input', 'Write --valid like 30m, 6h or 7d.');
  return Math.ceil(Date.now() / 1000 + validSeconds);
}

export function register(program: Command): void {
  const sign = program
    .command('sign')
    .description('Make an expiring link to a video of a private library')
    .argument('<video>', 'Its path below the origin')
    .option('--valid <time>', 'How long it works, like 90s, 30m, 6h or 7d', '6h')
    .option('--server <url>', 'Where viewers reach the cache. By default --host and --port')
    .option('--json', 'Print the HLS and DASH links too, as JSON');
  addSettings(sign, ['linkSecret', 'atRoot', 'config', 'host', 'port']).action(
    (path: string, options: Options) => {
      const links = signedLinks(targetIn(options), path, expiryOf(options.valid));
      console.log(options.json ? JSON.stringify(links, null, 2) : links.media);
    },
  );

  const strm = program
    .command('strm')
    .description("Write a .strm file for each of the origin's videos, for Jellyfin, Emby or Kodi")
    .argument('<dir>', "Where to write them, in the origin's folders")
    .option('--server <url>', 'Where players reach the cache. By default --host and --port')
    .option('--folder <path>', 'Only the videos below this path')
    .option('--valid <time>', 'With --link-secret, how long the links work', '365d');
  addSettings(strm.optionsGroup('Settings, as for serve:')).action(
    async (out: string, options: Options) => {
      const { total, changed } = await writeStrmFiles(targetIn(options), out, {
        folder: options.folder,
        expires: expiryOf(options.valid),
      });
      console.log(`Wrote ${changed} .strm files in ${out}. ${total - changed} were up to date.`);
    },
  );
}
