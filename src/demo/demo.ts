import express, { Router, type Express } from 'express';
import type { AddressInfo } from 'node:net';
import { hasCode } from '../common/errors.js';
import { withNotFound } from '../http/app.js';
import { listen, type Listening } from '../http/listen.js';
import { page } from '../http/page-routes.js';
import { createLog } from '../http/start.js';
import { readClips } from './clips.js';
import { controlRoutes } from './controls.js';
import { ladderClipsOf, ladderFiles } from './ladder-clip.js';
import { paceTakes } from './pacing.js';
import { Stage, type SideName } from './stage.js';

export interface DemoOptions {
  readonly clipsFolder: string;
  readonly dataFolder: string;
  /** The one to begin with. It may be a file. */
  readonly policy?: string | undefined;
  readonly host: string;
  /** The first that is free is used. */
  readonly ports: readonly number[];
  /** Opens what is mounted at `/survey`. */
  openSurvey(): Promise<{ router: Router; resultsPath: string; close(): void }>;
  warn(message: string): void;
}

export interface Demo {
  readonly url: string;
  readonly surveyResultsUrl: string;
  close(): Promise<void>;
}

/** An origin, two caches behind slow links, the page that compares them, and the survey. */
export async function startDemo(options: DemoOptions): Promise<Demo> {
  const { clipsFolder, dataFolder, policy, host, warn } = options;
  const parts: { close(): unknown }[] = [];
  const own = <Part extends { close(): unknown }>(part: Part): Part => {
    parts.push(part);
    return part;
  };
  const close = async (): Promise<void> => {
    for (let part; (part = parts.pop());) await part.close();
  };
  try {
    const plain = await readClips(clipsFolder, warn);
    const clips = [...plain, ...ladderClipsOf(clipsFolder, plain)];
    const files = express().use(
      ladderFiles(clipsFolder),
      express.static(clipsFolder, { cacheControl: false }),
    );
    const origin = own(await listen(files, '127.0.0.1', 0));
    const originPort = (origin.server.address() as AddressInfo).port;
    const stage = own(await Stage.open({ originPort, dataFolder, clips, policy, warn }));
    const survey = own(await options.openSurvey());
    const app = express()
      .disable('x-powered-by')
      .get('/', page('demo.html'))
      .use('/demo', controlRoutes(stage, host))
      .use('/survey', survey.router)
      .use('/lru', sideRoutes(stage, 'lru'))
      .use(sideRoutes(stage, 'seekcache'));
    const { url } = own(await listenOnFirst(withNotFound(app, createLog('warn')), options));
    return { url, surveyResultsUrl: `${url}/survey/${survey.resultsPath}`, close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A change of policy replaces the caches, so each request looks its own up. */
function sideRoutes(stage: Stage, name: SideName): Router {
  return Router()
    .use(
      '/media',
      paceTakes((video) => stage.sides[name].fileOf(video)),
    )
    .use((request, response, next) => void stage.sides[name].app(request, response, next));
}

async function listenOnFirst(app: Express, { host, ports }: DemoOptions): Promise<Listening> {
  for (const port of ports.slice(0, -1)) {
    try {
      return await listen(app, host, port);
    } catch (error) {
      if (!hasCode(error, 'unavailable')) throw error;
    }
  }
  return listen(app, host, ports.at(-1)!);
}
