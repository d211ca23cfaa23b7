import { Router } from 'express';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { openSurvey, type Survey } from './app.js';
import { PAPER_STUDY, SAMPLE_CLIPS } from './study/load.js';
import { hasCode, messageOf, SeekcacheError } from '../src/common/errors.js';

type SampleSurvey = Omit<Survey, 'study'>;

/**
 * The paper's study, which needs no encoding at start-up, on the sample clips that are there. If they
 * make none, its pages say so.
 */
export async function openSampleSurvey(
  clipsFolder: string,
  dataDir: string,
  warn: (message: string) => void,
): Promise<SampleSurvey> {
  const turnOff = (cause: string): SampleSurvey => {
    const message = `The survey is off. ${cause}`;
    warn(message);
    const router = Router().use(() => {
      throw new SeekcacheError('not-found', message);
    });
    return { router, resultsPath: 'results', close() {} };
  };
  const defaultClips = SAMPLE_CLIPS.map((name) => resolve(clipsFolder, name)).filter(existsSync);
  if (defaultClips.length === 0) return turnOff(`It needs one of ${SAMPLE_CLIPS.join(', ')}.`);
  try {
    return await openSurvey({ dataDir, studyPath: PAPER_STUDY, defaultClips, isSample: true });
  } catch (error) {
    if (!hasCode(error, 'bad-input')) throw error;
    return turnOff(messageOf(error));
  }
}
