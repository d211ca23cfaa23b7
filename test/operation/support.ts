import { readFileSync, writeFileSync } from 'node:fs';
import { request, type OutgoingHttpHeaders } from 'node:http';
import { join } from 'node:path';
import { pino } from 'pino';
import { ask } from '../../bench/faults/client.js';
import { makeClip } from '../support/clips.js';
import { tempDir } from '../support/temp-dir.js';
import { AS_ADMIN } from '../support/server.js';

/** 40 s and about 2 MB, in GOPs of 2 s. */
export async function film() {
  return readFileSync(await makeClip({ seconds: 40, gopSeconds: 2, videoKbps: 400, fps: 10 }));
}

export function fileWith(name: string, contents: string | Buffer) {
  const path = join(tempDir(), name);
  writeFileSync(path, contents);
  return path;
}

/** Unlike fetch, it sends any header, Host included. */
export function send(method: string, url: string, headers: OutgoingHttpHeaders = {}, body = '') {
  return new Promise<{ status: number; headers: any; body: Buffer }>((resolve, reject) => {
    const sent = request(url, { method, headers, agent: false }, (response) => {
      const about = { status: response.statusCode!, headers: response.headers };
      response.toArray().then((all) => resolve({ ...about, body: Buffer.concat(all) }), reject);
    });
    sent.on('error', reject).end(body);
  });
}

export const statusOf = async (...call: Parameters<typeof send>) => (await send(...call)).status;

export async function admin(server: { url: string }, operation: string, body = {}) {
  const url = `${server.url}/api/admin/${operation}`;
  const answer = await send('POST', url, AS_ADMIN, JSON.stringify(body));
  return { status: answer.status, ...JSON.parse(answer.body.toString()) };
}

/** A viewer who has had the first bytes, and reads no more until told to. */
export async function pausedRead(url: string) {
  let release!: () => void;
  const pause = new Promise<void>((resolve) => (release = resolve));
  let reply!: ReturnType<typeof ask>;
  await new Promise<void>((begun) => (reply = ask(url, { onProgress: () => (begun(), pause) })));
  return { resume: () => (release(), reply) };
}

export function linesOf(path: string): any[] {
  const lines = readFileSync(path, 'utf8').split('\n').filter(Boolean);
  return lines.map((line) => JSON.parse(line));
}

/** A log whose lines can be looked at. */
export function keptLog() {
  const lines: any[] = [];
  const log = pino({}, { write: (line) => void lines.push(JSON.parse(line)) });
  const warnings = () => lines.filter(({ level }) => level >= 40).map(({ msg }) => msg);
  return { log, lines, warnings };
}
