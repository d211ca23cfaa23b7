// Playwright drives only its own build of Firefox. Puppeteer drives any, over WebDriver BiDi.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { launch, type Browser, type Viewport } from 'puppeteer-core';
import { afterAll, describe, onTestFinished } from 'vitest';

const NAMES = ['firefox-esr', 'firefox'];
const USUAL_PLACES = [
  '/Applications/Firefox.app/Contents/MacOS/firefox',
  'C:\\Program Files\\Mozilla Firefox\\firefox.exe',
];

const NO_BACKGROUND_NETWORKING = {
  'app.normandy.enabled': false,
  'app.update.enabled': false,
  'browser.newtabpage.enabled': false,
  'browser.region.network.url': '',
  'browser.region.update.enabled': false,
  'browser.safebrowsing.downloads.enabled': false,
  'browser.safebrowsing.malware.enabled': false,
  'browser.safebrowsing.phishing.enabled': false,
  'browser.search.update': false,
  'datareporting.healthreport.uploadEnabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'datareporting.usage.uploadEnabled': false,
  'dom.push.connection.enabled': false,
  'extensions.getAddons.cache.enabled': false,
  'extensions.systemAddon.update.enabled': false,
  'extensions.update.enabled': false,
  'media.gmp-manager.updateEnabled': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'network.dns.disablePrefetch': true,
  'network.prefetch-next': false,
  'network.proxy.type': 0,
  'network.trr.mode': 5,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
  'toolkit.telemetry.enabled': false,
  'toolkit.telemetry.server': '',
  'toolkit.telemetry.unified': false,
};

function findFirefox() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const onPath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)));
  const chosen = process.env.FIREFOX_PATH;
  return (chosen ? [chosen] : [...onPath, ...USUAL_PLACES]).find((path) => existsSync(path));
}

// Under CI a missing browser is not skipped, so the tests fail at launch.
const isSkipped = !findFirefox() && !process.env.CI;
if (isSkipped) {
  process.stderr.write('\nSKIPPING FIREFOX TESTS: install Firefox, or set FIREFOX_PATH.\n');
}

export const describeInFirefox = describe.skipIf(isSkipped);

function launchFirefox() {
  const executablePath = findFirefox();
  if (!executablePath) throw new Error('No Firefox found. Install it or set FIREFOX_PATH.');
  return launch({
    browser: 'firefox',
    executablePath,
    timeout: 90_000,
    // Release builds ignore `services.settings.server` without this.
    env: { ...process.env, MOZ_REMOTE_SETTINGS_DEVTOOLS: '1', MOZ_CRASHREPORTER_DISABLE: '1' },
    extraPrefsFirefox: { ...NO_BACKGROUND_NETWORKING, 'media.autoplay.default': 0 },
  });
}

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
