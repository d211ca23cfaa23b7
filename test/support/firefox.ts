import type { Browser, Viewport } from 'puppeteer-core';
import { afterAll, describe, onTestFinished } from 'vitest';
import { findFirefox, launchFirefox } from '../../bench/firefox.js';

// Under CI a missing browser is not skipped, so the tests fail at launch.
const isSkipped = !findFirefox() && !process.env.CI;
if (isSkipped) {
  process.stderr.write('\nSKIPPING FIREFOX TESTS: install Firefox, or set FIREFOX_PATH.\n');
}

export const describeInFirefox = describe.skipIf(isSkipped);

let browser: Promise<Browser> | undefined;
afterAll(async () => {
  await (await browser)?.close();
});

/** A Puppeteer page with an empty cache and storage, closed when the current test ends. */
export async function newFirefoxPage(viewport?: Viewport) {
  browser ??= launchFirefox();
  const context = await (await browser).createBrowserContext();
  onTestFinished(() => context.close());
  const page = await context.newPage();
  if (viewport) await page.setViewport(viewport);
  // It only catches hangs, and ends before the test's own limit so that the error names the step.
  page.setDefaultTimeout(60_000);
  return page;
}
