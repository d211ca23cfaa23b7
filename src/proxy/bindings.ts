import { LRUCache } from 'lru-cache';
import type { Address } from '../upstream/address.js';
import { DIGEST_KEY, partsOfQuery, withQueryParts } from '../upstream/names.js';
import type { Binding, CachedFile } from './cached-file.js';
import type { CachedFiles } from './cached-files.js';

const MAX_STORED_ADDRESSES = 8;

/** The names that an address's object may have, the best first. The last is its own in any case. */
export function namesFor(address: Address): string[] {
  const { name } = address;
  const label = address.isPersonal ? name : withQueryParts(name, partsOfQuery(address.query));
  return [...new Set([name, label, withQueryParts(name, [`${DIGEST_KEY}=${address.digest}`])])];
}

/** Which addresses lead to which files. A file holds its public address itself. */
export class Bindings {
  readonly #others = new LRUCache<string, Binding>({
    maxSize: 64 * 1024 * 1024,
    sizeCalculation: ({ address: { key, requester }, file }) =>
      (file.stored ? 1000 : 100_000) + 3 * key.length + (requester?.headers.cookie?.length ?? 0),
    disposeAfter: (binding) => this.#detach(binding),
  });

  constructor(private readonly files: CachedFiles) {}

  /** Only among the files that are loaded. It counts as a use. */
  get({ key, name }: Address): Binding | undefined {
    const other = this.#others.get(key);
    if (!other || other.file.isDiscarded) return this.files.use(name)?.bindings.get(key);
    const { file } = other;
    file.bindings.delete(key);
    file.bindings.set(key, other);
    if (file.stored) this.files.use(file.name);
    return other;
  }

  async load(address: Address): Promise<Binding | undefined> {
    const isStored = !address.isBare && !address.requester;
    for (const name of isStored ? namesFor(address) : [address.name]) {
      const file = await this.files.load(name);
      const known = this.get(address) ?? file?.bindings.get(address.key);
      if (known) return known;
      const checkedMs = isStored ? file?.metadata.addresses?.[address.digest] : undefined;
      if (checkedMs !== undefined && !file!.isDiscarded) return this.add(address, file!, checkedMs);
    }
    return undefined;
  }

  /** An address without a token or a login becomes the file's public one, if it is the first or the best. */
  add(address: Address, file: CachedFile, checkedMs: number, pass?: string): Binding {
    const known = file.bindings.get(address.key);
    if (known) return known;
    const binding = { address, file, checkedMs, pass };
    const { home, metadata } = file;
    const hadSource = file.source !== undefined;
    file.bindings.set(address.key, binding);
    const isOwn = address.name === file.name && address.isBare;
    const mayBeHome = !address.isPersonal && namesFor(address).includes(file.name);
    if (isOwn || (!home && mayBeHome)) {
      file.home = binding;
      metadata.home = isOwn ? undefined : { path: address.path, query: address.query };
      metadata.isGuarded = undefined;
      if (home) this.#others.set(home.address.key, home);
    }
    if (isOwn && file.stored) this.#others.delete(address.key);
    else this.#others.set(address.key, binding);
    if (!hadSource && file.stored) this.files.renew(file);
    return binding;
  }

  /** Notes a confirmation. A login is never stored, and of any other address only a digest is. */
  confirm(binding: Binding, checkedMs: number): void {
    const { address, file } = binding;
    const { metadata, home } = file;
    Object.assign(binding, {
      checkedMs: Math.max(binding.checkedMs, checkedMs),
      failure: undefined,
    });
    binding.pass = undefined;
    metadata.checkedMs = Math.max(metadata.checkedMs, checkedMs);
    metadata.homeCheckedMs = home && home !== binding ? home.checkedMs : undefined;
    if (binding === home || address.requester) return;
    const { digest } = address;
    const others = Object.entries(metadata.addresses ?? {}).filter(([other]) => other !== digest);
    const latest = [...others.slice(1 - MAX_STORED_ADDRESSES), [digest, checkedMs]];
    metadata.addresses = Object.fromEntries(latest) as Record<string, number>;
  }

  remove(binding: Binding): void {
    const { address, file } = binding;
    delete file.metadata.addresses?.[address.digest];
    if (file.home === binding) {
      file.home = undefined;
      Object.assign(file.metadata, { isGuarded: true, home: undefined });
    }
    if (this.#others.peek(address.key) === binding) this.#others.delete(address.key);
    this.#detach(binding);
    this.files.save(file);
  }

  #detach(binding: Binding): void {
    const { address, file } = binding;
    if (file.home === binding || file.bindings.get(address.key) !== binding) return;
    // A file that only passes through has no other way to its bytes.
    if (!file.stored && !binding.failure) return;
    file.bindings.delete(address.key);
    // Prefetch then passes it over, until a viewer brings an address.
    if (!file.source && file.stored) this.files.renew(file);
  }
}
