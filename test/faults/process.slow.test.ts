import { expect, onTestFinished, test } from 'vitest';
import { ask } from '../../bench/faults/client.js';
import { killRounds } from '../../bench/faults/kill-rounds.js';
import { Traffic } from '../../bench/faults/traffic.js';
import { runCli, startCli } from '../support/cli.js';
import { startOrigin } from '../support/origin.js';
import { noise, startCache } from '../support/server.js';
import { tempDir } from '../support/temp-dir.js';

test('after kill -9 under load it starts again, and no byte is wrong', async () => {
  const traffic = new Traffic(1, 2);
  const origin = await traffic.origin.restart();
  onTestFinished(() => origin.stop());
  traffic.makeFlaky();
  const data = tempDir();
  const args = ['serve', '--origin', origin.url, '--data', data, '--cache-size', '6MB'];
  let last: Awaited<ReturnType<typeof startCli>> | undefined;
  const start = async () => {
    // A killed process holds the data folder until it has gone.
    await last?.exited;
    last = await startCli([...args, '--port', '0']);
    return { url: last.url, pid: last.child.pid! };
  };
  await killRounds({ kills: 3, seed: 1, traffic, start });
  await last!.exited;
  const { url } = await startCache({ origin: origin.url, data });
  expect(await traffic.unreadable(url)).toEqual([]);
  expect(traffic.counts.wrongAnswers).toBe(0);
});

test('a second process is refused, and the first stops cleanly with its readers open', async () => {
  const file = noise(30_000_000);
  const origin = await startOrigin({ 'a.bin': file, 'b.bin': file });
  const data = tempDir();
  const args = ['serve', '--origin', origin.url, '--data', data, '--port', '0'];
  const first = await startCli(args);
  await ask(`${first.url}/media/a.bin`, { range: '0-99999' });

  const second = await runCli(args);
  expect(second.code).toBe(1);
  expect(second.stderr).toContain('Another seekcache is using');

  // One reader has stopped reading, and another waits for the origin.
  await new Promise<void>((resolve) => {
    const onProgress = () => (resolve(), first.exited);
    void ask(`${first.url}/media/a.bin`, { onProgress });
  });
  origin.hold();
  const waiting = ask(`${first.url}/media/b.bin`);
  await expect.poll(() => origin.requests.some(({ name }) => name === 'b.bin')).toBe(true);
  expect(await first.stop()).toBe(0);
  expect((await waiting).isComplete).toBe(false);
  expect(first.output.stderr).not.toContain('"level":"error"');

  await origin.stop();
  const again = await startCache({ origin: origin.url, data });
  expect((await again.read('a.bin', 0, 100_000)).equals(file.subarray(0, 100_000))).toBe(true);
});
