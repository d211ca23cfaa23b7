import { json, Router } from 'express';
import { mean } from 'simple-statistics';
import { SeekcacheError } from '../src/common/errors.js';
import type { AnswerStore } from './answer-store.js';
import { bearerOf } from './bearer.js';
import type { PublicStudy } from './protocol.js';
import { Sessions } from './sessions.js';
import type { LoadedStudy, Study } from './study.js';

/** A guess at the time to read the task, seek and rate. */
const HANDLING_SECONDS = 10;

function publicPart(study: Study): PublicStudy {
  const { id, title, scale, watchSeconds, clips, conditions } = study;
  const { consent, instructions, buffering, thanks } = study.wording;
  const trials = clips.length * conditions.length + study.practiceTrials + study.attentionChecks;
  const extraSeconds = mean(conditions.map((c) => c.delaySeconds + c.earlySeconds));
  return {
    id,
    title,
    scale,
    watchSeconds,
    wording: { consent, instructions, buffering, thanks },
    clips: clips.map(({ name, sha256, sizeBytes }) => ({
      name,
      url: `clips/${sha256}`,
      sizeBytes,
    })),
    minutes: Math.ceil((trials * (HANDLING_SECONDS + extraSeconds + watchSeconds)) / 60),
  };
}

export function participantRoutes(store: AnswerStore, { study, videos }: LoadedStudy): Router {
  const sessions = new Sessions(store, study);
  const body = json({ limit: '4kb' });
  return Router()
    .get('/api/study', (_request, response) => void response.json(publicPart(study)))
    .get('/api/session', (request, response) => {
      response.json(sessions.progress(bearerOf(request)));
    })
    .post('/api/session', body, (request, response) => {
      response.json(sessions.join(bearerOf(request), request.body));
    })
    .post('/api/answers', body, (request, response) => {
      response.json(sessions.answer(bearerOf(request), request.body));
    })
    .get('/clips/:sha256', (request, response) => {
      const video = videos[study.clips.findIndex(({ sha256 }) => sha256 === request.params.sha256)];
      if (!video) throw new SeekcacheError('not-found', 'This study has no such clip.');
      response.type('mp4').set('Cache-Control', 'public, max-age=31536000, immutable').end(video);
    });
}
