import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/common/package-path.js';

function importsOf(path: string) {
  const found = readFileSync(path, 'utf8').matchAll(/from '(\.[^']+)\.js'/g);
  return [...found].map(([, name]) => join(dirname(path), `${name}.ts`));
}

test('no module imports itself by way of others, not even for a type', () => {
  const paths = ['src', 'survey'].flatMap((folder) =>
    (readdirSync(packagePath(folder), { recursive: true }) as string[])
      .filter((name) => name.endsWith('.ts'))
      .map((name) => join(packagePath(folder), name)),
  );
  const left = new Set(paths);
  const cycles: string[] = [];
  const visit = (path: string, trail: string[]) => {
    if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path].join(' > '));
    else if (left.delete(path)) for (const next of importsOf(path)) visit(next, [...trail, path]);
  };
  for (const path of paths) visit(path, []);
  expect(paths.length).toBeGreaterThan(100);
  expect(cycles).toEqual([]);
});
