// Several nodes behind HAProxy, on one machine.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ownAdminToken } from '../admin/token.js';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { OWN_ROUTE } from '../upstream/own-route.js';
import { checkSettings } from '../http/check.js';
import { listen, type Listening } from '../http/listen.js';
import { parseSettings, type GivenSettings } from '../config/settings.js';
import { writeClusterFile } from './cluster-file.js';
import { Children, ClusterNode } from './cluster-node.js';
import { addressOf } from './reach.js';

const NODE_HOST = '127.0.0.1';
/** HAProxy's health checks take a node back within this. */
const RISE_MS = 2000;

/** Ends when it is stopped, and hands that signal on to the nodes. */
export async function runCluster(
  given: GivenSettings,
  wanted: number | undefined,
  stopped: Promise<NodeJS.Signals>,
): Promise<void> {
  const count = wanted ?? usualCountIn(parseSettings(given).data);
  const numbers = Array.from({ length: count }, (_, i) => i + 1);
  const [nodes, proxies] = [new Children(), new Children()];
  let signal: NodeJS.Signals | undefined;
  try {
    signal = await Promise.race([run(given, numbers, nodes, proxies), stopped]);
  } finally {
    // HAProxy goes last, since it carries the responses that the nodes are finishing.
    await nodes.stop(signal ?? 'SIGINT');
    await proxies.stop('SIGTERM');
  }
}

/** Another count would send titles to other nodes than those that have them cached. */
function usualCountIn(data: string): number {
  let count = 0;
  while (existsSync(join(data, `node${count + 1}`))) count++;
  return count || availableParallelism();
}

/** Lasts as long as HAProxy does. A node that stops is started again. */
async function run(
  given: GivenSettings,
  numbers: readonly number[],
  children: Children,
  proxies: Children,
): Promise<never> {
  const settings = parseSettings(given);
  if (settings.record) throw new SeekcacheError('bad-input', 'Nodes cannot share one --record.');
  await checkSettings(settings);
  const nodes: ClusterNode[] = [];
  obeySignals(nodes);
  // This settles port 0, and reports a port in use before any node starts.
  const trial = await listen(() => {}, settings.host, settings.port);
  const port = portOf(trial);
  const token = settings.groupToken ?? randomBytes(24).toString('base64url');
  mkdirSync(settings.data, { recursive: true });
  const adminToken =
    settings.adminToken ??
    ownAdminToken(settings.data, (error) => console.error(`seekcache: ${messageOf(error)}`));
  try {
    const ports = await nodePorts(settings.port, numbers);
    const peers = [...(settings.peers ?? []), ...ports.map((own) => `http://${NODE_HOST}:${own}`)];
    const common = {
      ...given,
      host: NODE_HOST,
      trustProxy: 'loopback',
      peers,
      groupToken: token,
      adminToken,
    };
    for (const [i, number] of numbers.entries()) {
      const own = { ...common, data: join(settings.data, `node${number}`), port: ports[i] };
      nodes.push(new ClusterNode(`node${number}`, own, children));
    }
    await Promise.all(nodes.map((node) => node.start()));
  } finally {
    await trial.close();
  }
  const urls = nodes.map(({ host }) => `http://${host}`);
  process.once('exit', writeClusterFile(settings.data, { token, nodes: urls }));

  const config = join(settings.data, 'haproxy.cfg');
  writeFileSync(config, configFor(numbers));
  const proxy = proxies.start('haproxy', ['-db', '-f', config], {
    // Debian puts it where only root looks.
    PATH: [process.env.PATH, '/usr/sbin'].join(delimiter),
    CLUSTER_BIND: `${settings.host}:${port}`,
    ...Object.fromEntries(nodes.map(({ host }, i) => [`CLUSTER_NODE${i + 1}`, host])),
  });
  const failed = once(proxy, 'exit').then(
    () => Promise.reject(new SeekcacheError('unavailable', 'HAProxy has stopped.')),
    () => Promise.reject(new SeekcacheError('unavailable', 'Install HAProxy: apt install haproxy')),
  );
  const url = addressOf({ ...settings, port });
  const check = (): Promise<Response | void> =>
    fetch(`${url}/healthz`, { headers: OWN_ROUTE }).catch(() => {});
  while (!(await Promise.race([check(), failed]))?.ok) {
    await Promise.race([sleep(50), failed]);
  }
  console.log([`The cluster is at ${url}`, ...nodes.map((node) => node.describe())].join('\n'));
  return failed;
}

/** The shipped configuration, with each of its lines about a node written once for every node. */
function configFor(numbers: readonly number[]): string {
  const lines = readFileSync(packagePath('deploy/haproxy.cfg'), 'utf8').split('\n');
  const forAll = (line: string): string[] =>
    numbers.map((number) => line.replace(/(?<=node|NODE|str |id )1\b/g, String(number)));
  return lines
    .filter((line) => !/\bnode[2-9]\b/.test(line))
    .flatMap((line) => (/\bnode1\b/.test(line) ? forAll(line) : line))
    .join('\n');
}

/** SIGHUP and SIGUSR1 go on to each node. SIGUSR2 restarts one after the other. */
function obeySignals(nodes: readonly ClusterNode[]): void {
  for (const signal of ['SIGHUP', 'SIGUSR1'] as const) {
    process.on(signal, () => nodes.forEach((node) => node.signal(signal)));
  }
  const restartAll = async (): Promise<void> => {
    for (const node of nodes) {
      await node.restart();
      await sleep(RISE_MS, undefined, { ref: false });
    }
    console.log('All nodes have been restarted.');
  };
  let rolling = Promise.resolve();
  process.on('SIGUSR2', () => {
    rolling = rolling.then(restartAll).catch((error: unknown) => {
      console.error(`seekcache: ${messageOf(error)} The other nodes run on as they are.`);
    });
  });
}

/** Those after the cluster's own, so that a scraper can be told them. Where one is taken, any other. */
async function nodePorts(port: number, numbers: readonly number[]): Promise<number[]> {
  const hold = (own: number): Promise<Listening> => listen(() => {}, NODE_HOST, own);
  const held = await Promise.all(numbers.map((n) => hold(port && port + n).catch(() => hold(0))));
  await Promise.all(held.map((trial) => trial.close()));
  return held.map(portOf);
}

function portOf({ url }: Listening): number {
  return Number(new URL(url).port || 80);
}
