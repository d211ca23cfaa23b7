// Calls into a worker thread, so that no disk, however slow, holds up the event loop.
import {
  MessageChannel,
  parentPort,
  receiveMessageOnPort,
  Worker,
  workerData,
  type MessagePort,
} from 'node:worker_threads';
import { messageOf, SeekcacheError, type ErrorCode } from '../common/errors.js';
import { packagePath } from '../common/package-path.js';

type Method<Api> = {
  [Name in keyof Api]: Api[Name] extends (...args: never) => unknown ? Name : never;
}[keyof Api];
type Args<Api, Name extends keyof Api> = Api[Name] extends (...args: infer All) => unknown
  ? All
  : never;
type Result<Api, Name extends keyof Api> = Api[Name] extends (...args: never) => infer Own
  ? Awaited<Own>
  : never;

/** A negative id is waited for on the spot, and zero is not waited for at all. */
type Call = readonly [id: number, method: string, args: readonly unknown[]];

interface Reply {
  readonly id: number;
  readonly value?: unknown;
  readonly failure?: { readonly code: ErrorCode | undefined; readonly message: string };
}

interface Wiring {
  readonly port: MessagePort;
  readonly replies: Int32Array;
}

/** A thread that has not answered for this long hangs. */
export const STALL_MS = 3000;
const NOW_PATIENCE_MS = 1000;

export class Thread<Api> {
  readonly #worker: Worker;
  readonly #wiring: Wiring;
  readonly #waiting = new Map<number, (reply: Reply) => void>();
  /** When it last answered, or was given work while it had none. A long queue is no stall. */
  #heardMs = 0;
  #outbox: Call[] = [];
  #count = 0;
  #isClosed = false;

  /** `onError` is told of the failures that nobody waits for. */
  constructor(script: string, onError: (error: unknown) => void) {
    const { port1, port2 } = new MessageChannel();
    const replies = new Int32Array(new SharedArrayBuffer(4));
    this.#wiring = { port: port1, replies };
    this.#worker = new Worker(packagePath(`dist/src/storage/${script}.js`), {
      workerData: { port: port2, replies } satisfies Wiring,
      transferList: [port2],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
      execArgv: process.execArgv.filter((flag) => flag.startsWith('--import=')),
    });
    this.#worker.on('message', (reply: Reply) => {
      const settle = this.#waiting.get(reply.id);
      this.#heardMs = performance.now();
      this.#waiting.delete(reply.id);
      if (this.#waiting.size === 0) this.#worker.unref();
      if (settle) settle(reply);
      else if (reply.failure) onError(errorOf(reply.failure));
    });
    this.#worker.on('error', (error) => {
      onError(error);
      this.#end(messageOf(error));
    });
  }

  /** Also for good, if the thread has died. */
  get isStalled(): boolean {
    if (this.#isClosed) return true;
    return this.#waiting.size > 0 && performance.now() - this.#heardMs > STALL_MS;
  }

  ask<Name extends Method<Api>>(
    method: Name,
    ...args: Args<Api, Name>
  ): Promise<Result<Api, Name>> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) return reject(unavailable('is closed'));
      const settle = ({ value, failure }: Reply): void =>
        failure ? reject(errorOf(failure)) : resolve(value as Result<Api, Name>);
      if (this.#waiting.size === 0) this.#heardMs = performance.now();
      this.#waiting.set(++this.#count, settle);
      this.#worker.ref();
      this.#outbox.push([this.#count, method as string, args]);
      this.#flush();
    });
  }

  /** All that is told in one turn of the event loop goes as one batch. Later calls see its effect. */
  tell<Name extends Method<Api>>(method: Name, ...args: Args<Api, Name>): void {
    if (this.#outbox.push([0, method as string, args]) === 1) setImmediate(() => this.#flush());
  }

  /** For the rare read that cannot be awaited. It fails if the thread hangs, and waits for that only once. */
  now<Name extends Method<Api>>(method: Name, ...args: Args<Api, Name>): Result<Api, Name> {
    if (this.isStalled) throw unavailable('does not answer');
    const { port, replies } = this.#wiring;
    const id = -++this.#count;
    this.#outbox.push([id, method as string, args]);
    this.#flush();
    for (const endMs = performance.now() + NOW_PATIENCE_MS; performance.now() < endMs;) {
      const seen = Atomics.load(replies, 0);
      const reply = receiveMessageOnPort(port)?.message as Reply | undefined;
      if (!reply) Atomics.wait(replies, 0, seen, endMs - performance.now());
      else if (reply.id !== id) continue;
      else if (reply.failure) throw errorOf(reply.failure);
      else return reply.value as Result<Api, Name>;
    }
    // Until the thread answers again, it counts as stalled.
    this.#waiting.set(-id, () => {});
    this.#heardMs = -Infinity;
    this.#worker.postMessage([[-id, 'valueOf', []]]);
    throw unavailable('does not answer');
  }

  /** A thread that hangs is left behind. */
  async close(): Promise<void> {
    const hangs = this.#waiting.size > 0;
    this.#end('is closed');
    const ended = this.#worker.terminate();
    if (hangs) this.#worker.unref();
    else await ended;
  }

  #end(cause: string): void {
    this.#isClosed = true;
    const failure = unavailable(cause);
    for (const [id, settle] of this.#waiting) settle({ id, failure });
    this.#waiting.clear();
  }

  #flush(): void {
    if (this.#outbox.length > 0 && !this.#isClosed) this.#worker.postMessage(this.#outbox);
    this.#outbox = [];
  }
}

function unavailable(cause: string): SeekcacheError {
  return new SeekcacheError('unavailable', `The data folder ${cause}.`);
}

function errorOf({ code, message }: NonNullable<Reply['failure']>): Error {
  return code ? new SeekcacheError(code, message) : new Error(message);
}

function failureOf(error: unknown): Reply['failure'] {
  return {
    code: error instanceof SeekcacheError ? error.code : undefined,
    message: messageOf(error),
  };
}

/** In the thread: tells the other side of a fault that serving can go on through. */
export function report(error: unknown): void {
  parentPort!.postMessage({ id: 0, failure: failureOf(error) } satisfies Reply);
}

/** In the thread: answers calls in order. `inBatch` surrounds each run of those that nobody waits for. */
export function answerCalls(api: object, inBatch = (work: () => void): void => work()): void {
  const { port, replies } = workerData as Wiring;
  const run = ([, method, args]: Call): unknown =>
    method === 'valueOf' ||
    (api as Record<string, (...all: unknown[]) => unknown>)[method]!(...args);
  const reply = (message: Reply): void => {
    (message.id < 0 ? port : parentPort!).postMessage(message);
    Atomics.add(replies, 0, 1);
    Atomics.notify(replies, 0);
  };
  const answer = (call: Call): void => {
    const [id] = call;
    const fail = (error: unknown): void => reply({ id, failure: failureOf(error) });
    try {
      const value = run(call);
      if (value instanceof Promise) value.then((own: unknown) => reply({ id, value: own }), fail);
      else if (id !== 0) reply({ id, value });
    } catch (error) {
      fail(error);
    }
  };
  parentPort!.on('message', (calls: Call[]) => {
    const awaited = calls.at(-1)![0] === 0 ? undefined : calls.pop();
    if (calls.length > 0) inBatch(() => calls.forEach(answer));
    if (awaited) answer(awaited);
  });
}
