import { expect, test } from 'vitest';
import { whyItLost, whyItStarted, type Contest, type Outcome } from '../../src/web/lib/explain.js';

const cached = {
  startSeconds: 9,
  earlySeconds: 0,
  isCached: true,
  waitMs: 0,
  stallMs: 0,
  costMs: 0,
};
const choices = { startsEarly: true, chosen: cached, others: [], firstMissingByte: null };

function contest(changes: Partial<Outcome> = {}): Contest {
  const outcome = { waitMs: 20, askMs: 0, stallMs: 0, earlySeconds: 0, lowSeconds: 0 };
  return { outcome: { ...outcome, ...changes }, choices };
}

test('only a policy that weighs costs is said to have chosen the cheapest start', () => {
  expect(whyItStarted(choices, 0, 'seek-cost')).toContain('that cost least');
  expect(whyItStarted(choices, 0, 'egop-zipf')).toContain("the policy's own rule");
});

test('a start that is earlier than the estimate is not called exact', () => {
  const early = { ...choices, chosen: { ...cached, earlySeconds: 1.7 } };
  expect(whyItStarted(early, 2.5)).toMatch(/^Started 2.5 s early, .* 1.7 s early/);
  expect(whyItStarted(early, 0)).toContain('kept to the exact place');
});

test.each([
  [{ waitMs: 120, askMs: 90 }, /by 100 ms: its player first asked .* 90 ms/],
  [{ waitMs: 120, askMs: 5 }, /by 100 ms: its picture came 100 ms later/],
  [{ lowSeconds: 2 }, /by 200 ms: it played 2.0 s on the low rendition/],
])('a seek lost with %o names its cause', (changes, cause) => {
  expect(whyItLost(contest(changes), contest(), 'lru', 200).replace(/\s/g, ' ')).toMatch(cause);
});
