// Compiles everything into dist/. Code under a web/ folder is for browsers: its top-level
// scripts are bundled, and its pages and styles are copied.
import { build } from 'esbuild';
import * as fs from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { importsInlined, inlining, licencesOf } from './inline-libraries.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const files = ['src', 'survey', 'media', 'bench']
  .filter((root) => fs.existsSync(root))
  .flatMap((root) => fs.readdirSync(root, { recursive: true }).map((name) => join(root, name)))
  .map((file) => file.replaceAll(sep, '/'));
const scripts = files.filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'));
const common = { outdir: 'dist', outbase: '.', format: 'esm', write: false };
const forNode = { ...common, platform: 'node', target: 'node20' };
const modules = scripts.filter((file) => !file.includes('/web/'));
const withLibraries = modules.filter((file) => /^(src|survey)\//.test(file)).filter(importsInlined);

const forBrowsers = { ...common, bundle: true, minify: true, metafile: true, target: 'es2020' };
const [script, forBundlers] = ['src/web/seekcache.ts', 'src/web/player.ts'];
// Only the script that is served leaves its adapters out, and loads them from the cache.
const adaptersOnDemand = {
  name: 'adapters on demand',
  setup: ({ onResolve }) =>
    onResolve({ filter: /\/adapters\.js$/ }, () => ({
      path: './assets/adapters.js',
      external: true,
    })),
};

const results = await Promise.all([
  build({ ...forNode, ...inlining, entryPoints: withLibraries }),
  build({ ...forNode, entryPoints: modules.filter((file) => !withLibraries.includes(file)) }),
  build({
    ...forBrowsers,
    entryPoints: scripts.filter(
      (file) => /\/web\/[^/]+$/.test(file) && ![script, forBundlers].includes(file),
    ),
  }),
  build({ ...forBrowsers, entryPoints: [script], plugins: [adaptersOnDemand] }),
  // Minifying would drop the comments that keep a bundler from looking for the stream player.
  build({ ...forBrowsers, entryPoints: [forBundlers], minify: false }),
]);

// A running server may be reading dist/, so a file is replaced whole and only when it differs.
function emit(path, contents) {
  if (fs.existsSync(path) && fs.readFileSync(path).equals(contents)) return;
  fs.mkdirSync(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}`;
  const isProgram = contents[0] === 0x23 && contents[1] === 0x21;
  fs.writeFileSync(draft, contents, { mode: isProgram ? 0o755 : 0o644 });
  fs.renameSync(draft, path);
}

const shipped = Object.entries(results[2].metafile.outputs).filter(
  ([path]) => !path.includes('/bench/'),
);
const inputs = Object.assign(
  {},
  results[0].metafile.inputs,
  ...shipped.map(([, one]) => one.inputs),
);
const outputs = new Map([
  ...results.flatMap((result) => result.outputFiles).map((file) => [file.path, file.contents]),
  ...files
    .filter((name) => /\.(html|css|svg)$/.test(name))
    .map((name) => [resolve('dist', name), fs.readFileSync(name)]),
  [resolve('dist/src/libraries/LICENSES.txt'), Buffer.from(licencesOf({ inputs }))],
]);
for (const [path, contents] of outputs) emit(path, contents);

// What a deleted source left behind would otherwise be packed.
for (const name of fs.readdirSync('dist', { recursive: true })) {
  const path = resolve('dist', name);
  const isStale = !outputs.has(path.replace(/\.d\.ts$/, '.js'));
  if (isStale && /\.(js|ts|html|css|svg)$/.test(name)) fs.rmSync(path, { force: true });
}
