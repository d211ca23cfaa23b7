import express, { Router, type RequestHandler } from 'express';
import { packagePath } from '../src/common/package-path.js';
import { errorHandler } from '../src/http/http-errors.js';
import { adminRoutes, adminTokenFor } from './admin-routes.js';
import { AnswerStore } from './answer-store.js';
import { participantRoutes } from './participant-routes.js';
import { loadStudy, type StudySource } from './study/load.js';
import type { Study } from './study/study.js';

/** Answers go to `survey.sqlite` in `dataDir`. */
export interface SurveyOptions extends Omit<StudySource, 'scalesInUse'> {
  /** Participants follow one another at one computer. */
  readonly isLab?: boolean;
  /** A sample does not become the study that `survey export` reads by default. */
  readonly isSample?: boolean;
  /** Without one, a token is made and kept in `dataDir`. */
  readonly adminToken?: string;
  readonly onError?: (error: unknown, path: string) => void;
}

export interface Survey {
  /** Mount it under any path: its pages use relative URLs. */
  readonly router: Router;
  readonly study: Study;
  /** The results page with the admin token, relative to the mount path and its final slash. */
  readonly resultsPath: string;
  close(): void;
}

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy':
    "default-src 'self'; img-src 'self' data:; media-src blob:; base-uri 'none'",
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Relative URLs resolve only below the final slash. */
const addFinalSlash: RequestHandler = (request, response, next) => {
  const [path = '', query = ''] = request.originalUrl.split(/(?=\?)(.*)/);
  if (path.endsWith('/')) next();
  else response.redirect(`./${path.split('/').at(-1)}/${query}`);
};

function scalesIn(dataDir: string): Study['scale'][] {
  return AnswerStore.using(dataDir, 'read', (store) => {
    const answered = store.studies().filter(({ participants }) => participants > 0);
    return answered.map(({ id }) => store.study(id).scale);
  });
}

export async function openSurvey(options: SurveyOptions): Promise<Survey> {
  const loaded = await loadStudy({ ...options, scalesInUse: scalesIn(options.dataDir) });
  const store = AnswerStore.open(options.dataDir, 'write');
  try {
    const adminToken = adminTokenFor(options.dataDir, options.adminToken);
    const study = store.addStudy(loaded.study, { isLatest: !options.isSample });
    const router = Router({ strict: true })
      .use((_request, response, next) => {
        response.set(HEADERS);
        next();
      })
      .get('/', addFinalSlash)
      .get('/results/', (_request, response) => response.redirect('../results'))
      .use(participantRoutes(store, { ...loaded, study }, options.isLab ?? false))
      .use(adminRoutes(store, study.id, adminToken))
      .use(express.static(packagePath('dist/survey/web'), { extensions: ['html'] }))
      .use(errorHandler(options.onError ?? ((error, path) => console.error(path, error))));
    // Browsers never send a fragment, so the token stays out of proxies' logs.
    const resultsPath = `results#token=${encodeURIComponent(adminToken)}`;
    return { router, study, resultsPath, close: () => store.close() };
  } catch (error) {
    store.close();
    throw error;
  }
}
