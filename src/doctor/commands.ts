// The commands that doctor prints. They work as printed, and take any secret from the environment.
import { unescape } from 'node:querystring';
import { flagOf } from '../common/flag.js';
import type { GivenSettings } from '../config/settings.js';
import { STORAGE_ACCESS } from '../config/storage-settings.js';
import { URL_START, withoutSecrets } from '../inputs/inputs.js';
import { encodePath } from '../upstream/clean-path.js';
import { Lister } from '../upstream/listing/lister.js';
import type { Origin } from '../upstream/origin.js';
import { note, quoted, type Finding } from './finding.js';

export interface Commands {
  readonly serve: string;
  readonly pin: string;
  readonly warm: string;
  readonly ingest: string;
  /** Says which variables they need. */
  readonly notes: readonly Finding[];
}

const MAX_LEVELS = 8;

/** The highest folder above a video that can be listed. If none can, its own folder is all that is known. */
export async function libraryOf(
  folder: string,
  name: string,
  open: (address: string) => Origin,
  signal: AbortSignal,
): Promise<{ root: string; path: string }> {
  const [, host, below = '', query = ''] =
    (folder.startsWith('s3:')
      ? /^(s3:\/\/[^/]+)\/?(.*)()$/s
      : /^(https?:\/\/[^/]+)\/([^?]*)(.*)$/s
    ).exec(folder) ?? [];
  const steps = below.split('/').filter(Boolean);
  const rootAt = (depth: number): string =>
    `${[host, ...steps.slice(0, depth)].join('/')}/${query}`;
  const isListed = async (_step: string, depth: number): Promise<boolean> => {
    const origin = open(rootAt(depth));
    const close = (): void => void origin.close().catch(() => {});
    signal.addEventListener('abort', close);
    const entries = await new Lister(origin).entriesIn('').catch(() => []);
    signal.removeEventListener('abort', close);
    close();
    return entries.length > 0;
  };
  const depth = (await Promise.all(steps.slice(0, MAX_LEVELS).map(isListed))).indexOf(true);
  if (depth < 0) return { root: folder, path: name };
  const inner = steps
    .slice(depth)
    .map((step) => (folder.startsWith('s3:') ? step : unescape(step)));
  return { root: rootAt(depth), path: [...inner, name].join('/') };
}

export function commandsFor(root: string, path: string, given: GivenSettings): Commands {
  const url = /^https?:/i.test(root) ? new URL(root) : undefined;
  const hasLogin = Boolean(url?.username || url?.password);
  const headers = [given.originHeader ?? []]
    .flat()
    .map((_header, at) => `ORIGIN_HEADER${at ? `_${at + 1}` : ''}`);
  const addressOf = (plain: string): string => {
    const [scheme, rest] = [
      plain.slice(0, plain.indexOf('//') + 2),
      plain.slice(plain.indexOf('//') + 2),
    ];
    const login = url?.password
      ? `${quoted(`${scheme}${url.username}:`)}"$ORIGIN_PASSWORD"`
      : `${scheme}"$ORIGIN_PASSWORD"`;
    return (
      (hasLogin ? login + quoted(`@${rest}`) : quoted(plain)) +
      (url?.search ? `'?'"$ORIGIN_QUERY"` : '')
    );
  };
  const flags = [
    ...STORAGE_ACCESS.flatMap((name) => {
      const value = given[name];
      return !value
        ? []
        : value === true
          ? flagOf(name)
          : `${flagOf(name)} ${quoted(String(value))}`;
    }),
    ...headers.map((name) => `--origin-header "$${name}"`),
  ];
  const base = withoutSecrets(root);
  const origin = ['--origin', addressOf(base), ...flags].join(' ');
  const file = URL_START.test(base)
    ? base.replace(/\/?$/, '/') + (url ? encodePath(path) : path)
    : `${base}/${path}`;
  const video = quoted(path.startsWith('-') ? `./${path}` : path);
  const variables = [
    ...(hasLogin ? ['ORIGIN_PASSWORD to the password, as it is written in the address'] : []),
    ...(url?.search ? ["ORIGIN_QUERY to the address's query"] : []),
    ...headers.map((name) => `${name} to the header`),
  ];
  const fix = `Before you run them, set ${variables.join(', and ')}.`;
  return {
    serve: `seekcache serve ${origin}`,
    pin: `seekcache pin ${video} ${origin}`,
    warm: `seekcache warm --openings ${video} ${origin}`,
    ingest: ['seekcache ingest', addressOf(file), ...flags].join(' '),
    notes:
      variables.length > 0 ? [note('secrets', 'The commands here repeat no secret.', fix)] : [],
  };
}
