import { expect, onTestFinished, test, vi } from 'vitest';
import { within } from '../../src/common/within.js';

test('work that never ends is given up after its time', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const settled = vi.fn();
  void within(250, new Promise(() => {}), 'late').then(settled);
  await vi.advanceTimersByTimeAsync(249);
  expect(settled).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(settled).toHaveBeenCalledWith('late');
});

test('a pause of the process does not use up the time', async () => {
  let finish!: (result: string) => void;
  const result = within(250, new Promise((resolve) => (finish = resolve)), 'late');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  // As an answer that came meanwhile would be: read after the timers that are due.
  setTimeout(finish, 0, 'answered');
  expect(await result).toBe('answered');
});
