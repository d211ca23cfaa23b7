import express from 'express';
import { readFileSync } from 'node:fs';
import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/http/listen.js';
import { openSurvey } from '../../survey/app.js';
import { DEFAULT_WORDING } from '../../survey/study/wording.js';
import { describeInBrowser, newPage } from '../support/browser.js';
import { describeInFirefox, newFirefoxPage } from '../support/firefox.js';
import { tempDir } from '../support/temp-dir.js';
import {
  ADMIN,
  answerTo,
  call,
  clipWithLow,
  exported,
  mountStudy,
  simulateParticipant,
  writeStudy,
} from './short-study.js';

const SIDEWAYS_PHONE = { viewport: { width: 667, height: 375 }, hasTouch: true, isMobile: true };
const BRIEF = { practiceTrials: 0, attentionChecks: 0 };

/** No translation, but every Latin letter is gone, so any word from elsewhere stands out. */
const inArabicLetters = (text: string) =>
  text.replace(/\{\w+\}|[a-z]/gi, (part) =>
    part.length > 1 ? part : String.fromCharCode(0x627 + ((part.charCodeAt(0) % 32) % 20)),
  );

/** Where the marker of the moment at 6 s of 10 is, once the bar can be used. */
const findMarker = () => {
  const box = document.querySelector('#seek-bar:enabled')?.getBoundingClientRect();
  return box?.width && { x: box.x + 10 + 0.6 * (box.width - 20), y: box.y + box.height / 2 };
};

/** Notes where both videos are whenever the lower rendition comes or goes. */
const WATCH_SWITCHES = `window.switches = [];
  new MutationObserver(() => {
    const [video, low] = document.querySelectorAll('video');
    const isShown = getComputedStyle(low).opacity === '1';
    if (isShown === (switches.at(-1)?.isShown ?? false)) return;
    switches.push({ isShown, width: low.videoWidth, seconds: video.currentTime, lowSeconds: low.currentTime });
  }).observe(document.getElementById('low'), { attributeFilter: ['class'] });`;

function expectLowStart([down, up]: any[]) {
  expect(down).toMatchObject({ isShown: true, width: 48, seconds: 6, lowSeconds: 6 });
  expect([up.isShown, up.seconds >= 7, up.lowSeconds > 6]).toEqual([false, true, true]);
}

async function seek(page: Page) {
  const { x, y } = (await (await page.waitForFunction(findMarker)).jsonValue()) as any;
  await page.mouse.click(x, y);
}

async function agree(page: Page) {
  await page.locator('#consent-form [type=checkbox]').check();
  await page.locator('#consent-form button').click();
}

describeInBrowser('the survey in Chromium', () => {
  test('pairs run from right to left on a slow phone on its side, and end at the platform', async () => {
    const platform = await listen((_, response) => response.end('back'), '127.0.0.1', 0);
    onTestFinished(() => platform.close());
    const wording = Object.entries(DEFAULT_WORDING.pairs).map(([word, text]) => [
      word,
      inArabicLetters(text),
    ]);
    const { url } = await mountStudy({
      ...BRIEF,
      title: 'دراسة',
      scale: { minLabel: 'جيد', maxLabel: 'سيئ', best: 'min' },
      language: 'ar',
      method: 'pairs',
      pairs: 2,
      conditions: [{ earlySeconds: 1 }, { lowSeconds: 1 }],
      clips: [await clipWithLow({ moments: [{ seconds: 6, label: 'الهدف' }] })],
      wording: Object.fromEntries(wording),
      questionnaire: [{ id: 'sound', question: 'صوت؟', options: ['نعم', 'لا'], screenOut: ['لا'] }],
      platform: { completed: { code: '1234', url: `${platform.url}/done?cc=1234` } },
    });
    const page = await newPage(SIDEWAYS_PHONE);
    await (
      await page.context().newCDPSession(page)
    ).send('Emulation.setCPUThrottlingRate', { rate: 6 });
    const expectNoEnglish = async (screen: string) => {
      await page.locator(screen).waitFor();
      const all = await page.evaluate(() => [
        document.title,
        document.querySelector('main')!.textContent!.replace(/<\/?p.*?>/g, ''),
        ...[...document.querySelectorAll('[aria-label]')].map((element) => element.ariaLabel),
      ]);
      expect(all.join(' ').match(/[a-z]+/gi)).toBeNull();
    };
    await page.goto(`${url}?PROLIFIC_PID=5f3a&SESSION_ID=s9`);
    await expectNoEnglish('#welcome');
    await page.evaluate(WATCH_SWITCHES);
    await agree(page);
    await expectNoEnglish('#questionnaire');
    await page.locator('#replies button').tap();
    expect(await page.evaluate("document.querySelector('#replies input').validationMessage")).toBe(
      inArabicLetters(DEFAULT_WORDING.pairs.required),
    );
    await page.getByLabel('نعم').tap();
    await page.locator('#replies button').tap();
    await expectNoEnglish('#pause');
    await page.locator('#continue').tap();
    for (let pair = 0; pair < 2; pair++) {
      await expectNoEnglish('#seek-bar:enabled');
      const [video, bar] = await Promise.all(
        ['#video', '#seek-bar'].map((id) => page.locator(id).boundingBox()),
      );
      expect([video!.height > 240, bar!.y + bar!.height <= 375]).toEqual([true, true]);
      await seek(page);
      await page.getByRole('strong').getByText(inArabicLetters('Second jump')).waitFor();
      await seek(page);
      await expectNoEnglish('#rating');
      const [first, second] = await page.locator('[name=rating]').all();
      expect((await first.boundingBox())!.x).toBeGreaterThan((await second.boundingBox())!.x);
      await second.tap();
      if (pair === 1) expectLowStart(await page.evaluate('switches'));
      await page.locator('#next').tap();
    }
    await page.waitForURL(`${platform.url}/done?cc=1234`);
    await page.goto(`${url}?PROLIFIC_PID=5f3a`);
    await expectNoEnglish('#done');
    expect(await page.innerText('#code')).toBe('1234');

    const { answers } = await exported(url);
    const own = {
      choice: 2,
      externalId: '5f3a',
      'link.SESSION_ID': 's9',
      screenWidth: 667,
      'question.sound': 'نعم',
    };
    expect(answers).toMatchObject([own, own]);
    const low = answers.find((row) => row.lowSeconds + row.secondLowSeconds > 0);
    expect(low.shownLowSeconds + low.secondShownLowSeconds).toBeGreaterThanOrEqual(1);
    expect([
      low.responseMs > 0,
      low.totalFrames + low.secondTotalFrames > 0,
      low.pictureWidth > 430,
    ]).toEqual([true, true, true]);
  });

  test('in a lab, people follow one another, and one withdraws', async () => {
    const { url } = await mountStudy({ ...BRIEF, conditions: [{ delaySeconds: 0.1 }] }, tempDir(), {
      isLab: true,
    });
    const page = await newPage();
    const click = (name: string) => page.getByRole('button', { name }).click();
    const begin = async (id: string) => {
      await page.getByLabel('Participant ID').fill(id);
      await agree(page);
      await click('Continue');
    };
    await page.goto(url);
    await begin('A1');
    for (let round = 0; round < 2; round++) {
      await seek(page);
      await page.locator('[name=rating][value="3"]').click();
      await click('Next');
    }
    await click('Next participant');
    await begin('B2');
    await click('Withdraw');
    await click('Delete them');
    await page.getByText('Your answers have been deleted').waitFor();
    await click('Next participant');
    await begin('a1');
    await click('Withdraw');
    await click('Keep them');
    await page.reload();
    await click('Next participant');
    await page.getByLabel('Participant ID').waitFor();
    expect(await exported(url)).toMatchObject({
      turnout: { deleted: 1 },
      participants: [
        { externalId: 'A1', status: 'finished', lab: true },
        { externalId: 'a1', status: 'repeat', repeatOf: 'p1' },
      ],
    });
  });

  test('two people share a browser: each resumes, keeps a draft and hears of a deletion', async () => {
    const questionnaire = [
      { id: 'sound', question: 'Sound?', options: ['Yes', 'No'] },
      { id: 'remarks', question: 'Remarks?' },
    ];
    const { url } = await mountStudy({ ...BRIEF, questionnaire });
    const page = await newPage();
    const open = (id: string) => page.goto(`${url}/?PROLIFIC_PID=${id}`);
    const remarks = page.getByLabel('Remarks?');
    await open('A');
    await agree(page);
    await page.getByLabel('No', { exact: true }).check();
    await remarks.fill('a & b');
    await open('B');
    await agree(page);
    expect(await remarks.inputValue()).toBe('');
    await open('A');
    expect(await remarks.inputValue()).toBe('a & b');
    expect(await page.getByLabel('No', { exact: true }).isChecked()).toBe(true);

    await call(`${url}/api/participants/A`, ADMIN, undefined, 'DELETE');
    await page.locator('#replies button').click();
    await page.locator('#withdrawn').waitFor();
    expect(await page.innerText('main')).toMatch(/have been deleted/);
    expect(await page.innerText('main')).not.toMatch(/saved|withdraw/i);
    await open('B');
    await remarks.waitFor();
    expect((await exported(url)).participants).toMatchObject([{ participant: 'p2' }]);
  });

  test('an ID of spaces and an unknown study are no dead ends', async () => {
    const { url } = await mountStudy({ platform: { requireId: true } }, tempDir(), { isLab: true });
    const page = await newPage();
    await page.goto(url);
    const field = page.getByLabel('Participant ID');
    await field.fill('   ');
    await agree(page);
    expect(await field.evaluate((input: HTMLInputElement) => input.validationMessage)).toBe(
      DEFAULT_WORDING.ratings.required,
    );
    await field.fill('P2');
    await agree(page);
    await page.locator('#pause').waitFor();
    await simulateParticipant(url, undefined, { parameters: { PROLIFIC_PID: 'P1' } });

    await page.goto(`${url}/results?study=nope#token=${ADMIN}`);
    await page.getByText('There is no study "nope"').waitFor();
    await page.getByRole('link', { name: 'current study' }).click();
    page.once('dialog', (dialog) => void dialog.accept());
    await page.getByRole('button', { name: 'Delete p1' }).click();
    await expect
      .poll(async () => (await exported(url)).participants)
      .toMatchObject([{ externalId: 'P1' }]);
  });

  test('a request that hangs gets a notice and a retry, and a download goes on where it stopped', async () => {
    const survey = await openSurvey({ dataDir: tempDir(), studyPath: await writeStudy() });
    const clip = readFileSync(JSON.parse(readFileSync(await writeStudy(), 'utf8')).clips[0].file);
    const asked: string[] = [];
    const app = express()
      .all(['/api/session', '/clips/:id'], (request, response, next) => {
        const name = request.path.split('/')[1];
        const isFirst = !asked.some((earlier) => earlier.startsWith(name));
        asked.push(`${name} ${request.headers.range ?? ''}`.trim());
        if (!isFirst) next();
        else if (name === 'clips')
          response.set('Content-Length', `${clip.length}`).write(clip.subarray(0, 5000));
      })
      .use(survey.router);
    const server = await listen(app, '127.0.0.1', 0);
    onTestFinished(() => server.close().then(survey.close));
    const page = await newPage();
    await page.clock.install();
    await page.goto(server.url);
    await agree(page);
    const outwait = async () => {
      await page.clock.fastForward(5000);
      expect(await page.innerText('#notice')).toContain('The server is not answering');
      await page.clock.fastForward(5000);
    };
    await expect.poll(() => asked).toContain('api');
    await outwait();
    await expect.poll(() => page.evaluate("document.getElementById('loaded').value")).toBe(5000);
    await outwait();
    await page.locator('#continue').click();
    await seek(page);
    await page.locator('#rating').waitFor();
    expect([asked.at(-1), await page.innerText('#notice')]).toEqual(['clips bytes=5000-', '']);
  });

  test('after Back, the controls, the page and the model agree, and a person can be deleted', async () => {
    const { url } = await mountStudy();
    const page = await newPage();
    await simulateParticipant(url, () => ({ hidden: true }));
    await page.goto(`${url}/results#token=${ADMIN}`);
    await page.getByRole('row', { name: /^early-1s 0 0 – 1 hidden-tab/ }).waitFor();
    expect(await page.getByText('No ratings yet').isVisible()).toBe(false);

    for (let rater = 0; rater < 10; rater++) {
      await simulateParticipant(url, (trial) =>
        trial.earlySeconds ? { rating: answerTo(trial).rating + (rater % 4 ? 0 : 4) } : {},
      );
    }
    await page.locator('[name=screening]').selectOption('p910');
    await page.getByText('weigh each participant').waitFor();
    await page.goto(`${url}/icon.svg`);
    await page.goBack();
    await page.getByText('weigh each participant').waitFor();
    expect(await page.locator('[name=screening]').inputValue()).toBe('p910');
    const [file] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('button', { name: 'Model' }).click(),
    ]);
    const model = JSON.parse(readFileSync(await file.path(), 'utf8'));
    expect(model.method.screening).toBe('p910');
    expect(await page.innerText('#rate')).toContain(
      `waiting ${Math.round(model.msPerEarlySecond)} ms`,
    );

    page.once('dialog', (dialog) => dialog.accept());
    await page.getByRole('button', { name: 'Delete p2' }).click();
    await page.getByText('from 9 participants').waitFor();
  });
});

describeInFirefox('the survey in Firefox', () => {
  test('shows a delay, an early start and a low start, and gives a code', async () => {
    const conditions = [
      { delaySeconds: 0.6 },
      { earlySeconds: 1, lowSeconds: 0 },
      { lowSeconds: 1 },
    ];
    const { url } = await mountStudy({ ...BRIEF, conditions, clips: [await clipWithLow()] });
    const page = await newFirefoxPage({ width: 1000, height: 800 });
    const click = async (selector: string) =>
      (await page.waitForSelector(selector, { visible: true }))!.click();
    await page.goto(`${url}?PROLIFIC_PID=5f3a`);
    await page.evaluate(WATCH_SWITCHES);
    for (const selector of ['#consent-form [type=checkbox]', '#consent-form button', '#continue'])
      await click(selector);
    for (let round = 0; round < 4; round++) {
      const { x, y } = (await (await page.waitForFunction(findMarker)).jsonValue()) as any;
      await page.mouse.click(x, y);
      await click('[name=rating][value="2"]');
      await click('#next');
    }
    await page.waitForSelector('#done', { visible: true });
    expectLowStart((await page.evaluate('switches')) as any[]);
    const { answers } = await exported(url);
    expect(answers).toHaveLength(4);
    for (const row of answers) {
      expect(row).toMatchObject({
        externalId: '5f3a',
        completionCode: await page.$eval('#code', (code) => code.textContent),
      });
      expect(row.shownDelayMs).toBeGreaterThan(1000 * row.delaySeconds - 5);
      expect(row.shownEarlySeconds).toBeCloseTo(row.earlySeconds, 1);
      expect(row.shownLowSeconds).toBeGreaterThanOrEqual(row.lowSeconds);
    }
  });
});
