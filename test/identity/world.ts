// The site of the property test: files that viewers can tell apart in every way, and that change.
import { noise } from '../support/server.js';
import { FORBIDDEN, LONG_AGO, redirect, type Asked, type Reply, type Validators } from './site.js';
import { film, playlist, segment } from './support.js';

export type Pick = <Choice>(choices: readonly Choice[]) => Choice;

export interface Resource {
  kind: 'film' | 'moved film' | 'title' | 'page' | 'download';
  /** All of these lead to it, if they are admitted. */
  addresses: string[];
  /** The request header that chooses among its editions. */
  chosenBy?: 'cookie' | 'accept-language';
}

const filmAt = (...addresses: string[]): Resource => ({ kind: 'film', addresses });
const withTokens = (address: string) =>
  ['good1', 'good2', 'forged'].map((token) => address.replace('TOKEN', `tok-${token}`));

/** Those of one family are easily taken for each other. */
export const FAMILIES: Resource[][] = [
  [
    filmAt('/talk.mp4', '/talk.mp4?utm_source=mail', '/talk.mp4?utm_source=feed'),
    filmAt('/talk.mp4?lang=de', '/talk.mp4?utm_source=mail&lang=de'),
    filmAt('/talk.mp4?lang=fr'),
  ],
  [filmAt('/a+b.mp4'), filmAt('/a%2Bb.mp4', '/a%2bb.mp4'), filmAt('/a%20b.mp4')],
  [filmAt('/o/x.mp4'), filmAt('/o%2Fx.mp4'), filmAt('/o//x.mp4')],
  [1, 2].map((id) => filmAt(...withTokens(`/get.php?id=${id}&token=TOKEN`))),
  [filmAt(...withTokens('/paid.mp4?token=TOKEN'), ...withTokens('/dl/TOKEN/paid.mp4'))],
  [{ kind: 'moved film', addresses: ['/latest.mp4'] }],
  [
    {
      kind: 'title',
      addresses: ['/oak/index.m3u8', '/oak/index.m3u8?from=home', '/watch/42.m3u8'],
    },
  ],
  [{ ...filmAt('/mine.mp4'), chosenBy: 'cookie' }],
  [{ ...filmAt('/dubbed.mp4'), chosenBy: 'accept-language' }],
  [
    { kind: 'page', addresses: ['/about.html', '/about'] },
    { kind: 'page', addresses: ['/account'], chosenBy: 'cookie' },
    { kind: 'download', addresses: ['/files/notes.zip'], chosenBy: 'cookie' },
  ],
];
const RESOURCES = FAMILIES.flat();

/** The version of each resource that has changed. One below zero is withdrawn. */
export type State = ReadonlyMap<Resource, number>;

const PUBLIC = ['', '', 'public', 'no-cache', 'max-age=0', 'no-store'];
const PERSONAL: Record<string, string>[] = [
  { vary: 'Cookie' },
  { 'cache-control': 'private' },
  { 'cache-control': 'no-store' },
];
const TYPES = { page: 'text/html', download: 'application/zip' };

export class World {
  readonly #traits = new Map<
    Resource,
    { validators: Validators; headers: Record<string, string> }
  >();
  readonly #films = new Map<number, Promise<Buffer>>();

  constructor(pick: Pick) {
    for (const resource of RESOURCES) {
      const control = pick(PUBLIC);
      const shared = {
        ...(control && { 'cache-control': control }),
        ...(resource.chosenBy && { vary: 'Accept-Language' }),
      };
      this.#traits.set(resource, {
        validators: pick(['etag', 'etag', 'date', 'none'] as const),
        headers: resource.chosenBy === 'cookie' ? pick(PERSONAL) : shared,
      });
    }
  }

  describe(resource: Resource) {
    return `${resource.addresses[0]} ${JSON.stringify(this.#traits.get(resource))}`;
  }

  /** Whether a cache may answer for it without asking the origin. */
  mayBeOld(resource: Resource) {
    const control = this.#traits.get(resource)!.headers['cache-control'] ?? '';
    return resource.kind === 'moved film' || !/no-|max-age=0/.test(control);
  }

  /** What the site answers to a GET or HEAD, when it is in this state. */
  async answer(state: State, asked: Asked): Promise<Reply | undefined> {
    const { address, path, session } = asked;
    if (address.includes('tok-forged')) return FORBIDDEN;
    if (path === '/watch/42.m3u8') return redirect('/oak/index.m3u8');
    const stored = /^\/store\/(\d+)\.mp4$/.exec(path);
    if (stored) return { body: await this.#film(Number(stored[1])) };

    const part = /^\/oak\/([01])\.ts$/.exec(path);
    const resource = resourceAt(part ? '/oak/index.m3u8' : address);
    const version = resource && (state.get(resource) ?? 0);
    if (!resource || version! < 0) return undefined;
    if (resource.chosenBy === 'cookie' && !session) return FORBIDDEN;

    const isSecond =
      resource.chosenBy === 'cookie'
        ? session === 'bob'
        : asked.headers['accept-language'] === 'de';
    // No two bodies have one number, and neighbours are made from different clips.
    const number =
      100_001 * RESOURCES.indexOf(resource) +
      7 * version! +
      (resource.chosenBy && isSecond ? 3 : 0);
    const { validators, headers } = this.#traits.get(resource)!;
    const reply = (body: Buffer | string, type: string): Reply => ({
      body,
      validators,
      modified: new Date(LONG_AGO.getTime() + 1000 * number),
      headers: { ...headers, 'content-type': type },
    });
    switch (resource.kind) {
      case 'film':
        return reply(await this.#film(number), 'video/mp4');
      case 'moved film':
        return redirect(`/store/${number}.mp4`);
      case 'title':
        if (part) return reply(segment(number + Number(part[1])), 'video/mp2t');
        return reply(
          playlist(['0.ts', '1.ts'], { tags: [`# ${number}`] }),
          'application/x-mpegurl',
        );
      case 'page':
        return reply(`<!doctype html><p>${noise(6000, number).toString('hex')}`, TYPES.page);
      case 'download':
        return reply(noise(30_000, number), TYPES.download);
    }
  }

  #film(variant: number) {
    if (!this.#films.has(variant)) this.#films.set(variant, film(variant));
    return this.#films.get(variant)!;
  }
}

export const resourceAt = (address: string) =>
  RESOURCES.find(({ addresses }) => addresses.includes(address));
