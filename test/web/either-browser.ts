import { expect } from 'vitest';
import { describeInBrowser, newPage } from '../support/browser.js';
import { describeInFirefox, newFirefoxPage } from '../support/firefox.js';

/** What Playwright's and Puppeteer's pages have in common. */
interface Page {
  goto(url: string): Promise<unknown>;
  evaluate(script: string): Promise<any>;
  focus(selector: string): Promise<void>;
  mouse: { move(x: number, y: number): Promise<void>; down(): Promise<void>; up(): Promise<void> };
  keyboard: { press(key: any): Promise<void> };
}

function tabOf(page: Page) {
  const of = (selector: string) => `document.querySelector(${JSON.stringify(selector)})`;
  // A page that is still loading has nothing to read yet.
  const read = (selector: string, property = 'textContent') =>
    page.evaluate(`${of(selector)}?.${property}`).catch(() => undefined);
  return {
    read,
    goto: (url: string) => page.goto(url),
    run: (script: string) => page.evaluate(script),
    shows: (selector: string, text: string | RegExp) =>
      expect.poll(async () => (await read(selector)) ?? '', { interval: 100 }).toMatch(text),
    mouse: page.mouse,
    /** Moves the pointer to this share of an element's width. */
    async point(selector: string, share: number) {
      const box = await page.evaluate(`${of(selector)}.getBoundingClientRect().toJSON()`);
      await page.mouse.move(
        Math.round(box.x + share * box.width),
        Math.round(box.y + box.height / 2),
      );
    },
    async press(selector: string, ...keys: string[]) {
      await page.focus(selector);
      for (const key of keys) await page.keyboard.press(key);
    },
    /** As a drag of a slider or a choice in a menu ends. */
    set: (selector: string, value: string | number) =>
      page.evaluate(
        `${of(selector)}.value = '${value}'; ${of(selector)}.dispatchEvent(new Event('change'))`,
      ),
  };
}

export type Tab = ReturnType<typeof tabOf>;

const PHONE = { width: 375, height: 800 };

/** Runs the same tests in Chromium and in Firefox, at a phone's width. */
export function describeInBoth(name: string, body: (open: () => Promise<Tab>) => void) {
  describeInBrowser(`${name} in Chromium`, () =>
    body(async () => tabOf(await newPage({ viewport: PHONE }))),
  );
  describeInFirefox(`${name} in Firefox`, () =>
    body(async () => tabOf(await newFirefoxPage(PHONE))),
  );
}
