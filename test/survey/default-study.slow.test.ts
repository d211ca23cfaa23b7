import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { conditionName } from '../../survey/condition.js';
import { loadStudy } from '../../survey/study/load.js';
import { tempDir } from '../support/temp-dir.js';

test('the default study adds low starts, on the rendition that the cache makes', async () => {
  const defaultClips = [packagePath('media/news.mp4')];
  const { study, videos } = await loadStudy({ dataDir: tempDir(), defaultClips });
  expect(study.conditions.map(conditionName).slice(-3)).toEqual(['early-15s', 'low-3s', 'low-6s']);
  const low = videos.get(study.clips[0]!.low!.id)!;
  // Half of the clip's 360 lines, and the least rate of 32 kbit/s for its 150 s.
  expect(low.readUInt16BE(low.lastIndexOf('avc1') + 30)).toBe(180);
  expect(low.length).toBeLessThan(1.1 * 4000 * 150);
});
