import { LRUCache } from 'lru-cache';
import { atMost } from '../common/at-most.js';
import { MAX_OPEN_VIEWINGS } from '../cache/inference.js';
import { segmentsWithin, type Ladder, type LadderSeek, type Place } from '../cache/ladder.js';
import type { LadderStart, Viewer } from '../cache/low-start.js';
import { playerOf, type PlayerProfile } from '../cache/players.js';
import type { Viewing } from '../cache/video.js';
import { steadyNowMs } from '../common/clock.js';
import { secondsAtByte } from '../frames/seek-map.js';
import type { History } from '../storage/history.js';
import { CachedFile } from '../proxy/cached-file.js';
import {
  fileRead,
  fileSeek,
  type FileSeek,
  type FileViewing,
  type FileViewingParts,
} from './file-viewing.js';
import {
  ladderSeek,
  segmentRead,
  type LadderViewing,
  type LadderViewingParts,
} from './ladder-viewing.js';
import { SeekAllowance } from './seek-allowance.js';
import type { Announcement, Client, OpenViewing, Read, Watch, Who } from './watch.js';
import type { Link } from '../cache/link.js';

export interface ViewingsParts extends FileViewingParts, Omit<LadderViewingParts, 'cache'> {
  readonly history: History;
  readonly allowance: SeekAllowance;
  /** The policy may now want something else of this origin. */
  onViewing(link: Link): void;
}

export interface ReadKind {
  /** It is one of many, as in HLS. */
  readonly isPart?: boolean;
  /** It reads only the sound that goes with the pictures at its start. */
  readonly isSound?: boolean;
  /** Its request has had to open the file, and so has waited for whatever is now cached of it. */
  readonly isNew?: boolean;
}

type Title = OpenViewing['title'];
type Progress = Pick<Watch, 'canWait' | 'sent' | 'end'>;

/** More than this from one client is a load test or a crowd behind a proxy, and a sample will do. */
const MAX_INFERRED = { count: 1000, ms: 10_000 };

/** A player with this much in hand where it reads has not just sought, and with that much can wait. */
const BUFFER_MS = { playing: 2000, ample: 10_000 };

const UNCOUNTED: Watch = { viewing: undefined, read() {}, sent() {}, end() {} };

/** The open viewings of all titles and clients, whether they asked where to start or only read. */
export class Viewings {
  /** By title and client, oldest first. */
  readonly #open = new Map<Title, Map<string, OpenViewing[]>>();
  readonly #sessionNumbers = new LRUCache<string, number>(atMost(50_000));
  #sessionCount = 0;
  #watched = new Set<Title>();
  readonly #rate = new SeekAllowance(MAX_INFERRED.count, MAX_INFERRED.ms);

  constructor(private readonly parts: ViewingsParts) {}

  /** The kind of player that a client has, by its name and by how it has been reading. */
  playerOf(file: CachedFile, client: Client): PlayerProfile {
    return this.#of(file, client).at(-1)?.player ?? playerOf(client.agent);
  }

  /** What a client has been playing of a ladder. Without a sign of that, it is taken to play the best. */
  viewerOf(ladder: Ladder, client: Client): Omit<Viewer, 'isSteerable'> {
    const last = this.#of<LadderViewing>(ladder, client).at(-1);
    return { own: last?.latest ?? last?.seek.own ?? ladder.renditions.at(-1)!, sound: last?.sound };
  }

  /** Counts a seek that a player asked about. Undefined if that must wait until it is watched. */
  seek(
    file: CachedFile,
    client: Client,
    session: string | undefined,
    seek: FileSeek,
  ): Viewing | undefined {
    if (!file.stored) return undefined;
    return this.#announce(fileSeek(this.parts, file, seek), client, session).viewing;
  }

  seekLadder(
    ladder: Ladder,
    client: Client,
    seek: LadderSeek,
    start: LadderStart,
  ): LadderSeek | undefined {
    const open = this.#announce(ladderSeek(this.parts, ladder, seek, start), client, seek.session);
    return open.isCounted ? open.seek : undefined;
  }

  /** Finds or starts the viewing that a read belongs to. */
  watch(file: CachedFile, client: Client, start: number, how: ReadKind = {}): Watch {
    const { place } = file.video;
    if (file.isDiscarded || !(place || (file.stored && !file.isPlaylist))) return UNCOUNTED;
    if (place) return this.#watchMember(file, place, client, start, how);
    const { open, ...progress } = this.#follow(
      fileRead(this.parts, file, start, how.isPart === true),
      file,
      client,
      start,
    );
    return new FileWatch(open, progress);
  }

  /** Carries a file's viewings over to its new `video`. */
  renew(file: CachedFile): void {
    for (const open of this.#allOf(file)) if (open.isCounted) this.#count(open);
  }

  endAll(title: Title): void {
    for (const open of this.#allOf(title)) this.#stop(open);
  }

  /** The ids under which a file's open viewings are in the history. */
  historyIds(file: CachedFile): (number | undefined)[] {
    return this.#allOf(file).map(({ historyId }) => historyId);
  }

  /** The titles that have been watched since the last call, if their times are known. */
  takeWatched(): Set<Title> {
    const watched = this.#watched;
    this.#watched = new Set();
    return watched;
  }

  /** Ends the viewings that have gone quiet, or all of them. */
  sweep(idleMs?: number): void {
    const nowMs = steadyNowMs();
    for (const open of [...this.#open.keys()].flatMap((title) => this.#allOf(title))) {
      if (open.openReads > 0 || nowMs - open.activeMs < (idleMs ?? open.idleMs)) continue;
      if (this.#of(open.title, open.who.client).at(-1) === open) open.noteLeaving?.();
      this.#stop(open);
    }
  }

  #allOf(title: Title): OpenViewing[] {
    return [...(this.#open.get(title)?.values() ?? [])].flat();
  }

  #of<Open extends OpenViewing>(title: Open['title'], client: Client): readonly Open[] {
    return (this.#open.get(title)?.get(keyOf(client)) ?? []) as Open[];
  }

  #announce<Open extends OpenViewing>(
    seek: Announcement<Open>,
    client: Client,
    session = '',
  ): Open {
    const who = { client, session: `${keyOf(client)} ${session}` };
    const all = this.#of<Open>(seek.title, client);
    // The seek ends what this viewer was watching, also if that began without a word.
    const own = all.filter((open) =>
      open.isAnnounced || open.sessionId ? open.who.session === who.session : true,
    );
    // After a seek on its own bar, a browser's read can come before the script's question.
    const begun = seek.among(own.filter(({ isAnnounced }) => !isAnnounced));
    const ended = own.filter((open) => open !== begun);
    const open = Object.assign(begun ?? seek.begin(who, all), { who, isAnnounced: true });
    for (const other of ended) this.#stop(other);
    seek.adopt(open, ended);
    if (begun) this.#record(open);
    else this.#add(open);
    return open;
  }

  /** To a policy that knows no ladders, and to a tier, each request is a short viewing of its file. */
  #watchMember(
    file: CachedFile,
    { ladder, segments }: Place,
    client: Client,
    start: number,
    { isSound, isNew }: ReadKind,
  ): Watch {
    const { cache } = this.parts;
    const { video } = file;
    const number = segments && segmentsWithin(segments, { start, end: start + 1 }).at(-1);
    const own = ladder.renditions.find(({ pictures }) => pictures === segments?.track);
    let progress: Progress = UNCOUNTED;
    if (own && number !== undefined && !isSound) {
      // A packaged part is a little of its segment, and is all that the first picture waits for.
      const endByte = segments!.count > 1 ? start + 1 : segments!.rangeOf(number).end;
      progress = this.#follow(
        segmentRead(this.parts, ladder, own, number, { endByte, isNew }),
        file,
        client,
        start,
      );
    } else if (segments && !own) {
      const last = this.#of<LadderViewing>(ladder, client).at(-1);
      if (last) last.sound = segments.track;
    }
    const viewing = cache.start(video, client.address, secondsAtByte(video.map(), start));
    let reached = start;
    return {
      viewing,
      canWait: progress.canWait === true,
      read: (range) => cache.read(viewing, range),
      sent: (end) => progress.sent((reached = end)),
      end() {
        progress.end();
        const endSeconds = file.isDiscarded ? 0 : secondsAtByte(video.map(), reached);
        cache.stop(viewing, Math.max(0, endSeconds - viewing.startSeconds));
      },
    };
  }

  #follow<Open extends OpenViewing>(
    read: Read<Open>,
    file: CachedFile,
    client: Client,
    start: number,
  ): Progress & { open?: Open } {
    const { sessionId, bufferMs = 0, isStarting = false } = client.report ?? {};
    const isPlaying = !isStarting && bufferMs >= BUFFER_MS.playing;
    const canWait = isPlaying && bufferMs >= BUFFER_MS.ample;
    const all = this.#of<Open>(read.title, client);
    const isOwn = (open: Open): boolean =>
      (open.sessionId ?? sessionId) === sessionId && !(isStarting && open.isUnderWay);
    const found = read.among(client.report ? all.filter(isOwn) : all);
    // After a long pause it reads on from a place that nobody chose.
    if (!found && (isPlaying || !this.#rate.take(keyOf(client)))) return { ...UNCOUNTED, canWait };
    const who: Who = { client, session: `${keyOf(client)} ${sessionId ?? ''}` };
    const open = found ?? this.#add(read.begin(who, all));
    open.sessionId ??= sessionId;
    open.isUnderWay ||= isPlaying;
    open.openReads++;
    const onSent = read.join(open);
    if (onSent) open.firstReadMs ??= client.askedMs ?? performance.now();
    const sent = (end: number): void => {
      if (!onSent) return;
      onSent(end);
      this.parts.ordinary.read(file.video, start, end);
      this.#pay(open, end - start);
      start = end;
      if (end < open.pictureByte) return;
      open.pictureByte = Infinity;
      this.parts.metrics.addWait(performance.now() - open.firstReadMs!);
    };
    const end = (): void => {
      open.openReads--;
      open.activeMs = steadyNowMs();
    };
    return { open, canWait, sent, end };
  }

  #add<Open extends OpenViewing>(open: Open): Open {
    const {
      title,
      who: { client },
    } = open;
    const others = this.#of(title, client);
    if (others.length >= MAX_OPEN_VIEWINGS)
      this.#stop(others.find(({ openReads }) => !openReads) ?? others[0]!);
    if (!this.#open.has(title)) this.#open.set(title, new Map());
    this.#open.get(title)!.set(keyOf(client), [...this.#of(title, client), open]);
    if (this.parts.allowance.take(client.address)) this.#count(open);
    return open;
  }

  #count(open: OpenViewing): void {
    const { counts, players } = this.parts.metrics;
    const { name } = open.player;
    if (!open.isCounted) counts.viewings++;
    if (!open.isCounted) players[name] = (players[name] ?? 0) + 1;
    open.isCounted = true;
    open.count();
    this.parts.onViewing(
      open.title instanceof CachedFile ? open.title.video.link : open.title.link,
    );
    this.#record(open);
  }

  /** A viewing that is really watched counts whatever else its address has sent. */
  #pay(open: OpenViewing, bytes: number): void {
    if (open.owedBytes <= 0 || (open.owedBytes -= Math.max(0, bytes)) > 0) return;
    if (open.isCounted) this.parts.allowance.giveBack(open.who.client.address);
    else if (!isDiscarded(open.title)) this.#count(open);
  }

  #stop(open: OpenViewing): void {
    const {
      title,
      who: { client },
    } = open;
    const byClient = this.#open.get(title)!;
    const others = this.#of(title, client).filter((other) => other !== open);
    if (others.length > 0) byClient.set(keyOf(client), others);
    else byClient.delete(keyOf(client));
    if (byClient.size === 0) this.#open.delete(title);
    open.owedBytes = 0;
    open.stop();
    const { metrics } = this.parts;
    if (isDiscarded(title) || !this.#record(open) || metrics.listenerCount('viewing') === 0) return;
    const session = this.#sessionNumbers.get(keyOf(client)) ?? ++this.#sessionCount;
    this.#sessionNumbers.set(keyOf(client), session);
    const { atMs, positionSeconds, watchedSeconds } = open.past!;
    const about = { video: title.name, durationSeconds: open.durationSeconds };
    metrics.emit('viewing', { atMs, session, positionSeconds, watchedSeconds, ...about });
  }

  /** Returns whether its times are real ones, and not those of a file without an index. */
  #record(open: OpenViewing): boolean {
    const { title, past } = open;
    if (!open.isCounted || !past) return false;
    open.historyId = this.parts.history.record(title.name, past, open.historyId);
    const hasTimes = !(title instanceof CachedFile) || title.isIndexed;
    if (hasTimes) this.#watched.add(title);
    return hasTimes;
  }
}

/** Its viewing changes when the file gets its index, or begins to count. */
class FileWatch implements Watch {
  readonly canWait: boolean;
  readonly sent: Watch['sent'];
  readonly end: Watch['end'];

  constructor(
    private readonly open: FileViewing | undefined,
    progress: Progress,
  ) {
    [this.canWait, this.sent, this.end] = [progress.canWait === true, progress.sent, progress.end];
  }

  get viewing(): Viewing | undefined {
    return this.open?.viewing;
  }

  read(...range: Parameters<Watch['read']>): void {
    this.open?.read(...range);
  }
}

function isDiscarded(title: Title): boolean {
  return title instanceof CachedFile && title.isDiscarded;
}

function keyOf(client: Client): string {
  return `${client.address} ${client.agent}`;
}
