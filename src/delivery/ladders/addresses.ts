// Turns the addresses in a playlist into the names that players will ask this cache for.
import { cleanPath } from '../../origin/clean-path.js';
import { encodeName, joinName, keyQueryOf } from '../../origin/names.js';
import type { Origin } from '../../origin/origin.js';

export interface AddressSettings {
  readonly atRoot?: boolean | undefined;
  readonly queryKey?: readonly string[] | undefined;
}

/** Stands for whatever address the players know this cache by. */
const OWN_HOST = 'seekcache.invalid';

/** The addresses in one playlist. `host` is the one that a player asked for it at. */
export class Addresses {
  readonly #mount: string;
  /** Where the origin has the playlist's files, and what their names begin with here. */
  readonly #home: { address: string; prefix: string } | undefined;

  constructor(
    private readonly playlist: string,
    private readonly origin: Pick<Origin, 'locate' | 'siteOf'>,
    private readonly settings: AddressSettings,
    private readonly host?: string,
  ) {
    this.#mount = settings.atRoot ? '/' : '/media/';
    const located = origin.locate(playlist);
    // A named origin's files are below a folder that is not part of their address.
    for (const prefix of ['', playlist.slice(0, playlist.indexOf('/') + 1)]) {
      const tail = encodeName(playlist.slice(prefix.length));
      if (/^https?:/.test(located) && located.endsWith(`/${tail}`))
        this.#home ??= { address: located.slice(0, -tail.length), prefix };
    }
  }

  get base(): string {
    return `http://${OWN_HOST}${this.#mount}${encodeName(this.playlist)}`;
  }

  /** Whether a player that follows it comes to this cache's media. */
  leadsHere(address: string): boolean {
    const { host, pathname } = new URL(address);
    return (host === OWN_HOST || host === this.host) && pathname.startsWith(this.#mount);
  }

  /** As the playlist would have to write it, for a message. */
  show(address: string): string {
    return address.replace(`http://${OWN_HOST}`, '').replace(/\?.*/, '');
  }

  /** Empty for an address outside the origin. Nothing is ever fetched from there. */
  nameOf(address: string): string {
    const url = new URL(address);
    const home = this.#home;
    const isHome = home && address.startsWith(home.address);
    try {
      const path = cleanPath(
        this.leadsHere(address)
          ? decodeURIComponent(url.pathname.slice(this.#mount.length))
          : isHome
            ? home.prefix +
              decodeURIComponent((url.origin + url.pathname).slice(home.address.length))
            : '',
      );
      // A folder or a bucket has no use for a query.
      const query = this.origin.siteOf?.(path) ? url.search.slice(1) : '';
      return joinName(path, keyQueryOf(path, query, this.settings.queryKey));
    } catch {
      return '';
    }
  }
}
