import { readdirSync, readFileSync } from 'node:fs';
import { devNull } from 'node:os';
import { defineConfig } from 'vitest/config';

// Browsers, encoders, whole processes and long runs, which would take `npm test` past five minutes.
// CI runs these after it.
const SLOW = [
  'test/**/*.slow.test.ts',
  'test/cli/everyday.test.ts',
  'test/demo/demo.test.ts',
  'test/ingest/{command,decoding}.test.ts',
  'test/ladders/{siblings,titles}.test.ts',
  'test/operation/{group,tiers}.test.ts',
  'test/packaging/{players,real-files}.test.ts',
  'test/replay/{commands,presets}.test.ts',
  'test/store/{damage,space}.test.ts',
  'test/survey/{analysis,browser,platform,rates}.test.ts',
  'test/web/library.test.ts',
];

const LAUNCHER =
  /from '[^']*(?<!cache)\/(browser|either-browser|chromium|firefox|players|players\/registry)\.js'/;
const tests = readdirSync('test', { recursive: true })
  .map((name) => `test/${name}`)
  .filter((path) => path.endsWith('.test.ts'));
const withBrowser = tests.filter((path) => LAUNCHER.test(readFileSync(path, 'utf8')));
const without = tests.filter((path) => !withBrowser.includes(path));

/** Only real players may try again, since they race with their own timers on a busy machine. */
const projects = (name, include, exclude) =>
  [
    { name, include, exclude: [...exclude, ...withBrowser] },
    {
      name: `${name}-browser`,
      include,
      exclude: [...exclude, ...without],
      retry: process.env.CI ? 1 : 0,
    },
  ].map((test) => ({ extends: true, test }));

export default defineConfig({
  test: {
    projects: [...projects('quick', tests, SLOW), ...projects('slow', SLOW, [])],
    // Tests drive Chromium, ffmpeg and real servers, so limits only catch hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 20 } },
    maxWorkers: 2,
    // No test may find the machine's own AWS credentials, or ask its metadata service.
    env: {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_CONFIG_FILE: devNull,
      AWS_SHARED_CREDENTIALS_FILE: devNull,
      AWS_PROFILE: '',
      AWS_WEB_IDENTITY_TOKEN_FILE: '',
      AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: '',
      AWS_CONTAINER_CREDENTIALS_FULL_URI: '',
    },
  },
});
