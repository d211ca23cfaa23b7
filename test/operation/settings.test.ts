import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { expect, onTestFinished, test, vi } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';
import { parseSettings, SETTINGS, usageOf, type Setting } from '../../src/config/settings.js';
import { startCli } from '../support/cli.js';
import { tempDir } from '../support/temp-dir.js';
import { fileWith } from './support.js';

const configured = (contents: string | Buffer) =>
  parseSettings({ config: fileWith('c', contents) });

test('docs/settings.md lists the schema. `vitest -u` rewrites its table', async () => {
  const path = packagePath('docs/settings.md');
  const rows = Object.entries<Setting>(SETTINGS).map(([name, setting]) =>
    [
      `\`${usageOf(name, setting)}\``,
      setting.fallback ? `\`${setting.fallback}\`` : '',
      setting.help.replaceAll('*', '\\*'),
    ]
      .map((cell) => `| ${cell.replaceAll('|', '\\|')} `)
      .join(''),
  );
  const heading = '## All settings\n\n';
  const intro = readFileSync(path, 'utf8').split(heading)[0];
  const page = `${intro}${heading}| Flag | Default | Meaning |\n|-|-|-|\n${rows.join('|\n')}|\n`;
  const options = { ...(await resolveConfig(path)), filepath: path };
  await expect(await format(page, options)).toMatchFileSnapshot(path);
});

test('a flag wins over a variable, and that over the file', async () => {
  const config = fileWith('c.yaml', 'origin: .\ncache-size: 1MB\nmax-early: 1\npolicy: lru\n');
  const { url } = await startCli(
    ['serve', '--port', '0', '--data', tempDir(), '--cache-size', '3MB'],
    { SEEKCACHE_CONFIG: config, SEEKCACHE_CACHE_SIZE: '2MB', SEEKCACHE_MAX_EARLY: '2' },
  );
  const stats = await (await fetch(`${url}/api/stats`)).json();
  expect(stats).toMatchObject({ capacityBytes: 3e6, maxEarlySeconds: 2, policy: 'lru' });
});

test.each([
  ['YAML', 'cache-size: 5MB\nadmin-token: 007\nmodel:\n'],
  ['JSON with tabs', '{\n\t"cacheSize": 5000000,\n\t"adminToken": "007",\n\t"model": null\n}'],
  ['other spellings', 'CACHE_SIZE: " 5 mb "\r\nAdmin Token: 007\r\n'],
  ['no-break spaces', 'cache-size:\u00a05\u00a0MB\nadmin-token: 007'],
  ['UTF-16', Buffer.from('\ufeffcache_size: 5MB\r\nadminToken: 007', 'utf16le')],
])('a config file in %s', (_, contents) => {
  expect(configured(contents)).toMatchObject({
    cacheSize: 5e6,
    adminToken: '007',
    model: undefined,
  });
});

test('paths in a config file start from its folder', () => {
  const config = fileWith('c.yaml', 'data: here\norigins:\n  a: clips\n  b: { origin: s3://b/c }');
  const { data, origins } = parseSettings({ config });
  expect([data, origins.get('a')!.origin, origins.get('b')!.origin]).toEqual([
    join(dirname(config), 'here'),
    join(dirname(config), 'clips'),
    's3://b/c',
  ]);
});

test('a path in a config file may start from the home folder', () => {
  expect(configured('data: ~/cache').data).toBe(join(homedir(), 'cache'));
});

test('the example in deploy/ is valid, and takes its secrets from the environment', () => {
  const config = packagePath('deploy/seekcache.yaml');
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('ADMIN_TOKEN', 'token').stubEnv('LECTURES_KEY', '');
  expect(() => parseSettings({ config })).toThrow('the variable LECTURES_KEY is not set');
  vi.stubEnv('LECTURES_KEY', 'key');
  const { origins } = parseSettings({ config });
  expect(origins.get('lectures')!.originHeader).toEqual({ authorization: 'Bearer key' });
});

test.each([
  ['cache-sise: 1MB', 'there is no setting "cache-sise"'],
  ['port: 1\nPort: 2', '"Port" is given twice'],
  ['port: many', '--port cannot be "many"'],
  ['- port', 'write lines like'],
  ['port: 1\nadmin-token: "hunter2', 'line 2 is not valid'],
  ['admin-token: hunter2 hunter2', '--admin-token is not valid'],
  ['admin-token: *hunter2', 'Unresolved alias'],
  ['admin-token: $TOKEN', 'write a variable with braces'],
  ['cors: *', 'put quotes around a *'],
  ['origin-header:\n  Authorization:', 'write it like "Name: value"'],
  ['origin-header: hunter2', 'write it like "Name: value"'],
  ['origin-header: { Range: hunter2 }', 'seekcache sets range itself'],
  ['origins: { a/b: x }', 'its own name'],
  ['origins: { a: { round-trip: 5 } }', 'add "origin: URL"'],
  ['origins: { a: { origin: x, port: 5 } }', '--port is for the whole cache'],
  ['parent: http://me:hunter2@parent', '--parent is not valid'],
  ['cors: &a [*a]', 'nested too deeply'],
  ['#'.repeat(1_000_001), 'over the limit'],
])('a wrong config file is refused by cause, with no secret shown (%#)', (contents, cause) => {
  expect(() => configured(contents)).toThrow(cause);
  expect(() => configured(contents)).toThrow(/^(?!.*hunter2)/s);
});
