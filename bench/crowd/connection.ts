// An HTTP/1.1 client that copies no body, since the players share their cores with what they measure.
import { connect, type Socket } from 'node:net';

export interface Answer {
  readonly status: number;
  /** The status line and the headers. */
  readonly head: string;
}

/** The bytes are gone once it returns. Nothing more is read until a promise that it gives settles. */
export type OnBody = (bytes: Buffer, answer: Answer) => Promise<void> | void;

/** Every socket reads into this, which holds about 2 s of a film. */
const SHARED = Buffer.allocUnsafe(512 * 1024);
const NEWLINE = 10;

export function headerOf({ head }: Answer, name: string): string | undefined {
  return new RegExp(`^${name}: *(.*)`, 'im').exec(head)?.[1];
}

/** One response, as its bytes come. */
class Reading {
  answer: Answer | undefined;
  isComplete = false;
  #text = '';
  #isChunked = false;
  #isInTrailer = false;
  /** Of the body, or of its present chunk. */
  #leftBytes = 0;

  constructor(private readonly onBody: OnBody) {}

  push(bytes: Buffer): ReturnType<OnBody> {
    let pause: ReturnType<OnBody> = undefined;
    for (let at = 0, end; at < bytes.length && !this.isComplete; at = end) {
      if (this.#leftBytes > 0) {
        end = Math.min(bytes.length, at + this.#leftBytes);
        this.#leftBytes -= end - at;
        this.isComplete = this.#leftBytes === 0 && !this.#isChunked;
        pause = this.onBody(bytes.subarray(at, end), this.answer!);
      } else {
        end = bytes.indexOf(NEWLINE, at) + 1 || bytes.length;
        this.#text += bytes.toString('latin1', at, end);
        if (this.#text.endsWith(this.answer ? '\n' : '\r\n\r\n')) this.#takeText();
      }
    }
    return pause;
  }

  #takeText(): void {
    const text = this.#text;
    this.#text = '';
    if (!this.answer) {
      this.answer = { status: Number(text.slice(9, 12)), head: text };
      this.#isChunked = headerOf(this.answer, 'transfer-encoding') === 'chunked';
      this.#leftBytes = Number(headerOf(this.answer, 'content-length') ?? 0);
      this.isComplete = this.#leftBytes === 0 && !this.#isChunked;
    } else if (text === '\r\n') {
      this.isComplete = this.#isInTrailer;
    } else if (!this.#isInTrailer) {
      this.#leftBytes = parseInt(text, 16);
      this.#isInTrailer = this.#leftBytes === 0;
    }
  }
}

interface Pending {
  readonly reading: Reading;
  resolve(answer: Answer): void;
  reject(error: Error): void;
}

/** One request at a time, on a socket that is kept alive and opened when needed. */
export class Connection {
  #socket: Socket | undefined;
  #pending: Pending | undefined;

  constructor(
    private readonly port: number,
    private readonly localAddress: string,
  ) {}

  /** `headers` are whole lines. It settles when the body has ended. */
  get(path: string, headers: string, onBody: OnBody): Promise<Answer> {
    this.#socket ??= this.#open();
    this.#socket.write(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${this.port}\r\n${headers}\r\n`);
    return new Promise((resolve, reject) => {
      this.#pending = { reading: new Reading(onBody), resolve, reject };
    });
  }

  /** HTTP/1.1 has no other way to cancel a request than to close. */
  cancel(): void {
    if (this.#pending) this.close();
  }

  close(cause?: Error): void {
    this.#socket?.destroy();
    this.#pending?.reject(cause ?? new Error('the connection closed'));
    this.#socket = this.#pending = undefined;
  }

  #open(): Socket {
    const { port, localAddress } = this;
    const onread = { buffer: SHARED, callback: (count: number) => this.#read(socket, count) };
    const socket: Socket = connect({
      host: '127.0.0.1',
      port,
      localAddress,
      noDelay: true,
      onread,
    });
    const lose = (cause?: Error): void => void (this.#socket === socket && this.close(cause));
    return socket.on('error', lose).on('end', lose);
  }

  /** False stops the socket's reads. */
  #read(socket: Socket, count: number): boolean {
    if (!this.#pending) return true;
    const { reading, resolve } = this.#pending;
    const pause = reading.push(SHARED.subarray(0, count));
    if (!reading.isComplete) {
      void pause?.then(() => socket.destroyed || socket.resume());
      return !pause;
    }
    this.#pending = undefined;
    if (headerOf(reading.answer!, 'connection') === 'close') this.close();
    resolve(reading.answer!);
    return true;
  }
}
