import { Router, type Request, type RequestHandler } from 'express';
import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { SeekcacheError } from '../src/common/errors.js';
import { isSameSecret } from '../src/common/same-secret.js';
import { readText } from '../src/tables/read-text.js';
import { checked } from '../src/tables/schema.js';
import { analyze, SCREENINGS, type Analysis } from './analysis/analyze.js';
import { formatModel } from './analysis/report.js';
import { ratingsOfExport } from './analysis/ratings.js';
import type { AnswerStore, StudySummary } from './answer-store.js';
import { bearerOf } from './requests.js';
import { deletePerson, NAME_KINDS } from './delete-person.js';
import { answersCsv, exportOf, participantsCsv, type SurveyExport } from './export.js';
import type { Study } from './study/study.js';

export interface Results extends Analysis, Pick<SurveyExport, 'turnout'> {
  readonly study: Pick<Study, 'id' | 'title' | 'scale' | 'method'>;
  readonly studies: readonly StudySummary[];
  readonly visits: SurveyExport['participants'];
  readonly figures: readonly { clip: string; description: string; svg: string }[];
}

const querySchema = z.object({
  study: z.string().optional(),
  screening: z.enum(SCREENINGS).default('bt500'),
  removeBias: z.stringbool().default(false),
});

const readingSchema = z.object({ by: z.enum(NAME_KINDS).optional() });

// The chart library is large, and most runs of the server never draw.
const figures = (): Promise<typeof import('./analysis/figure.js')> =>
  import('./analysis/figure.js');

/** The given token, or else one that is made once and kept in the data folder. */
export function adminTokenFor(dataDir: string, given?: string): string {
  const path = join(dataDir, 'survey-admin-token');
  if (given === undefined && !existsSync(path)) {
    writeFileSync(path, `${randomBytes(24).toString('base64url')}\n`, { mode: 0o600 });
  }
  const token = given ?? readText(path, 1).trim();
  if (/^[!-~]+$/.test(token)) return token;
  const name = given === undefined ? `The admin token in ${path}` : 'The admin token';
  throw new SeekcacheError('bad-input', `${name} must be ASCII, without spaces, and not empty.`);
}

export function adminRoutes(store: AnswerStore, servedId: string, adminToken: string): Router {
  const adminOnly: RequestHandler = (request, response, next) => {
    if (isSameSecret(bearerOf(request), adminToken)) return next();
    response.set('WWW-Authenticate', 'Bearer');
    throw new SeekcacheError('unauthorized', 'This needs the admin token, as a Bearer token.');
  };
  const read = (request: Request): { study: Study; data: SurveyExport; analysis(): Analysis } => {
    const { study: id = servedId, ...method } = checked(querySchema, request.query, 'The query');
    const record = store.record(id);
    const data = exportOf(record);
    return { study: record.study, data, analysis: () => analyze(ratingsOfExport(data), method) };
  };
  return Router()
    .get('/api/results', adminOnly, async (request, response) => {
      const { drawFigure, panelsOf } = await figures();
      const { study, data, analysis: run } = read(request);
      const analysis = run();
      const { id, title, scale, method } = study;
      response.json({
        ...analysis,
        study: { id, title, scale, method },
        studies: store.studies(),
        turnout: data.turnout,
        visits: data.participants,
        figures: panelsOf(analysis, scale).map((panel) => ({
          clip: panel.title,
          description: panel.description,
          svg: drawFigure([panel]),
        })),
      } satisfies Results);
    })
    .get('/api/answers.csv', adminOnly, (request, response) => {
      const csv = answersCsv(read(request).data);
      response.attachment('answers.csv').send(csv);
    })
    .get('/api/participants.csv', adminOnly, (request, response) => {
      const csv = participantsCsv(read(request).data);
      response.attachment('participants.csv').send(csv);
    })
    .delete('/api/participants/:name', adminOnly, (request, response) => {
      const { by } = checked(readingSchema, request.query, 'The query');
      response.json({ deleted: deletePerson(store, String(request.params.name), by) });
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
      const { drawFigure, panelsOf } = await figures();
      const { study, analysis } = read(request);
      const svg = drawFigure(panelsOf(analysis(), study.scale));
      response.attachment('figure.svg').send(svg);
    });
}
