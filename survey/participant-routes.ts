import { json, Router } from 'express';
import { readFile } from 'node:fs/promises';
import { mean } from 'simple-statistics';
import { SeekcacheError } from '../src/common/errors.js';
import { packagePath } from '../src/common/package-path.js';
import type { AnswerStore } from './answer-store.js';
import { bearerOf } from './requests.js';
import { fill } from './fill.js';
import type { PublicStudy } from './protocol.js';
import { escapeHtml, richSteps, richText } from './rich-text.js';
import { Sessions } from './sessions.js';
import type { LoadedStudy } from './study/load.js';
import { wordingIdOf, type Study } from './study/study.js';

/** Guesses at the time to read the task and seek, and to give one answer. */
const SEEKING_SECONDS = 6;
const ANSWERING_SECONDS = 4;

function minutesFor(study: Study): number {
  const { method, clips, conditions, questionnaire, watchSeconds } = study;
  const [tests, seeks] =
    method === 'pairs' ? [study.pairs, 2] : [clips.length * conditions.length, 1];
  const trials = tests + study.practiceTrials + study.attentionChecks;
  const extraSeconds = mean(
    conditions.map((c) => c.delaySeconds + Math.max(c.earlySeconds, c.lowSeconds)),
  );
  const trialSeconds = seeks * (SEEKING_SECONDS + watchSeconds) + extraSeconds + ANSWERING_SECONDS;
  return Math.ceil((trials * trialSeconds + questionnaire.length * 2 * ANSWERING_SECONDS) / 60);
}

function publicPart(study: Study, isLab: boolean): PublicStudy {
  const { id, title, language, direction, method, scale, watchSeconds, wording } = study;
  const { idParameter, keepParameters, requireId } = study.platform;
  return {
    id,
    title,
    language,
    direction,
    method,
    scale,
    watchSeconds,
    wording,
    wordingId: wordingIdOf(study),
    html: {
      consent: richText(wording.consent),
      instructions: richSteps(wording.instructions),
      thanks: richText(wording.thanks),
      screenedOut: richText(wording.screenedOut),
      withdrawn: richText(wording.withdrawn),
    },
    clips: study.clips.map(({ name, sha256, sizeBytes, low }) => ({
      name,
      url: `clips/${sha256}`,
      sizeBytes,
      low: low && { url: `clips/${low.id}`, sizeBytes: low.sizeBytes },
    })),
    minutes: minutesFor(study),
    isLab,
    platform: { idParameter, keepParameters, requireId },
  };
}

/** The page comes with its study, so that it has words even if no later request is answered. */
async function pageFor(study: PublicStudy): Promise<string> {
  const { language, direction, title, wording } = study;
  const values = { ...wording, language, direction, title, study: JSON.stringify(study) };
  return fill(
    await readFile(packagePath('dist/survey/web/index.html'), 'utf8'),
    Object.fromEntries(Object.entries(values).map(([name, text]) => [name, escapeHtml(text)])),
  );
}

export function participantRoutes(
  store: AnswerStore,
  { study, videos }: LoadedStudy,
  isLab: boolean,
): Router {
  const sessions = new Sessions(store, study, isLab);
  const served = publicPart(study, isLab);
  return Router()
    .get(['/', '/index', '/index.html'], async (_request, response) => {
      response.type('html').send(await pageFor(served));
    })
    .get('/api/study', ({ query: { wording } }, response) => {
      const isEarlier = typeof wording === 'string';
      response.json(isEarlier ? publicPart(store.study(study.id, wording), isLab) : served);
    })
    .get('/api/session', (request, response) => {
      response.json(sessions.progress(bearerOf(request)));
    })
    .post('/api/session', json({ limit: '16kb' }), (request, response) => {
      response.json(sessions.join(bearerOf(request), request.body));
    })
    .delete('/api/session', (request, response) => {
      sessions.withdraw(bearerOf(request));
      response.json({ withdrawn: true });
    })
    .post('/api/answers', json({ limit: '4kb' }), (request, response) => {
      response.json(sessions.answer(bearerOf(request), request.body));
    })
    .post('/api/replies', json({ limit: '400kb' }), (request, response) => {
      response.json(sessions.reply(bearerOf(request), request.body));
    })
    .get('/clips/:id', (request, response) => {
      const video = videos.get(request.params.id);
      if (!video) throw new SeekcacheError('not-found', 'This study has no such clip.');
      response.type('mp4').set('Cache-Control', 'public, max-age=31536000, immutable');
      // A download that broke off goes on from where it stopped.
      const ranges = request.range(video.length);
      if (typeof ranges !== 'object' || ranges.length > 1) return void response.end(video);
      const { start, end } = ranges[0]!;
      response.status(206).set('Content-Range', `bytes ${start}-${end}/${video.length}`);
      response.end(video.subarray(start, end + 1));
    });
}
