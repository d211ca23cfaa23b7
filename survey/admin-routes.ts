import { Router, type Request, type RequestHandler } from 'express';
import { z } from 'zod';
import { SeekcacheError } from '../src/common/errors.js';
import { isSameSecret } from '../src/common/same-secret.js';
import { analyze, type Analysis } from './analysis/analyze.js';
import { formatModel } from './analysis/model-file.js';
import { ratingsOfExport } from './analysis/ratings.js';
import type { AnswerStore } from './answer-store.js';
import { bearerOf } from './bearer.js';
import { exportCsv, exportOf, type SurveyExport } from './export.js';
import type { Results } from './protocol.js';
import { checked } from './study-schema.js';
import type { Study } from './study.js';

const querySchema = z.object({
  study: z.string().optional(),
  screening: z.enum(['none', 'bt500']).default('bt500'),
  removeBias: z.stringbool().default(false),
});

// The chart library is large, and most runs of the server never draw.
const figures = (): Promise<typeof import('./analysis/figure.js')> =>
  import('./analysis/figure.js');

export function adminRoutes(store: AnswerStore, servedId: string, adminToken: string): Router {
  const adminOnly: RequestHandler = (request, response, next) => {
    if (isSameSecret(bearerOf(request), adminToken)) return next();
    response.set('WWW-Authenticate', 'Bearer');
    throw new SeekcacheError('unauthorized', 'This needs the admin token, as a Bearer token.');
  };
  const read = (request: Request): { study: Study; data: SurveyExport; analysis(): Analysis } => {
    const { study: id = servedId, ...method } = checked(querySchema, request.query, 'The query');
    const study = store.study(id);
    const data = exportOf(study, store.participants(id));
    return { study, data, analysis: () => analyze(ratingsOfExport(data), method) };
  };
  return Router()
    .get('/api/results', adminOnly, async (request, response) => {
      const { drawFigure } = await figures();
      const { study, data, analysis: run } = read(request);
      const analysis = run();
      response.json({
        ...analysis,
        study: { id: study.id, title: study.title, scale: study.scale },
        studies: store.studies(),
        turnout: data.turnout,
        figures: analysis.clips.map(({ name }) => ({
          clip: name,
          svg: drawFigure(analysis, study.scale, [name]),
        })),
      } satisfies Results);
    })
    .get('/api/answers.csv', adminOnly, (request, response) => {
      const csv = exportCsv(read(request).data);
      response.attachment('answers.csv').send(csv);
    })
    .get('/api/answers.json', adminOnly, (request, response) => {
      const { data } = read(request);
      response.attachment('answers.json').json(data);
    })
    .get('/api/model.json', adminOnly, (request, response) => {
      const model = formatModel(read(request).analysis());
      response.attachment('model.json').send(model);
    })
    .get('/api/figure.svg', adminOnly, async (request, response) => {
      const { drawFigure } = await figures();
      const { study, analysis } = read(request);
      const svg = drawFigure(analysis(), study.scale);
      response.attachment('figure.svg').send(svg);
    });
}
