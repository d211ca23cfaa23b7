// What a request asks for. The origin gets its path and query as they were spelt, and all else here
// is only for naming.
import { createHash } from 'node:crypto';
import { decodePath, encodePath } from './clean-path.js';
import { isPlainPart, joinName, keyOfPart, keyQueryOf, splitName } from './names.js';
import type { Requester } from './requester.js';
import type { Spelling } from './reading.js';

export class Address implements Spelling {
  /** What its object is called, unless another has that name. It holds no token from the query. */
  readonly name: string;
  /** What links are signed for and checks are asked about. A script's keeps its whole query. */
  readonly title: string;
  /** Equal for two requests only if the origin would be sent the same. */
  readonly key: string;

  constructor(
    readonly path: string,
    readonly query = '',
    readonly requester: Requester | undefined = undefined,
    /** The parameters that the operator says choose the file. */
    private readonly queryKeys: readonly string[] = [],
  ) {
    const file = decodePath(path);
    const parts = query ? (keyQueryOf(file, query, queryKeys).match(/[^&]+/g) ?? []) : [];
    const isKey = (part: string): boolean => queryKeys.includes(keyOfPart(part));
    this.name = joinName(file, parts.filter((part) => isKey(part) || isPlainPart(part)).join('&'));
    this.title = parts.some(isKey) ? this.name : joinName(file, parts.join('&'));
    this.key = requester ? `${this.target} ${requester.id}` : this.target;
  }

  /** The usual spelling of a name. All of its query chooses the file. */
  static of(name: string, requester?: Requester): Address {
    const { path, query } = splitName(name);
    const keys = query.split('&').filter(isPlainPart).map(keyOfPart);
    return new Address(encodePath(path), query, requester, keys);
  }

  get target(): string {
    return this.query ? `${this.path}?${this.query}` : this.path;
  }

  /** Stands for the target where it is stored. */
  get digest(): string {
    return digestOf(this.key);
  }

  /** Whether it is all that its name says, and nothing more: it then owns that name. */
  get isBare(): boolean {
    if (this.name === this.key && !/[^\w./-]/.test(this.name)) return true;
    const { path, query } = splitName(this.name);
    return !this.requester && this.query === query && this.path === encodePath(path);
  }

  /** Whether its query may hold a token, or it comes with a viewer's headers. */
  get isPersonal(): boolean {
    return (
      this.requester !== undefined ||
      (this.query !== '' && !this.query.split('&').every(isPlainPart))
    );
  }

  with(change: Partial<Spelling> & { requester?: Requester | undefined }): Address {
    const { path = this.path, query = this.query } = change;
    const requester = 'requester' in change ? change.requester : this.requester;
    return new Address(path, query, requester, this.queryKeys);
  }

  /** Another file, such as a video's subtitles, as the same viewer would ask for it. */
  beside(name: string): Address {
    return this.with({ path: encodePath(splitName(name).path) });
  }
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}
