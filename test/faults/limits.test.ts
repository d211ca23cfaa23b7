import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { listen } from '../../src/http/listen.js';
import { failedPrecondition } from '../../src/http/preconditions.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';

const large = noise(40_000_000);
const GET_LARGE = 'GET /media/large HTTP/1.1\r\nHost: cache\r\n\r\n';

async function setUp(given = {}) {
  const origin = await startOrigin({ large, small: Buffer.from('0123456789') });
  const cache = await startCache({ origin: origin.url, ...given });
  const open = async () => {
    const socket = connect(Number(new URL(cache.url).port), '127.0.0.1').on('error', () => {});
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return socket;
  };
  return { origin, cache, open, readers: () => cache.service.overload.readers };
}

test('a client that reads nothing is cut off', async () => {
  const { cache, open, readers } = await setUp({ sendTimeout: 0.2 });
  (await open()).write(GET_LARGE);
  await expect.poll(() => cache.service.metrics.counts.missBytes).toBeGreaterThan(0);
  await expect.poll(readers).toBe(0);
  expect(cache.service.metrics.counts.missBytes).toBeLessThan(large.length);
});

test('so is one that leaves a complete response unread', async () => {
  const { url, server, close } = await listen(
    (_, response) => response.end(large),
    '127.0.0.1',
    0,
    200,
  );
  onTestFinished(() => close());
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(GET_LARGE);
  const [accepted] = await once(server, 'connection');
  await expect.poll(() => accepted.destroyed).toBe(true);
});

test('pipelined requests are answered in order, and leave nothing behind when abandoned', async () => {
  const { cache, open, readers } = await setUp();
  const socket = await open();
  let received = '';
  socket.setEncoding('latin1').on('data', (text) => (received += text));
  const get = (range: string) =>
    `GET /media/small HTTP/1.1\r\nHost: cache\r\nRange: bytes=${range}\r\n\r\n`;
  socket.write(get('0-2') + get('3-5') + get('6-'));
  await expect.poll(() => received).toMatch(/\n012HTTP.*\n345HTTP.*\n6789$/s);

  socket.pause().write(GET_LARGE.repeat(5));
  await expect.poll(() => cache.service.metrics.counts.missBytes).toBeGreaterThan(100_000);
  socket.destroy();
  await expect.poll(readers).toBe(0);
});

test('a connection past the limit is closed, and one is free again when another leaves', async () => {
  const { cache, open } = await setUp({ maxConnections: 2 });
  const [first] = [await open(), await open()];
  expect((await ask(cache.mediaUrl('small'))).status).toBe(0);
  first.destroy();
  await expect.poll(async () => (await ask(cache.mediaUrl('small'))).status).toBe(200);
});

test('headers past 16 KiB are refused', async () => {
  const { origin, cache } = await setUp();
  const { status } = await ask(cache.mediaUrl('small'), { range: '0-0,'.repeat(5000) });
  expect([status, origin.requests.length]).toEqual([431, 0]);
});

test('spellings that lenient origins take for one file share one copy', async () => {
  const { origin, cache } = await setUp();
  const file = noise(1000);
  origin.files = new Proxy({}, { get: () => file });
  for (const name of ['a.mp4', 'A.mp4', 'a.mp4;1', 'a.mp4;2', 'a.mp4.']) {
    expect(await cache.read(name)).toEqual(file);
  }
  expect((await cache.stats()).videos).toBe(1);
});

test.each([
  ['Tue, 01 Dec 2026 10:00:00 GMT', 304],
  ['Tuesday, 01-Dec-26 10:00:00 GMT', 304],
  ['Tue Dec  1 10:00:00 2026', 304],
  ['Tue Dec  1 09:59:59 2026', undefined],
  ['3000', undefined],
])('If-Modified-Since: %s gives %s', (date, status) => {
  const info = { sizeBytes: 1, lastModified: 'Tue, 01 Dec 2026 10:00:00 GMT' };
  expect(failedPrecondition({ 'if-modified-since': date }, info)).toBe(status);
});
