// Turns the addresses in a playlist into those that players will ask this cache for.
import { Address } from '../../upstream/address.js';
import { encodePath } from '../../upstream/clean-path.js';
import { encodeName } from '../../upstream/names.js';
import type { Origin } from '../../upstream/origin.js';

export interface AddressSettings {
  readonly atRoot?: boolean | undefined;
  readonly queryKey?: readonly string[] | undefined;
}

/** Stands for whatever address the players know this cache by. */
const OWN_HOST = 'seekcache.invalid';

/** What the origin is asked. A folder or a private bucket goes by names, and has no use for a query. */
export function addressAt(
  origin: Pick<Origin, 'siteOf'>,
  { queryKey = [] }: AddressSettings,
  path: string,
  query: string,
): Address {
  const address = new Address(path, queryKey.includes('none') ? '' : query, undefined, queryKey);
  if (origin.siteOf?.(address.name)) return address;
  return query || !address.isBare ? new Address(encodePath(new Address(path).name)) : address;
}

/** The addresses in one playlist. `host` is the one that a player asked for it at. */
export class Addresses {
  readonly #mount: string;
  /** Where the origin has the playlist's files, and what their paths begin with here. */
  readonly #home: { address: string; prefix: string } | undefined;

  constructor(
    private readonly playlist: Address,
    private readonly origin: Pick<Origin, 'locate' | 'siteOf'>,
    private readonly settings: AddressSettings,
    private readonly host?: string,
  ) {
    this.#mount = settings.atRoot ? '/' : '/media/';
    const { name } = playlist;
    const located = origin.locate(name);
    // A named origin's files are below a folder that is not part of their address.
    for (const prefix of ['', name.slice(0, name.indexOf('/') + 1)]) {
      const tail = encodeName(name.slice(prefix.length));
      if (/^https?:/.test(located) && located.endsWith(`/${tail}`))
        this.#home ??= { address: located.slice(0, -tail.length), prefix: encodePath(prefix) };
    }
  }

  get base(): string {
    return `http://${OWN_HOST}${this.#mount}${this.playlist.target}`;
  }

  /** Whether a player that follows it comes to this cache's media. */
  leadsHere(address: string | URL): boolean {
    const { host, pathname } = address instanceof URL ? address : new URL(address);
    return (host === OWN_HOST || host === this.host) && pathname.startsWith(this.#mount);
  }

  /** As the playlist would have to write it, for a message. */
  show(address: string): string {
    return address.replace(`http://${OWN_HOST}`, '').replace(/\?.*/, '');
  }

  /** Undefined for one outside the origin. Nothing is ever fetched from there. */
  of(address: string): Address | undefined {
    const home = this.#home;
    try {
      // A long playlist has thousands, and most need no parsing.
      const own = `http://${OWN_HOST}${this.#mount}`;
      if (address.startsWith(own) && !/[?#]/.test(address))
        return addressAt(this.origin, this.settings, address.slice(own.length), '');
      const url = new URL(address);
      const path = this.leadsHere(url)
        ? url.pathname.slice(this.#mount.length)
        : home && address.startsWith(home.address)
          ? home.prefix + (url.origin + url.pathname).slice(home.address.length)
          : '';
      return path ? addressAt(this.origin, this.settings, path, url.search.slice(1)) : undefined;
    } catch {
      return undefined;
    }
  }

  nameOf(address: string): string {
    return this.of(address)?.name ?? '';
  }
}
