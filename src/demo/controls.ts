import express, { Router, type Request, type RequestHandler } from 'express';
import { isIP } from 'node:net';
import { z } from 'zod';
import { SeekcacheError } from '../common/errors.js';
import { isFromAnotherSite } from '../auth/access.js';
import type { Stage } from './stage.js';

const linkSchema = z.object({
  roundTripMs: z.number().min(0).max(5000),
  bytesPerSecond: z.number().min(10_000).max(1e10),
});

/** `/demo/…`: the page's state and controls. Every answer is the state. */
export function controlRoutes(stage: Stage, host: string): Router {
  const answer: RequestHandler = (_request, response) => {
    response.set('Cache-Control', 'no-store').json(stage.state);
  };
  const control = <Body>(
    schema: z.ZodType<Body>,
    act: (body: Body) => unknown,
  ): RequestHandler[] => [
    express.json({ limit: '10kb' }),
    async (request, _response, next) => {
      if (isFromAnotherSite(request) || !isOwnName(request, host)) {
        throw new SeekcacheError('forbidden', "Only the demo's own page may use its controls.");
      }
      const parsed = schema.safeParse(request.body);
      if (!parsed.success) {
        const [issue] = parsed.error.issues;
        const field = issue!.path.join('.') || 'The JSON body';
        throw new SeekcacheError('bad-input', `${field}: ${issue!.message}.`);
      }
      await act(parsed.data);
      next();
    },
    answer,
  ];
  return Router()
    .get('/state', answer)
    .post(
      '/link',
      control(linkSchema, (link) => stage.setLink(link)),
    )
    .post(
      '/policy',
      control(z.object({ policy: z.string() }), ({ policy }) => stage.restart(policy)),
    )
    .post(
      '/size',
      control(z.object({ share: z.number().min(0.01).max(1) }), ({ share }) => stage.resize(share)),
    )
    .post(
      '/replay',
      control(z.object({ video: z.string() }), ({ video }) => stage.startReplay(video)),
    );
}

/** Another site can point a name of its own at this machine, and would then pass as our page. */
function isOwnName({ hostname = '' }: Request, host: string): boolean {
  return isIP(hostname.replace(/^\[|\]$/g, '')) > 0 || ['localhost', host].includes(hostname);
}
