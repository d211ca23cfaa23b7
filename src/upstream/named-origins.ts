import { SeekcacheError } from '../common/errors.js';
import type { ByteRange } from '../frames/byte-range.js';
import { LinkMeter } from './link-meter.js';
import type { Mount } from './listing/source.js';
import type { Origin, OriginAnswer, ReadOptions, Site } from './origin.js';
import { encodePath } from './clean-path.js';

/** Several origins as one: the first part of a path names its origin. */
export class NamedOrigins implements Origin {
  /** The cache may still hold files of an origin that has left the settings. */
  readonly #noLink = new LinkMeter();

  /** `rest` has the paths that start with no name. */
  constructor(
    private readonly origins: ReadonlyMap<string, Origin>,
    private readonly rest?: Origin,
  ) {}

  async read(path: string, range: ByteRange, options: ReadOptions = {}): Promise<OriginAnswer> {
    const [origin, inner] = this.#route(path);
    if (!origin)
      throw new SeekcacheError('not-found', `${path} does not start with the name of an origin.`);
    if (inner === path) return origin.read(path, range, options);
    const spelling = options.spelling && {
      path: options.spelling.path.replace(/^(\.?\/)*.+?(\/|%2f)/i, ''),
      query: options.spelling.query,
    };
    const answer = await origin.read(inner, range, { ...options, spelling });
    if (!answer.movedTo || URL.canParse(answer.movedTo)) return answer;
    return {
      ...answer,
      movedTo: `/${encodePath(path.slice(0, -inner.length - 1))}${answer.movedTo}`,
    };
  }

  link(path: string): LinkMeter {
    const [origin, inner] = this.#route(path);
    return origin?.link(inner) ?? this.#noLink;
  }

  locate(path: string): string {
    const [origin, inner] = this.#route(path);
    return origin?.locate(inner) ?? '';
  }

  isLocal(path: string): boolean {
    const [origin, inner] = this.#route(path);
    return origin?.isLocal(inner) ?? false;
  }

  isPrivileged(path: string): boolean {
    const [origin, inner] = this.#route(path);
    return origin?.isPrivileged(inner) ?? false;
  }

  siteOf(path: string): Site | undefined {
    const [origin, inner] = this.#route(path);
    return origin?.siteOf?.(inner);
  }

  mounts(): readonly Mount[] {
    const named = [...this.origins].flatMap(([name, origin]) =>
      (origin.mounts?.() ?? []).map(({ source }) => ({ prefix: `${name}/`, source })),
    );
    return [...named, ...(this.rest?.mounts?.() ?? [])];
  }

  async close(): Promise<void> {
    await Promise.all([...this.origins.values(), this.rest].map(async (origin) => origin?.close()));
  }

  #route(path: string): [origin: Origin | undefined, inner: string] {
    const slash = path.indexOf('/');
    const origin = slash > 0 ? this.origins.get(path.slice(0, slash)) : undefined;
    return origin ? [origin, path.slice(slash + 1)] : [this.rest, path];
  }
}
