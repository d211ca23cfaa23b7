import { expect, test } from 'vitest';
import { describeInBrowser, newPage } from '../support/browser.js';
import { startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { scriptErrorsOf } from '../web/page-checks.js';
import { packaged, startLadder } from './support.js';

describeInBrowser('ladders in the pages', () => {
  test('the library plays a playlist, and says on which rendition a seek began', async () => {
    const { files, entry } = await packaged('MPEG-TS');
    const { cache } = await startLadder(files);
    const page = await newPage();
    const errors = scriptErrorsOf(page);
    await page.goto(`${cache.url}/library?video=${entry}`);
    await expect
      .poll(() => page.evaluate('document.querySelector("#player > video").readyState'))
      .toBeGreaterThan(1);
    await page.evaluate('document.querySelector("#player > video").currentTime = 50');
    await page
      .locator('#last-seek')
      .getByText(/Waited .*, on \d+p/)
      .waitFor();
    await page.locator('#cached-lane').getByText('of segments').waitFor();
    expect(errors).toEqual([]);
  });

  test('the demo’s ladder starts low, and shows it', async () => {
    const { url } = await startCli(['demo', '--port', '0', '--data', tempDir()]);
    const page = await newPage();
    const errors = scriptErrorsOf(page);
    await page.goto(url);
    await page.locator('#clips').selectOption({ label: 'Football: low start' });
    await page.locator('#seekcache-lane').getByText('of segments').waitFor();
    // Earlier viewers have left the top rendition at some places, so several are tried.
    const note = page.locator('#seekcache .start');
    for (let seeks = 1; seeks <= 8 && !(await note.innerText()).includes('180p'); seeks++) {
      await page.locator('#random').click();
      await page.locator('#seekcache-score td:first-of-type').getByText(`${seeks}`).waitFor();
    }
    await note.getByText('on 180p, then 360p').waitFor();
    expect(errors).toEqual([]);
  });
});
