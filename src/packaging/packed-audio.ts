// Chromium takes MP3 only as bare frames, not in MP4. HLS allows that as packed audio (RFC 8216,
// 3.4): each segment begins with an ID3 tag that gives its time.
import { letters, words } from './write-boxes.js';

const OWNER = letters('com.apple.streaming.transportStreamTimestamp\0');
const CLOCK_RATE = 90_000;

export function timestampTag(seconds: number): Buffer {
  const ticks = Math.round(seconds * CLOCK_RATE) % 2 ** 33;
  const body = Buffer.concat([OWNER, words(Math.floor(ticks / 2 ** 32), ticks)]);
  const frame = Buffer.concat([letters('PRIV'), words(body.length), letters('\0\0'), body]);
  return Buffer.concat([letters('ID3\x04\0\0'), words(frame.length), frame]);
}
