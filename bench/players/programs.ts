// mpv and VLC at their default settings, with no window and no sound card.
import { spawn, type ChildProcess } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { GIVE_UP_MS, pause, timePlayback, type Playback, type Player } from './player.js';

/** The frame rate of the benchmark's films. VLC tells frames, and time only in whole seconds. */
const FRAMES_PER_SECOND = 25;
/** VLC does not run as root. */
const NOBODY = 65_534;

async function stop(child: ChildProcess): Promise<void> {
  if (child.kill('SIGKILL')) await once(child, 'exit');
}

async function openInMpv(url: string): Promise<Playback> {
  const flags = '--no-config --no-terminal --vo=null --ao=null --ytdl=no --input-ipc-client=fd://3';
  const child = spawn('mpv', [...flags.split(' '), '--idle'], {
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
  });
  const socket = (child.stdio[3] as Duplex).on('error', () => {});
  const messages = new EventEmitter();
  createInterface(socket)
    .on('error', () => {})
    .on('line', (line) => {
      const message = JSON.parse(line) as { event?: string; request_id?: number; data?: unknown };
      messages.emit(String(message.event ?? message.request_id), message.data);
    });
  const next = async (name: string): Promise<unknown> =>
    (await once(messages, name, { signal: AbortSignal.timeout(GIVE_UP_MS) }))[0];
  let requests = 0;
  const send = (...command: unknown[]): Promise<unknown> => {
    socket.write(`${JSON.stringify({ command, request_id: ++requests })}\n`);
    return next(String(requests));
  };
  await send('get_property', 'idle-active');
  const askedMs = performance.now();
  await Promise.all([next('playback-restart'), send('loadfile', url)]);
  let startSeconds = 0;
  const playback: Playback = {
    openedMs: performance.now() - askedMs,
    goTo: async (seconds) => void (await send('seek', (startSeconds = seconds), 'absolute')),
    playedSeconds: async () => Number(await send('get_property', 'time-pos')) - startSeconds,
    async time(goSeconds, wantedSeconds, playSeconds) {
      const seekedMs = performance.now();
      await Promise.all([next('playback-restart'), playback.goTo(goSeconds)]);
      const timing = await timePlayback(seekedMs, playSeconds, playback.playedSeconds);
      return { ...timing, earlySeconds: wantedSeconds - goSeconds };
    },
    close: () => stop(child),
  };
  return playback;
}

async function openInVlc(url: string): Promise<Playback> {
  const flags = '-I rc --ignore-config --no-metadata-network-access --vout dummy --aout adummy';
  const child = spawn('vlc', [...flags.split(' '), url], {
    stdio: ['pipe', 'pipe', 'ignore'],
    ...(process.getuid?.() === 0 && { uid: NOBODY, gid: NOBODY }),
  });
  let frames = 0;
  createInterface(child.stdout).on('line', (line) => {
    frames = Number(/frames displayed\s*:\s*(\d+)/.exec(line)?.[1] ?? frames);
  });
  const countFrames = async (): Promise<number> => {
    child.stdin.write('stats\n');
    await pause(200);
    return frames;
  };
  for (const endMs = performance.now() + GIVE_UP_MS; (await countFrames()) < 5;)
    if (performance.now() > endMs) throw new Error(`VLC does not play ${url}.`);
  let before = 0;
  return {
    async goTo(seconds) {
      before = await countFrames();
      child.stdin.write(`seek ${Math.round(seconds)}\n`);
    },
    playedSeconds: async () => ((await countFrames()) - before) / FRAMES_PER_SECOND,
    time: () => Promise.reject(new Error('VLC reports too seldom for a seek to be timed.')),
    close: () => stop(child),
  };
}

export const startMpv = async (): Promise<Player> => ({ open: openInMpv, close: async () => {} });
export const startVlc = async (): Promise<Player> => ({ open: openInVlc, close: async () => {} });
