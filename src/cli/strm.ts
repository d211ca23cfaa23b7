import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import { signLink } from '../auth/signed-links.js';
import { SeekcacheError } from '../common/errors.js';
import { makeFolder, save } from '../common/save.js';
import { originOf } from '../config/origin-of.js';
import { cleanPath, encodePath } from '../upstream/clean-path.js';
import { Lister } from '../upstream/listing/lister.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import { addressOf, settingsIn } from './operate.js';
import { addSettings } from './setting-options.js';
import { expiryOf } from './sign.js';

interface Flags {
  readonly server?: string;
  readonly folder?: string;
  readonly valid: string;
}

export function register(program: Command): void {
  const command = program
    .command('strm')
    .description("Write a .strm file for each of the origin's videos, for Jellyfin, Emby or Kodi")
    .argument('<dir>', "Where to write them, in the origin's folders")
    .option('--server <url>', 'Where players reach the cache. By default --host and --port')
    .option('--folder <path>', 'Only the videos below this path')
    .option('--valid <time>', 'With --link-secret, how long the links work', '365d');
  addSettings(command.optionsGroup('Settings, as for serve:')).action(writeAll);
}

async function writeAll(out: string, flags: Flags): Promise<void> {
  const settings = settingsIn(flags);
  const { linkSecret, password, atRoot } = settings;
  const server = URL.parse(flags.server ?? addressOf(settings));
  if (!server || !/^https?:$/.test(server.protocol) || server.search)
    throw new SeekcacheError('bad-input', 'Write --server like http://cache.example.org:8080.');
  if (/^[a-z]\w+:\/\//i.test(out))
    throw new SeekcacheError('bad-input', 'The .strm files go to a local folder, not to a URL.');
  if (password && !linkSecret && !server.password)
    Object.assign(server, { username: 'player', password: encodeURIComponent(password) });
  const base = server.href.replace(/(\/media)?\/*$/, atRoot ? '/' : '/media/');
  const expires = expiryOf(flags.valid);
  const top = /^\.?\/*$/.test(flags.folder ?? '') ? '' : `${cleanPath(flags.folder!)}/`;

  const origin = originOf(settings);
  const taken = new Set<string>();
  let changed = 0;
  try {
    for await (const { path } of new Lister(origin).walk(top)) {
      if (!hasVideoExtension(path)) continue;
      // Film.mkv and Film.mp4 would share a name, and some disks ignore letter case.
      const own = path.slice(top.length);
      let stem = own.replace(/\.\w+$/, '');
      for (let copy = 2; taken.has(stem.toLowerCase()); copy++) stem = `${own} - ${copy}`;
      taken.add(stem.toLowerCase());
      const query = linkSecret
        ? `?${new URLSearchParams({ ...signLink(linkSecret, path, expires) })}`
        : '';
      const [file, text] = [join(out, `${stem}.strm`), `${base}${encodePath(path)}${query}\n`];
      // A media server scans again whatever has a new date.
      if (existsSync(file) && readFileSync(file, 'utf8') === text) continue;
      makeFolder(dirname(file));
      save(file, text);
      changed++;
    }
  } finally {
    await origin.close();
  }
  if (taken.size === 0) throw new SeekcacheError('not-found', 'The origin lists no videos.');
  console.log(`Wrote ${changed} .strm files in ${out}. ${taken.size - changed} were up to date.`);
}
