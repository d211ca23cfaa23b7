// Asks the origin about an address that leads to no known file. Its answer says what kind of thing is
// there, and whether the cache has those bytes already under another address.
import { extname } from 'node:path/posix';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { hasCode, HttpError, SeekcacheError } from '../common/errors.js';
import { lengthOf, type ByteRange } from '../frames/byte-range.js';
import type { Address } from '../upstream/address.js';
import type { Lister } from '../upstream/listing/lister.js';
import { isCompanionName, isTitleName } from '../upstream/listing/shown.js';
import { parentOf } from '../upstream/listing/source.js';
import { isMediaType, isVagueType, mayBeKey, showsMedia } from '../upstream/media-types.js';
import { familyOf, hasMediaExtension, isPlaylist, splitName } from '../upstream/names.js';
import {
  hasValidator,
  isSameVersion,
  readAll,
  type FileInfo,
  type OriginAnswer,
  type ReadOptions,
} from '../upstream/origin.js';
import { hasStrongValidator, SAMPLE_BYTES, sampleOf } from '../upstream/sample.js';
import { SNIFF_BYTES } from '../upstream/web-pages.js';
import { namesFor } from './bindings.js';
import { isPlaylistAnswer, type Binding, type CachedFile, type Metadata } from './cached-file.js';
import { checksumOf } from './evidence.js';
import { Fill } from './fill.js';
import { CANCELLED, EARLY_BYTES, type Fills } from './fills.js';
import { freshnessOf } from './freshness.js';
import type { Members } from '../titles/ladders/members.js';
import type { Passes } from './passes.js';
import type { Validation, ValidationParts } from './validation.js';

export interface OpenerParts extends ValidationParts {
  readonly validation: Validation;
  readonly fills: Fills;
  readonly members: Pick<Members, 'isListed'>;
  readonly passes: Passes;
  readonly lister: Lister;
}

export interface Opening {
  /** What the caller will read first. The request that finds a new file then brings those bytes. */
  readonly range?: ByteRange | undefined;
  readonly via?: string | undefined;
  /** The file that it probably leads to. */
  readonly likely?: CachedFile | undefined;
  /** No viewer has asked for it. */
  readonly isBackground?: boolean | undefined;
}

/** The origin's answer is a page or the like, which is passed on and never kept. */
export class NotMedia extends SeekcacheError {
  constructor(name: string) {
    super('not-indexable', `${name} is no media.`);
  }
}

/** A playlist's addresses are relative to where it really is, so its viewer must go there. */
export class Moved extends HttpError {
  /** `to` is as `OriginAnswer` gives it. */
  constructor(
    name: string,
    readonly to: string,
  ) {
    super('not-found', `${name} has moved.`, 302, { Location: to });
  }
}

const FIRST_BYTES = 64 * 1024;
/** First bytes are kept at hand this long for the reader about to come. */
export const FIRST_BYTES_LINGER_MS = 1000;
const COMPARED_BYTES = 8192;
const SOURCE_CODE = /\.m?ts$/i;
const SUBTITLES = /\.(vtt|srt|ass|ssa)$/i;

export class Opener {
  /** By family, the file that its addresses last led to. */
  readonly #likely = new LRUCache<string, string>(atMost(10_000));
  /** The bytes that another address must have too. */
  readonly #witnesses = new WeakMap<CachedFile, Witness>();

  constructor(private readonly parts: OpenerParts) {}

  /** Whether a file that an older version cached may be served with the cache's own rights. */
  isVetted({ name, metadata, isIndexed }: CachedFile): boolean {
    if (metadata.isVetted || isIndexed || !this.parts.origin.isPrivileged(name)) return true;
    return this.#isMediaByName(name) || isMediaType(metadata.info.contentType ?? '');
  }

  async open(address: Address, opening: Opening, controller: AbortController): Promise<Binding> {
    const { files, bindings, validation, metrics } = this.parts;
    const { signal } = controller;
    const likely =
      files.peek(this.#likely.get(familyOf(address.name)) ?? '') ??
      files.peek(address.name) ??
      opening.likely;
    const start = opening.range?.start ?? 0;
    const length = Math.min(EARLY_BYTES, Math.max(FIRST_BYTES, (opening.range?.end ?? 0) - start));
    const witness = likely && !likely.isPlaylist ? this.#witnessOf(likely) : undefined;
    const range = witness?.range ?? { start, end: start + length };
    const options: ReadOptions = {
      signal,
      via: opening.via,
      lineage: {},
      purpose: opening.isBackground ? 'background' : undefined,
    };
    const askedMs = Date.now();
    try {
      const answer = await this.#read(address, range, options);
      const { info, body } = answer;
      const isList = isPlaylistAnswer(address.name, info);
      if (isList && answer.movedTo && !isBeside(answer.movedTo, address))
        throw new Moved(address.name, answer.movedTo);
      const head = await body.take(witness || isList ? Infinity : SAMPLE_BYTES);
      const seen = { start: range.start, end: body.at, checksum: crc32(head) };
      await this.#vet(address, info, range.start === 0 ? head : undefined, options);
      const twin = await this.#twinOf(
        address,
        info,
        seen,
        [likely, files.peek(address.name)],
        options,
      );
      signal.throwIfAborted();
      let binding: Binding;
      if (twin) {
        twin.metadata.isVetted = true;
        this.#likely.set(familyOf(address.name), twin.name);
        binding = bindings.add(address, twin, askedMs);
        validation.confirm(
          binding,
          { ...twin.metadata.info, contentDisposition: info.contentDisposition },
          askedMs,
        );
        files.save(twin);
      } else {
        const sample = head.length > 0 ? sampleOf(range.start, head) : undefined;
        binding = await this.#create(address, info, askedMs, sample, opening);
        binding.file.lineage = options.lineage!;
        binding.file.isRangeIgnored = answer.isRangeIgnored === true;
      }
      if (witness || twin) {
        metrics.counts.originBytes += head.length;
        if (!body.isOver) controller.abort(CANCELLED);
      } else if (head.length > 0) this.#adopt(binding.file, answer, head, controller);
      return binding;
    } catch (error) {
      const isFault = !signal.aborted && !hasCode(error, 'not-found', 'not-indexable');
      if (isFault) metrics.counts.originErrors++;
      controller.abort(CANCELLED);
      throw error;
    }
  }

  /** A few bytes at an address, whatever file is there. */
  async probe(address: Address, range: ByteRange, options: ReadOptions): Promise<Buffer> {
    const own = { ...options, lineage: undefined, purpose: options.purpose ?? 'background' };
    const data = await readAll((await this.#read(address, range, own)).body);
    this.parts.metrics.counts.originBytes += data.length;
    return data;
  }

  #read(address: Address, range: ByteRange, options: ReadOptions): Promise<OriginAnswer> {
    const { counts } = this.parts.metrics;
    return this.parts.origin.read(address.name, range, {
      ...options,
      spelling: address,
      requester: address.requester,
      onSkipped: (bytes) => void (counts.originBytes += bytes),
    });
  }

  /** Keeps the request going for the reader about to come. */
  #adopt(file: CachedFile, answer: OriginAnswer, head: Buffer, controller: AbortController): void {
    const { fills } = this.parts;
    const fill = new Fill(file, answer.body.range, controller);
    const subscriber = { isBackground: false };
    fills.run(fill, Promise.resolve(answer), subscriber, head);
    fills.linger(fill, FIRST_BYTES_LINGER_MS);
    fills.release(fill, subscriber);
  }

  #isMediaByName(name: string): boolean {
    return hasMediaExtension(splitName(name).path) || this.parts.members.isListed(name);
  }

  /** With rights that viewers lack, the cache serves only media and what goes with it. */
  async #vet(
    address: Address,
    info: FileInfo,
    given: Buffer | undefined,
    options: ReadOptions,
  ): Promise<void> {
    const { origin, members } = this.parts;
    const { name } = address;
    const { path } = splitName(name);
    const isPrivileged = origin.isPrivileged(name) && !address.requester?.isLogin;
    const { contentType: type, sizeBytes } = info;
    const mayBeCode = isPrivileged && SOURCE_CODE.test(path) && !members.isListed(name);
    // A script may send any file that its query names, whatever its path ends in.
    const isChosen =
      isPrivileged && address.query !== '' && !members.isListed(name) && !SUBTITLES.test(path);
    if (!mayBeCode && ((!isChosen && this.#isMediaByName(name)) || isMediaType(type ?? ''))) return;
    // A type that says nothing is how most files come.
    if (!isPrivileged && (isVagueType(type) || this.parts.lister.isListedCompanion(name))) return;
    const head = given ?? (await this.probe(address, { start: 0, end: SNIFF_BYTES }, options));
    if (mayBeCode ? head.some((byte) => byte < 9) : showsMedia(undefined, head)) return;
    if (isPrivileged && !/(^|\/)\./.test(path)) {
      const isKey = /^(\.key|\.bin|)$/i.test(extname(path)) && mayBeKey(sizeBytes, false, head);
      if ((isKey || isCompanionName(path)) && !address.query && (await this.#hasVideoBeside(path)))
        return;
    }
    if (origin.siteOf?.(name)) throw new NotMedia(name);
    throw new SeekcacheError('not-found', `${name} is no media, and goes with none.`);
  }

  async #hasVideoBeside(path: string): Promise<boolean> {
    const { lister, files } = this.parts;
    const isBeside = (): boolean => [...files.names(parentOf(path))].some(isTitleName);
    return lister.goesWithVideo(path).catch(isBeside);
  }

  /** A cached file with the same validators and, since those speak only for one address, the same bytes. */
  async #twinOf(
    address: Address,
    info: FileInfo,
    seen: ByteRange & { readonly checksum: number },
    likely: readonly (CachedFile | undefined)[],
    options: ReadOptions,
  ): Promise<CachedFile | undefined> {
    const { files, settings } = this.parts;
    if (!freshnessOf(info, settings).isStorable) return undefined;
    const isWhole = lengthOf(seen) === info.sizeBytes;
    const isTwin = (file: CachedFile | undefined): boolean => {
      if (file?.sizeBytes !== info.sizeBytes || file.isDiscarded) return false;
      // A playlist means other files in another folder, and a pin is for its own name.
      const isOwnPath = splitName(file.name).path === splitName(address.name).path;
      if (!isOwnPath && (file.isPlaylist || files.isPinned(address.name))) return false;
      const known = file.metadata.info;
      if (hasValidator(info) && isSameVersion(info, known) && isSameVersion(known, info))
        return true;
      return isWhole && isOwnPath && (file.isPlaylist || !hasValidator(info));
    };
    const file = [...likely, files.alike(address.name, info)].find(isTwin);
    if (!file) return undefined;
    if (isWhole) return (await this.#checksumOf(file, seen)) === seen.checksum ? file : undefined;
    // The second try is for a file whose own address no longer opens it.
    for (let tries = 0; tries < 2; tries++) {
      const { range, checksum } = this.#witnessOf(file);
      const isSeen = range.start === seen.start && range.end === seen.end;
      const theirs = isSeen ? seen.checksum : crc32(await this.probe(address, range, options));
      const ours = await checksum;
      if (ours !== undefined) return ours === theirs && !file.isDiscarded ? file : undefined;
      this.#witnesses.delete(file);
    }
    return undefined;
  }

  /** Two files may share a header, so it lies near the middle: in what is cached there, if any is. */
  #witnessOf(file: CachedFile): Witness {
    const known = this.#witnesses.get(file);
    if (known) return known;
    const { sizeBytes, present, source, isRangeIgnored } = file;
    const around = ({ start, end }: ByteRange): ByteRange => {
      const first = Math.max(start, Math.floor((start + end - COMPARED_BYTES) / 2));
      return { start: first, end: Math.min(end, first + COMPARED_BYTES) };
    };
    const longestIn = (range: ByteRange): ByteRange | undefined =>
      present.within(range).sort((a, b) => lengthOf(b) - lengthOf(a))[0];
    const whole = { start: 0, end: isRangeIgnored ? Math.min(sizeBytes, EARLY_BYTES) : sizeBytes };
    const middle = longestIn({
      start: Math.floor(whole.end / 4),
      end: Math.floor(whole.end * 0.75),
    });
    const isAmple = middle && lengthOf(middle) >= COMPARED_BYTES;
    const run = isAmple ? middle : (!source && longestIn(whole)) || whole;
    const range = sizeBytes <= FIRST_BYTES ? whole : around(run);
    const witness = { range, checksum: this.#checksumOf(file, range) };
    this.#witnesses.set(file, witness);
    return witness;
  }

  /** Undefined if the bytes can be had neither from the cache nor from the origin. */
  async #checksumOf(file: CachedFile, range: ByteRange): Promise<number | undefined> {
    const { store, validation, metrics } = this.parts;
    const cached = file.present.has(range) ? await checksumOf(file, range, store) : undefined;
    if (cached !== undefined) return cached;
    const data = await validation
      .read(file, range, { purpose: 'background' })
      .then(({ body }) => readAll(body))
      .catch(() => undefined);
    metrics.counts.originBytes += data?.length ?? 0;
    return data && crc32(data);
  }

  async #create(
    address: Address,
    info: FileInfo,
    askedMs: number,
    sample: Metadata['sample'],
    { isBackground }: Opening,
  ): Promise<Binding> {
    const { origin, files, bindings, validation, passes, fills, members, settings } = this.parts;
    // A playlist for one viewer may hold their token, in any form.
    const isPersonal = address.isPersonal && isPlaylistAnswer(address.name, info);
    const isSegment = !isBackground && !isPlaylist(address.name) && members.isListed(address.name);
    const isDeclined =
      isSegment && fills.declines(address.name, info.sizeBytes) && !files.isPinned(address.name);
    const isToKeep =
      info.sizeBytes > 0 && !isPersonal && !isDeclined && freshnessOf(info, settings).isStorable;
    const named = files.peek(address.name);
    // Either that file has been replaced, or this address means another.
    if (named && address.isBare) files.discard(named);
    else if (named?.source && isToKeep) await validation.check(named.source)?.done;
    const names = isToKeep ? namesFor(address) : [address.name];
    await Promise.all(names.map((one) => files.load(one)));
    const name = names.find((one) => !files.peek(one)) ?? names.at(-1)!;
    const taken = isToKeep && files.peek(name);
    if (taken) files.discard(taken);
    const metadata: Metadata = {
      info,
      location: origin.locate(name),
      checkedMs: askedMs,
      addresses: {},
      isGuarded: true,
      isVetted: true,
      audience: passes.audienceOf(address),
      sample: hasStrongValidator(info, askedMs) ? undefined : sample,
    };
    return files.create(name, metadata, isToKeep, (file) => {
      const binding = bindings.add(address, file, askedMs);
      bindings.confirm(binding, askedMs);
      return binding;
    });
  }
}

interface Witness {
  readonly range: ByteRange;
  readonly checksum: Promise<number | undefined>;
}

/** Whether relative addresses mean the same at both. */
function isBeside(movedTo: string, { path }: Address): boolean {
  return movedTo.replace(/[^/?]*(\?.*)?$/s, '') === `/${path.replace(/[^/]*$/, '')}`;
}
