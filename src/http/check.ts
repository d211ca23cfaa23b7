import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, SeekcacheError } from '../common/errors.js';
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
      if (path && path !== STANDARD_OUTPUT) checkWritable(resolve(path), name === 'data');
    } catch (error) {
      throw new SeekcacheError('bad-input', `${flagOf(name)}: ${messageOf(error)}.`);
    }
  }
}

/** A folder is made with all that lies above it. A file's folder must be there. */
function checkWritable(path: string, isFolder: boolean): void {
  if (!existsSync(path)) {
    if (isFolder || existsSync(dirname(path))) return checkWritable(dirname(path), true);
    throw new Error(`there is no folder ${dirname(path)}`);
  }
  if (statSync(path).isDirectory() !== isFolder) {
    throw new Error(`${path} is ${isFolder ? 'not ' : ''}a folder`);
  }
  accessSync(path, constants.W_OK);
}
