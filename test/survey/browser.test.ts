import axe from 'axe-core';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { parseCsv } from '../../src/tables/read-csv.js';
import { loadModel } from '../../src/tables/model-file.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { ADMIN, call, mountStudy, simulateParticipant, writeStudy } from './short-study.js';

const PHONE = { viewport: { width: 360, height: 700 }, hasTouch: true, isMobile: true };
// A loaded machine seeks late, which is no fault of the page.
const tolerance = { delayMs: 60_000, earlySeconds: 100, stallMs: 60_000 };
// The fit uses the delays that were shown. The same rate at 100 times the scale outweighs a late seek.
const magnified = (trial: any) => ({
  shownDelayMs: 100_000 * trial.delaySeconds,
  shownEarlySeconds: 100 * trial.earlySeconds,
});

/** An address that outlasts the server behind it, whose own port anyone may take once it is free. */
async function startRelay() {
  const relay = { url: '', target: undefined as string | undefined };
  const server = createServer((client) => {
    if (!relay.target) return void client.destroy();
    pipeline(client, connect(Number(new URL(relay.target).port), '127.0.0.1'), client, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  relay.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return relay;
}

async function expectAccessible(page: Page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate<axe.AxeResults>('axe.run()');
  expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`)).toEqual([]);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(
    page.viewportSize()!.width,
  );
}

const button = (page: Page, name: string) => page.getByRole('button', { name });

/** Taps the seek bar at a share of its length. The moment is at 0.6. */
async function tapBar(page: Page, share = 0.6) {
  const bar = page.locator('#seek-bar:enabled');
  const { width, height } = (await bar.boundingBox())!;
  await bar.tap({ position: { x: 10 + (width - 20) * share, y: height / 2 } });
}

/** Seeks, then rates by what the screen showed: 6 for a black screen, 3 for an early start. */
async function completeTrial(page: Page) {
  await page.locator('#seek-bar:enabled').waitFor();
  const seen = await page.evaluateHandle(() => {
    const seen = { rating: 0 };
    const video = document.querySelector('video')!;
    const look = () => {
      const isBlack = document.getElementById('buffering')!.checkVisibility();
      seen.rating = isBlack ? 6 : video.currentTime < 5.5 ? 3 : 0;
    };
    video.addEventListener('seeking', look, { once: true });
    return seen;
  });
  await tapBar(page);
  await page.locator('#rating').waitFor();
  const told = /choose (\d)/.exec(await page.innerText('#question'))?.[1];
  await page.locator(`[name=rating][value="${told ?? (await seen.jsonValue()).rating}"]`).tap();
  await button(page, 'Next').tap();
}

async function download(page: Page, name: string) {
  const [file] = await Promise.all([page.waitForEvent('download'), button(page, name).click()]);
  return file.path();
}

describeInBrowser('the survey in Chromium', () => {
  test('a study on a phone outlasts a reload and a restart, and reaches the model', async () => {
    const args = ['survey', 'serve', '--data', tempDir(), '--admin-token', ADMIN];
    args.push('--port', '0', '--study', await writeStudy({ tolerance }));
    const server = await startCli(args);
    const relay = await startRelay();
    relay.target = server.url;
    const { url } = relay;
    const page = await newPage(PHONE);
    await page.goto(url);
    await page.getByLabel('agree to take part').tap();
    await expectAccessible(page);
    await button(page, 'Begin').tap();
    await button(page, 'Continue').tap();

    await expect.poll(() => page.innerText('#task')).toBe('Find this moment: the <b>goal</b>');
    await tapBar(page, 0.9);
    await page.getByText('Go further left').waitFor();
    await completeTrial(page);
    await button(page, 'Continue').tap();

    // While a page is held up, its video can play on to the marker. The bar must still be usable.
    await page.locator('#seek-bar:enabled').waitFor();
    await page.evaluate(() => {
      const video = document.querySelector('video')!;
      video.currentTime = 6;
      return new Promise((done) => video.addEventListener('seeked', done));
    });
    await completeTrial(page);
    await page.getByText('Round 2 of 4').waitFor();

    await page.reload();
    await button(page, 'Continue').tap();
    await expect.poll(() => page.innerText('#round')).toBe('Round 2 of 4');
    // The clip is already here, so the trial plays without a server and its answer waits for one.
    relay.target = undefined;
    await server.stop('SIGKILL');
    await completeTrial(page);
    await page.getByText('The server is not answering').waitFor();
    relay.target = (await startCli(args)).url;
    await completeTrial(page);
    await completeTrial(page);
    await page.getByText('Your completion code').waitFor();
    const code = await page.innerText('#code');

    // Seven simulated raters are one too few for a fit, so the model needs the browser's answers.
    for (let rater = 0; rater < 7; rater++) await simulateParticipant(url, magnified);
    await page.goto(`${url}/results#token=${ADMIN}`);
    await page.getByText('Starting one second early is as bad as waiting').waitFor();
    expect(page.url()).toBe(`${url}/results`);
    const cells = page.getByRole('row', { name: 'match/delay-0.6s' }).getByRole('cell');
    expect((await cells.allInnerTexts()).slice(0, 2)).toEqual(['8', '6.00']);
    expect(
      await page
        .locator('#figures img')
        .first()
        .evaluate((img: HTMLImageElement) => img.decode().then(() => img.naturalWidth)),
    ).toBe(360);
    await expectAccessible(page);

    const required = [
      'completionCode',
      'delaySeconds',
      'earlySeconds',
      'shownDelayMs',
      'shownEarlySeconds',
    ] as const;
    const csv = readFileSync(await download(page, 'Answers (CSV)'), 'utf8');
    const own = parseCsv(csv, 'export', { required }).filter(
      (row) => row.text('completionCode') === code,
    );
    expect(own).toHaveLength(5);
    for (const row of own) {
      expect(row.number('shownDelayMs')).toBeGreaterThan(1000 * row.number('delaySeconds') - 2);
      expect(row.number('shownEarlySeconds')).toBeCloseTo(row.number('earlySeconds'), 1);
    }
    const path = await download(page, 'Model');
    const model = JSON.parse(readFileSync(path, 'utf8'));
    // The simulated raters alone give 300 ms. The browser's share moves with its real delays.
    expect(model.participants).toBe(8);
    expect(model.interval[0]).toBeLessThanOrEqual(300);
    expect(model.interval[1]).toBeGreaterThanOrEqual(300);
    expect(loadModel(path).msPerEarlySecond).toBe(model.msPerEarlySecond);
  });

  test('a trial works by keyboard below a path prefix, and a hidden tab is flagged', async () => {
    const { url } = await mountStudy({ tolerance });
    const page = await newPage({ colorScheme: 'dark' });
    const press = async (keys: string) => {
      for (const key of keys.split(' ')) await page.keyboard.press(key);
    };
    await page.goto(url);
    await page.locator('#title:focus').waitFor();
    await press('Tab Space Tab Enter');
    await page.locator('#pause-title:focus').waitFor();
    await press('Tab Enter');
    await page.locator('#seek-bar:enabled').waitFor();
    await press(`Tab Home ${'PageUp '.repeat(6)}ArrowRight`);
    expect(await page.innerText('#hint')).toBe('You are on the marker. Press Enter.');

    // A headless tab is always visible, so the browser's signal is imitated.
    await page.evaluate(() => {
      const flicker = () => {
        Object.defineProperty(document, 'hidden', { value: true, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
        Reflect.deleteProperty(document, 'hidden');
      };
      document.querySelector('video')!.addEventListener('seeking', flicker);
    });
    await press('Enter');
    await page.locator('#question:focus').waitFor();
    await expectAccessible(page);
    await press('Tab ArrowRight ArrowRight Tab Enter');
    await page.getByText('Practice is over').waitFor();
    const { answers } = (await call(`${url}/api/answers.json`, ADMIN)).body;
    expect(answers).toMatchObject([{ rating: 2, hidden: true }]);
  });

  test('a new install asks for the token, then shows an empty state', async () => {
    const { url } = await mountStudy();
    const page = await newPage();
    await page.goto(`${url}/results#token=wrong`);
    await page.getByText('That is not the admin token').waitFor();
    await page.getByLabel('Admin token').fill(ADMIN);
    await button(page, 'Show results').click();
    await page.getByText('No ratings yet').waitFor();
    expect(await page.innerText('#invitation')).toBe(`${url}/`);
    expect(await button(page, 'Model').isDisabled()).toBe(true);
  });
});
