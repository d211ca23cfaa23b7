import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { within } from '../common/within.js';
import { isPlaylist } from '../upstream/names.js';
import { backupOf, type BackupFile } from './backup.js';
import { Group, type GroupSettings } from './group.js';
import { Ledger } from './ledger.js';
import { parseRequest, PartlyDone, type Action, type Report } from './operations.js';
import { isFolder } from '../upstream/listing/source.js';
import { coverOf, type Order, type OrderKind, type Orders } from './orders.js';
import { Pins } from './pins.js';
import { combined, handOn, type Outcome, type Relay } from './relay.js';
import { isBareFolder, targetsOf, titlesIn } from './selection.js';
import { warm, type WarmParts } from './warm.js';

type Parts = WarmParts & { readonly dataFolder: string; readonly orders: Orders };

export interface Caller {
  /** Who asks, for the log. */
  readonly by: string;
  /** Stops a pin or a warm. The other actions run to their end. */
  readonly signal: AbortSignal;
}

const DAY_MS = 86_400_000;
/** How long a purge is kept for nodes that are away. A lone cache's must not hit a group that it joins later. */
const PURGE_MS = { group: 30 * DAY_MS, alone: DAY_MS / 24 };
const READ_PATIENCE_MS = 5000;
const TICK_MS = 1000;
const LOGGED_NAMES = 20;

/** Runs operators' actions, here and on the rest of the group. Each leaves one line in the log. */
export class Admin extends EventEmitter<{ blocked: [] }> {
  readonly pins: Pins;
  readonly ledger: Ledger;
  readonly group: Group;
  readonly #seen = new LRUCache<string, true>({ max: 10_000 });
  readonly #stopping = new AbortController();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly parts: Parts,
    settings: GroupSettings,
  ) {
    super();
    const { dataFolder, log, metrics } = parts;
    this.pins = new Pins(parts);
    const onNews = (orders: readonly Order[]): void => {
      this.group.noteNews(orders);
      if (orders.some(({ kind, isOn }) => kind === 'block' && isOn)) this.emit('blocked');
    };
    const { signal } = this.#stopping;
    this.ledger = new Ledger({ ...parts, pins: this.pins, signal, onNews });
    metrics.on('pinLost', (name) => this.ledger.pinAgain([name]));
    this.group = new Group(settings, dataFolder, this.ledger, log);
  }

  /** Catches up with the group, and keeps in step with it. */
  start(port?: number): void {
    const { group, ledger } = this;
    group.port = port;
    void group.catchUp();
    ledger.pinAgain();
    this.#adoptPins().catch((error: unknown) => this.parts.log.error(messageOf(error)));
    this.#timer = setInterval(() => {
      group.tend();
      ledger.tend().catch((error: unknown) => this.parts.log.error(messageOf(error)));
    }, TICK_MS).unref();
  }

  list(what: 'pins' | 'blocks'): Report {
    if (what === 'pins') return { videos: this.pins.list() };
    return { videos: [], names: this.ledger.orders.namesOf('block') };
  }

  async *backup(name: BackupFile, by: string): AsyncGenerator<Buffer> {
    let result: 'done' | 'failed' = 'failed';
    try {
      yield* backupOf({ ...this.parts, pins: this.pins }, name);
      result = 'done';
    } finally {
      this.audit({ action: 'backup', by, targets: [name] }, result);
    }
  }

  /** Fails with `PartlyDone` unless every node has done it. */
  async run(action: Action, given: unknown, { by, signal }: Caller): Promise<Report> {
    const relay: Relay = { id: randomUUID(), action, by, targets: [], orders: [], moments: [] };
    this.#seen.set(relay.id, true);
    let report: Report;
    try {
      const { local, videos, folder, all, ...warming } = parseRequest(action, given);
      const selection = { videos, folder, all };
      relay.targets = targetsOf(this.parts, selection, action === 'warm' || action === 'pin');
      if (!this.group.isCurrent) await this.group.catchUp();
      relay.targets = await this.#resolve(action, relay.targets, signal);
      Object.assign(relay, warming);
      const orders = this.#ordersFor(relay);
      const pinsHere = orders.filter(({ kind }) => kind === 'pin');
      relay.orders = local ? pinsHere.map((order) => ({ ...order, isLocal: true })) : orders;
      const own = { id: this.group.node, report: await this.#perform(relay, signal) };
      report = local ? own.report : combined([own, ...(await this.#handOn(relay, signal))]);
    } catch (error) {
      this.audit(relay, 'failed', { error: messageOf(error) });
      throw error;
    }
    const isEverywhere = report.nodes?.every(({ done }) => done) ?? true;
    const result = isEverywhere && !report.failed?.length ? 'done' : 'partial';
    this.audit(relay, result, { videos: report.videos.length, nodes: report.nodes });
    if (isEverywhere) return report;
    throw new PartlyDone(report);
  }

  /** For an action that another node hands on. */
  async follow(relay: Relay, signal: AbortSignal): Promise<Outcome[]> {
    if (this.#seen.has(relay.id)) return [];
    this.#seen.set(relay.id, true);
    const id = this.group.node;
    const doing = this.#perform(relay, signal).then(
      (report) => ({ id, report, error: undefined }),
      (error: unknown) => ({ id, report: undefined, error: messageOf(error) }),
    );
    const [own, others] = await Promise.all([doing, this.#handOn(relay, signal)]);
    const { error, report } = own;
    this.audit(relay, error ? 'failed' : 'done', {
      videos: report?.videos.length,
      error,
      relayed: true,
    });
    return [own, ...others];
  }

  audit(
    {
      action,
      by,
      id,
      targets = [],
    }: { action: string; by: string } & Partial<Omit<Relay, 'action'>>,
    result: 'done' | 'partial' | 'failed',
    more: object = {},
  ): void {
    const { log, metrics } = this.parts;
    const names = targets.slice(0, LOGGED_NAMES).map((name) => name || '*');
    const moreNames = targets.length - names.length || undefined;
    const line = { operation: action, names, moreNames, by, result, id, ...more };
    // Who did what is still worth knowing where only warnings are logged.
    const own: Logger = log.level === 'warn' ? log.child({}, { level: 'info' }) : log;
    own[result === 'done' ? 'info' : 'warn'](line, 'Admin action');
    metrics.emit('action', action, result);
  }

  async close(): Promise<void> {
    this.#stopping.abort(new SeekcacheError('unavailable', 'The cache is stopping.'));
    clearInterval(this.#timer);
    await this.group.close();
    await this.ledger.close();
  }

  /** Formats 1 and 2 could hold a pin in the catalog alone. */
  async #adoptPins(): Promise<void> {
    const { orders } = this.ledger;
    await this.parts.ladders.restored;
    const isOrdered = this.pins.chooser(orders.namesOf('pin'));
    const own = orders.local().map(({ name }) => name);
    const names = this.pins.names().filter((name) => !isOrdered(name) && !own.includes(name));
    const atMs = orders.nextMs();
    if (names.length > 0 && !this.#stopping.signal.aborted)
      await this.ledger.record(
        names.map((name) => ({ kind: 'pin', name, isOn: true, atMs, isLocal: true })),
        async () => {},
      );
  }

  /** An order of this node's own is saved first, so that a start after a crash completes the pin. */
  async #pin({ targets, orders }: Relay, signal: AbortSignal): Promise<Report> {
    const { ledger, pins } = this;
    const fresh = orders.filter(({ name }) => !ledger.orders.pinOf(name)?.isOn);
    const trial = (isOn: boolean): Order[] =>
      fresh.map((order) => ({ ...order, isOn, isLocal: true, atMs: order.atMs - (isOn ? 2 : 1) }));
    try {
      await ledger.record(trial(true), async () => {});
      const videos = await pins.pin(targets, signal);
      return await ledger.record(orders, async () => ({ videos }));
    } catch (error) {
      await ledger.record(trial(false), async () => {}).catch(() => {});
      throw error;
    }
  }

  #handOn(relay: Relay, signal: AbortSignal): Promise<Outcome[]> {
    const isLong = relay.action === 'pin' || relay.action === 'warm';
    return handOn(this.group, relay, isLong ? signal : this.#stopping.signal);
  }

  async #resolve(action: Action, targets: string[], signal: AbortSignal): Promise<string[]> {
    const { orders } = this.ledger;
    if (action === 'pin' || action === 'warm') {
      const titles = await titlesIn(this.parts, targets, signal);
      const blocked = action === 'pin' && titles.find((name) => orders.blockOver(name));
      if (blocked) throw new SeekcacheError('conflict', `${blocked} is blocked.`);
      return titles;
    }
    for (const name of targets) {
      if (action === 'unblock') this.#checkUnblock(name, targets);
      // Asking the origin about each of a long list would take too long.
      else if (targets.length <= LOGGED_NAMES && (await isBareFolder(this.parts, name))) {
        throw new SeekcacheError('bad-input', `${name} is a folder. Write it as ${name}/.`);
      }
    }
    // The order lists a title's files, so its playlists are read while they can still be had.
    const playlists = action === 'block' ? targets.filter(isPlaylist) : [];
    const reading = playlists.map((name) => this.parts.titles.open(name, { mayBeStale: true }));
    await within<unknown>(READ_PATIENCE_MS, Promise.allSettled(reading), undefined);
    return targets;
  }

  #checkUnblock(name: string, lifted: readonly string[]): void {
    const { orders } = this.ledger;
    const own = new Set(lifted.map((target) => orders.get('block', target)));
    const names = [
      name,
      ...this.parts.titles.titlesOf(name),
      ...(isFolder(name) ? [] : [`${name}/`]),
    ];
    const wider = names.flatMap((each) => orders.blocksOver(each)).find((order) => !own.has(order));
    if (!wider) return;
    const what = isFolder(wider.name) ? 'folder' : 'title';
    throw new SeekcacheError('conflict', `The ${what} ${wider.name} is blocked. Unblock that.`);
  }

  #ordersFor({ action, targets }: Relay): Order[] {
    const { orders } = this.ledger;
    const atMs = orders.nextMs();
    const all = (kind: OrderKind, isOn: boolean, names = targets): Order[] =>
      names.map((name) => ({ kind, name, isOn, atMs }));
    if (action === 'warm') return [];
    if (action === 'pin') return all('pin', true);
    if (action === 'unblock') return all('block', false);
    if (action === 'block') {
      return all('block', true).map((order) => {
        const known = orders.get('block', order.name)?.files ?? [];
        const files = [...new Set([...known, ...this.parts.titles.namesIn(order.name)])];
        return files.length > 0 ? { ...order, files } : order;
      });
    }
    const isChosen = this.pins.chooser(targets);
    const pinned = [...orders.namesOf('pin'), ...this.pins.names()].filter(isChosen);
    const named = action === 'unpin' ? targets.filter((name) => !isFolder(name)) : [];
    const unpins = all('pin', false, [...new Set([...pinned, ...named])]);
    if (action === 'unpin') return unpins;
    const untilMs = atMs + (this.group.others.length > 0 ? PURGE_MS.group : PURGE_MS.alone);
    return [...unpins, ...all('purge', true).map((order) => ({ ...order, untilMs }))];
  }

  async #perform(relay: Relay, given: AbortSignal): Promise<Report> {
    const { action, targets, orders } = relay;
    const { ledger, pins } = this;
    const signal = AbortSignal.any([given, this.#stopping.signal]);
    if (action === 'warm') {
      const isBlocked = (name: string): boolean => ledger.orders.blockOver(name) !== undefined;
      return warm(this.parts, { ...relay, videos: targets, isBlocked }, signal);
    }
    if (action === 'pin') return this.#pin(relay, signal);
    return ledger.record(orders, async () => {
      if (action === 'purge') return { videos: await ledger.purge(targets) };
      if (action === 'unpin') return { videos: pins.unpin(targets) };
      if (action === 'block') return { videos: [], names: targets };
      const stillBlocked = ledger.orders.namesOf('block').filter(coverOf(targets));
      return { videos: [], names: targets, stillBlocked };
    });
  }
}
