import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadModel } from '../../src/tables/model-file.js';
import { tempDir } from '../support/temp-dir.js';

function load(text: string) {
  const path = join(tempDir(), 'model.json');
  writeFileSync(path, text);
  return loadModel(path);
}

test('a model from the first release gets the assumed rate for low starts', () => {
  expect(loadModel(join(import.meta.dirname, '../survey/format-1/model.json'))).toEqual({
    version: 1,
    msPerEarlySecond: 253.1,
    msPerLowSecond: 100,
  });
});

test('a model of low starts alone keeps the default for early starts', () => {
  expect(load('{"version":1,"msPerLowSecond":0}')).toMatchObject({
    msPerEarlySecond: 200,
    msPerLowSecond: 0,
  });
});

test.each([
  '{"version":1,"msPerEarlySecond":182.5,"msPerLowSecond":40.5}',
  '{"version":1,"msPerEarlySecond":182,5,"msPerLowSecond":40,5}',
  '{\n\t"version": 1,\n\t"msPerEarlySecond": "182,5",\n\t"msPerLowSecond": 40.5,\n}',
  '{\r\n\u00a0\u00a0"Version":\u00a01, "ms_per_early_second": 182.5, "MsPerLowSecond": 40.5\u00a0}',
  '# From the pilot\nversion: 1\nms-per-early-second: 182,5\nms per low second: 40.5\nnote: mine',
])('the model file %j is read', (text) => {
  expect(load(text)).toEqual({ version: 1, msPerEarlySecond: 182.5, msPerLowSecond: 40.5 });
});

test.each([
  ['nonsense', /is not JSON/],
  ['{"msPerEarlySecond":1}', /needs "version": 1/],
  ['{"version":1}', /needs "msPerEarlySecond" or "msPerLowSecond"/],
  ['{"version":2,"msPerEarlySecond":1}', /newer seekcache/],
  ['{"version":1,\n"msPerEarlySecond":-1}', /Line 2, msPerEarlySecond: give a number from 0 up/],
  ['{"version":1,"msPerEarlySecond":1,250}', /could be a fraction or thousands/],
  ['{"version":1,"msPerEarlySecond":182, 5}', /Line 1, 5: it has no value/],
  ['{"version":1,"msPerEarlySecond":1,\n\n"msPerLowSec":9}', /Line 3, msPerLowSec: there is no/],
  ['{"version":1,"msPerEarlySecond":1,\n"msPerEarlySecond":2}', /line 2 .*duplicate key/],
  ['{"version":1,\n"msPerEarlySecond":1', /line 2 is not valid/],
])('the model file %j is refused', (text, message) => {
  expect(() => load(text)).toThrow(message);
});
