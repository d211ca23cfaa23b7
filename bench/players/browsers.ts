// Chromium, Firefox and WebKit, each with the same page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import express from 'express';
import { packagePath } from '../../src/common/package-path.js';
import { listen } from '../../src/http/listen.js';
import { launchChromium } from '../chromium.js';
import { launchFirefox } from '../firefox.js';
import { freePort, startListening } from '../processes.js';
import type { Player, Timing } from './player.js';

interface Tab {
  evaluate(code: string): Promise<unknown>;
  load(url: string): Promise<unknown>;
}

const viewport = { width: 200, height: 120 };

async function playerOf(
  openTab: () => Promise<Tab>,
  quit: () => Promise<unknown>,
): Promise<Player> {
  const folder = packagePath('dist/bench/players/web');
  const pages = await listen(express().use(express.static(folder)), '127.0.0.1', 0);
  // A new window costs seconds of processor time. A new address empties the cache just as well.
  const idle: Tab[] = [];
  let viewers = 0;
  return {
    async open(url, script, isStream) {
      const tab = idle.pop() ?? (await openTab());
      await tab.load(`${pages.url}/player.html`);
      const call = <Result>(method: string, ...values: unknown[]): Promise<Result> =>
        tab.evaluate(`player.${method}(...${JSON.stringify(values)})`) as Promise<Result>;
      await call('open', `${url}?viewer=${++viewers}`, script, isStream);
      return {
        goTo: (seconds) => call('goTo', seconds),
        playedSeconds: () => call('playedSeconds'),
        time: (...values) => call<Timing>('time', ...values),
        close: () => call('close').then(() => void idle.push(tab)),
      };
    },
    close: async () => void (await Promise.all([quit(), pages.close()])),
  };
}

export async function startChromium(): Promise<Player> {
  const browser = await launchChromium();
  const openTab = async (): Promise<Tab> => {
    const page = await browser.newPage({ viewport });
    return {
      evaluate: (code) => page.evaluate(code),
      load: (url) => page.goto(url, { timeout: 0 }),
    };
  };
  return playerOf(openTab, () => browser.close());
}

export async function startFirefox(): Promise<Player> {
  const browser = await launchFirefox();
  const openTab = async (): Promise<Tab> => {
    const context = await browser.createBrowserContext();
    const page = await context.newPage({ type: 'window' });
    await page.setViewport(viewport);
    return {
      evaluate: (code) => page.evaluate(code),
      load: (url) => page.goto(url, { timeout: 0 }),
    };
  };
  return playerOf(openTab, () => browser.close());
}

/** WebKitGTK over WebDriver, on a display of its own. It plays one video at a time. */
export async function startWebKit(): Promise<Player> {
  const screen = spawn('Xvfb', ['-displayfd', '1', '-screen', '0', '320x240x24']);
  const display = `DISPLAY=:${String(await once(screen.stdout, 'data')).trim()}`;
  const port = await freePort();
  const driver = await startListening('env', [display, 'WebKitWebDriver', `--port=${port}`], port);
  const send = async (method: string, path: string, body?: object): Promise<unknown> => {
    const response = await fetch(driver.url + path, { method, body: JSON.stringify(body) });
    const { value } = (await response.json()) as { value: unknown };
    if (!response.ok) throw new Error(`WebKit: ${JSON.stringify(value)}`);
    return value;
  };
  let session = '';
  const openTab = async (): Promise<Tab> => {
    const created = (await send('POST', '/session', { capabilities: {} })) as { sessionId: string };
    session = `/session/${created.sessionId}`;
    return {
      evaluate: (code) =>
        send('POST', `${session}/execute/sync`, { script: `return ${code}`, args: [] }),
      load: (url) => send('POST', `${session}/url`, { url }),
    };
  };
  return playerOf(openTab, async () => {
    if (session) await send('DELETE', session);
    await driver.stop();
    screen.kill();
  });
}
