import { resolve } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';
import { checkPlace } from '../common/save.js';
import { loadPolicy } from '../policies/load.js';
import { loadModel } from '../tables/model-file.js';
import { STANDARD_OUTPUT } from './access-log.js';
import { trustedProxies } from './app.js';
import { allowSites } from './cors.js';
import { checkAuthorize } from '../auth/entrance.js';
import { originOf } from '../config/origin-of.js';
import { type Settings } from '../config/settings.js';
import { flagOf } from '../common/flag.js';

/** Fails as a start would. It writes, locks and contacts nothing, so it can run beside a server. */
export async function checkSettings(settings: Settings): Promise<void> {
  if (settings.model) loadModel(settings.model);
  loadPolicy(settings.policy);
  checkAuthorize(settings);
  allowSites(settings.cors);
  trustedProxies(settings.trustProxy ?? []);
  await originOf(settings).close();
  for (const name of ['data', 'accessLog', 'record'] as const) {
    const path = settings[name];
    try {
      if (path && path !== STANDARD_OUTPUT) checkPlace(resolve(path), name === 'data');
    } catch (error) {
      throw new SeekcacheError('bad-input', `${flagOf(name)}: ${messageOf(error)}.`);
    }
  }
}
