import { defineConfig } from 'vitest/config';

// Browsers, encoders, whole processes and long runs, which would take `npm test` past five minutes.
// CI runs these after it.
const SLOW = [
  'test/**/*.slow.test.ts',
  'test/cli/everyday.test.ts',
  'test/demo/demo.test.ts',
  'test/faults/{lost-bytes,real-origins,scenarios,versions}.test.ts',
  'test/ingest/{command,decoding}.test.ts',
  'test/ladders/{siblings,titles}.test.ts',
  'test/operation/{group,tiers}.test.ts',
  'test/packaging/{players,real-files}.test.ts',
  'test/replay/{commands,presets}.test.ts',
  'test/store/{damage,space}.test.ts',
  'test/survey/{analysis,browser,platform,rates}.test.ts',
  'test/web/library.test.ts',
];

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'quick', include: ['test/**/*.test.ts'], exclude: SLOW } },
      { extends: true, test: { name: 'slow', include: SLOW } },
    ],
    // Tests drive Chromium, ffmpeg and real servers, so limits only catch hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 20 } },
    maxWorkers: 2,
    // Real players race with their own timers on a busy machine.
    retry: process.env.CI ? 1 : 0,
  },
});
