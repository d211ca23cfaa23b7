import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { listen } from '../server/listen.js';
import { parseSettings, variableOf, type GivenSettings } from '../server/settings.js';
import { addressOf } from './operate.js';
import { addSettings } from './setting-options.js';
import { untilStopped } from './until-stopped.js';

/** As many as deploy/haproxy.cfg names. */
const NODES = [1, 2, 3];

export function register(program: Command): void {
  const command = program
    .command('cluster')
    .description('Run three caches behind HAProxy on this machine. Each has --cache-size');
  addSettings(command).action(async (given: GivenSettings) => {
    const children = new Children();
    const stopped = Promise.race([untilStopped(), once(process, 'SIGHUP')]);
    try {
      await Promise.race([run(given, children), stopped]);
    } finally {
      await children.stop();
    }
  });
}

/** Lasts as long as HAProxy does. A node that stops is what the cluster is there to survive. */
async function run(given: GivenSettings, children: Children): Promise<void> {
  const settings = parseSettings(given);
  if (settings.record) throw new SeekcacheError('bad-input', 'Nodes cannot share one --record.');
  // This settles port 0, and reports a port in use before any node starts.
  const trial = await listen(() => {}, settings.host, settings.port);
  const port = Number(new URL(trial.url).port || 80);
  const nodes = await Promise.all(
    NODES.map((number) => {
      const data = join(settings.data, `node${number}`);
      return startNode(
        { ...given, data, host: '127.0.0.1', port: 0, trustProxy: 'loopback' },
        children,
      );
    }),
  ).finally(() => trial.close());

  const proxy = children.start('haproxy', ['-db', '-f', packagePath('deploy/haproxy.cfg')], {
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
  while (!(await Promise.race([fetch(`${url}/healthz`).catch(() => {}), failed]))?.ok) {
    await Promise.race([sleep(50), failed]);
  }
  const lines = nodes.map(({ host, pid }, i) => `node${i + 1} is at ${host} (process ${pid})`);
  console.log([`The cluster is at ${url}`, ...lines].join('\n'));
  await failed;
}

async function startNode(
  given: GivenSettings,
  children: Children,
): Promise<{ host: string; pid: number }> {
  // As variables, so that no secret shows in the list of processes.
  const variables = Object.entries(given).map(([name, value]) => [
    variableOf(name),
    [value].flat().join(name === 'originHeader' ? '\n' : ','),
  ]);
  const args = [packagePath('dist/src/cli/main.js'), 'serve'];
  const child = children.start(process.execPath, args, Object.fromEntries(variables));
  for await (const line of createInterface(child.stdout!)) {
    const host = /http:\/\/([\d.:]+)/.exec(line)?.[1];
    if (host) return { host, pid: child.pid! };
  }
  throw new SeekcacheError('unavailable', 'A node could not start.');
}

class Children {
  readonly #running = new Map<ChildProcess, Promise<unknown>>();
  #isStopping = false;

  start(program: string, args: readonly string[], variables: NodeJS.ProcessEnv): ChildProcess {
    if (this.#isStopping) throw new SeekcacheError('unavailable', 'The cluster is stopping.');
    const env = { ...process.env, ...variables };
    // Detached, or Ctrl-C would reach a node twice, and the second signal cuts its shutdown short.
    const child = spawn(program, args, {
      env,
      detached: true,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    this.#running.set(
      child,
      once(child, 'exit').catch(() => {}),
    );
    return child;
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    for (const child of this.#running.keys()) child.kill();
    await Promise.all(this.#running.values());
  }
}
