import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { tempDir } from '../support/temp-dir.js';

const PROGRAM = `
  import { openCache, type CacheOptions } from ${JSON.stringify(packagePath('src/index.js'))};
  declare const typed: CacheOptions;
  declare const maybe: 'edge' | undefined;
  const widened = { origin: '.', tier: 'edge', logLevel: 'silent', port: 80 };
  openCache(typed);
  openCache(widened);
  openCache({ ...widened, cacheSize: 5, siblings: ['http://a'], origins: { a: { origin: '.' } } });
  openCache({ tier: process.env.TIER, outage: 'hold', logLevel: undefined });
  openCache({ tier: maybe });
  openCache({ policy: (context) => ({ add() {}, forget() {}, evict() {}, admit: (video, range) => void context.keep(video, range) }) });
  openCache({ authorize: (request) => request.method === 'GET' });
  [typed].map(openCache);
  const wrapped = (options: Parameters<typeof openCache>[0]) => openCache(options);
  wrapped(widened);
  const generic = <Own extends CacheOptions>(options: Own) => openCache(options);
  // @ts-expect-error
  openCache({ origin: '.', tier: 'egde' });
  // @ts-expect-error
  openCache({ ...widened, logLevel: 'loud' });
  // @ts-expect-error
  openCache({ origin: '.', cacheSise: '1GB' });
`;

test('the types refuse a misspelled word, and take every program that runs', () => {
  const path = join(tempDir(), 'program.mts');
  writeFileSync(path, PROGRAM);
  const { config } = ts.readConfigFile(packagePath('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, packagePath());
  const typeRoots = [packagePath('node_modules/@types')];
  const program = ts.createProgram([path], { ...options, typeRoots, rootDir: undefined });
  const problems = program.getSemanticDiagnostics(program.getSourceFile(path));
  const describe = ({ start, messageText }: ts.Diagnostic) =>
    `${PROGRAM.slice(start, start! + 40)}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
  expect(problems.map(describe)).toEqual([]);
});
