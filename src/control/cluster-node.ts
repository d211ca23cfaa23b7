import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { SeekcacheError } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';
import { variableOf, type GivenSettings } from '../config/settings.js';

/** The pause before a node is started again doubles while its starts fail. */
const RETRY_MS = { first: 1000, longest: 30_000 };

/** One `serve` process, which is started again whenever it ends. */
export class ClusterNode {
  #child: ChildProcess | undefined;
  #isRestarting = false;

  constructor(
    private readonly name: string,
    private readonly given: GivenSettings,
    private readonly children: Children,
  ) {}

  get host(): string {
    return `${this.given.host}:${this.given.port}`;
  }

  describe(): string {
    return `${this.name} is at ${this.host} (process ${this.#child?.pid})`;
  }

  /** A node that is starting reads its settings anyway, and the signal would end it. */
  signal(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  async start(): Promise<void> {
    // As variables, so that no secret shows in the list of processes.
    const variables = Object.entries(this.given).map(([name, value]) => [
      variableOf(name),
      [value].flat().join(name === 'originHeader' ? '\n' : ','),
    ]);
    const args = [packagePath('dist/src/cli/main.js'), 'serve'];
    const child = this.children.start(process.execPath, args, Object.fromEntries(variables));
    await new Promise<void>((resolve, reject) => {
      createInterface(child.stdout!).on('line', (line) => {
        if (line.startsWith('seekcache is at ')) resolve();
        else console.log(line);
      });
      const failure = new SeekcacheError('unavailable', `${this.name} could not start.`);
      for (const event of ['exit', 'error']) child.once(event, () => reject(failure));
    });
    this.#child = child;
    child.once('exit', (code, signal) => {
      this.#child = undefined;
      if (this.#isRestarting || this.children.isStopping) return;
      console.error(`seekcache: ${this.name} has ended (${signal ?? code}), and is started again.`);
      void this.#revive();
    });
  }

  /** Lets it drain first. */
  async restart(): Promise<void> {
    const child = this.#child;
    if (!child) throw new SeekcacheError('unavailable', `${this.name} is down.`);
    this.#isRestarting = true;
    child.kill('SIGTERM');
    await once(child, 'exit');
    this.#isRestarting = false;
    await this.start().catch((error: unknown) => {
      void this.#revive();
      throw error;
    });
    console.log(this.describe());
  }

  async #revive(): Promise<void> {
    for (let ms = RETRY_MS.first; !this.#child; ms = Math.min(RETRY_MS.longest, 2 * ms)) {
      await sleep(ms, undefined, { ref: false });
      if (this.children.isStopping) return;
      await this.start().catch(() => {});
    }
    console.log(this.describe());
  }
}

export class Children {
  isStopping = false;
  readonly #running = new Map<ChildProcess, Promise<unknown>>();

  start(program: string, args: readonly string[], variables: NodeJS.ProcessEnv): ChildProcess {
    if (this.isStopping) throw new SeekcacheError('unavailable', 'The cluster is stopping.');
    const env = { ...process.env, ...variables };
    // Detached, or Ctrl-C would reach a node twice, and the second signal cuts its shutdown short.
    const child = spawn(program, args, {
      env,
      detached: true,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const forget = (): boolean => this.#running.delete(child);
    this.#running.set(child, once(child, 'exit').then(forget, forget));
    return child;
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.isStopping = true;
    for (const child of this.#running.keys()) child.kill(signal);
    await Promise.all(this.#running.values());
  }
}
