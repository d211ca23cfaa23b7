// Addresses of the cache to hand to players: a signed link, or a .strm file for each video.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { signLink } from '../auth/signed-links.js';
import { SeekcacheError } from '../common/errors.js';
import { makeFolder, save } from '../common/save.js';
import { originOf } from '../config/origin-of.js';
import { cleanPath, encodePath } from '../upstream/clean-path.js';
import { Lister } from '../upstream/listing/lister.js';
import { splitName } from '../upstream/names.js';
import { hasVideoExtension } from '../upstream/video-names.js';
import { addressOf, type Target } from './reach.js';

export type SignedLinks = Record<'video' | 'query' | 'media' | 'hls' | 'dash', string> & {
  expires: number;
};

/** `expires` is in Unix time. */
export function signedLinks(settings: Target, path: string, expires: number): SignedLinks {
  if (!settings.linkSecret) {
    throw new SeekcacheError('bad-input', 'Set SEEKCACHE_LINK_SECRET, as the server has it.');
  }
  const video = cleanPath(path);
  const proof = signLink(settings.linkSecret, video, expires);
  const query = new URLSearchParams({ ...proof }).toString();
  const server = (settings.server ?? addressOf(settings)).replace(/\/+$/, '');
  const { path: file, query: own } = splitName(video);
  const link = (route: string, leaf = ''): string =>
    `${server}${route}/${encodePath(file)}${leaf}?${own && `${own}&`}${query}`;
  const home = settings.atRoot ? '/_seekcache' : '';
  const media = link(settings.atRoot ? '' : '/media');
  const [hls, dash] = [link(`${home}/hls`, '/index.m3u8'), link(`${home}/dash`, '/manifest.mpd')];
  return { video, expires, query, media, hls, dash };
}

/** Returns how many videos there are below `folder`, and how many of their files it had to write. */
export async function writeStrmFiles(
  settings: Target,
  out: string,
  { folder = '', expires }: { folder?: string | undefined; expires: number },
): Promise<{ total: number; changed: number }> {
  const { linkSecret, password, atRoot } = settings;
  const server = URL.parse(settings.server ?? addressOf(settings));
  if (!server || !/^https?:$/.test(server.protocol) || server.search)
    throw new SeekcacheError('bad-input', 'Write --server like http://cache.example.org:8080.');
  if (/^[a-z]\w+:\/\//i.test(out))
    throw new SeekcacheError('bad-input', 'The .strm files go to a local folder, not to a URL.');
  if (password && !linkSecret && !server.password)
    Object.assign(server, { username: 'player', password: encodeURIComponent(password) });
  const base = server.href.replace(/(\/media)?\/*$/, atRoot ? '/' : '/media/');
  const top = /^\.?\/*$/.test(folder) ? '' : `${cleanPath(folder)}/`;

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
  return { total: taken.size, changed };
}
